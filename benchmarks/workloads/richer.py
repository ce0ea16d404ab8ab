"""Each workload again, with five states and a triggered lockdown: speed must not rest on a simple model."""

from __future__ import annotations

from functools import partial
from typing import Any

import epiloom
from benchmarks.harness import report, timed
from benchmarks.workloads import ages, exact, lattice, map, network, sweep

COUNTED = [
    {"from": "S", "to": "E", "rate": "beta * I / N"},
    {"from": "E", "to": "I", "rate": 1 / 3},
    {"from": "I", "to": {"R": 0.99, "D": 0.01}, "rate": 1 / 7},
]
ONE_BY_ONE = [
    {"from": "S", "to": "E", "chance": "1 - (1 - beta) ** I"},
    {"from": "E", "to": "I", "duration": {"dist": "gamma", "mean": 3, "sd": 1.5}},
    {"from": "I", "to": {"R": 0.99, "D": 0.01}, "after": 5, "chance": 0.4},
]


def enriched(scenario: dict[str, Any], transitions: list[dict[str, Any]], beta: float) -> dict[str, Any]:
    return scenario | {
        "model": {"states": ["S", "E", "I", "R", "D"], "dead": ["D"], "transitions": transitions},
        "parameters": {"beta": beta},
        "interventions": [{"name": "lockdown", "when": "I / N > 0.03", "lasts": 14, "scale": {"beta": 0.5}}],
    }


# For each workload: how it is run, its scenario, and the five states with their rate of infection.
JOBS = {
    "map": (epiloom.run, map.SCENARIO, COUNTED, 1.8),
    "lattice": (epiloom.run, lattice.scenario(lattice.SIDE), ONE_BY_ONE, 0.12),
    "network": (epiloom.run, network.scenario(network.PEOPLE), ONE_BY_ONE, 0.06),
    "exact": (epiloom.run, exact.scenario(), COUNTED, 0.6),
    "ages": (epiloom.run, ages.scenario(), COUNTED, 0.04),
    "sweep": (partial(epiloom.sweep, vary={"beta": sweep.betas()}), sweep.SCENARIO, COUNTED, 0.5),
}


def main() -> None:
    for name, (run, scenario, transitions, beta) in JOBS.items():
        # The plain model goes first and compiles the engine, so what the other compiles is what a new model costs.
        plain = timed(partial(run, scenario, threads=1)).seconds
        one = timed(partial(run, enriched(scenario, transitions, beta), threads=1))
        figures = {"one_thread": one.seconds, "over_plain": one.seconds / plain, "compiling": one.first - one.seconds}
        report(f"richer {name}", **figures, days_locked=float(one.answer["lockdown"].sum("day").mean()))
