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


JOBS = {
    "map": partial(epiloom.run, enriched(map.SCENARIO, COUNTED, 1.8)),
    "lattice": partial(epiloom.run, enriched(lattice.scenario(lattice.SIDE), ONE_BY_ONE, 0.12), {"world.corner": 0.5}),
    "network": partial(epiloom.run, enriched(network.scenario(network.PEOPLE), ONE_BY_ONE, 0.06)),
    "exact": partial(epiloom.run, enriched(exact.scenario(), COUNTED, 0.6)),
    "ages": partial(epiloom.run, enriched(ages.scenario(), COUNTED, 0.04)),
    "sweep": partial(epiloom.sweep, enriched(sweep.SCENARIO, COUNTED, 0.5), {"beta": sweep.betas()}),
}


def main() -> None:
    for name, job in JOBS.items():
        one, two = (timed(partial(job, threads=threads)) for threads in (1, 2))
        locked = float(one.answer["lockdown"].sum("day").mean())
        report(f"richer {name}", one_thread=one.seconds, two_threads=two.seconds, days_locked=locked)
