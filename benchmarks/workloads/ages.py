"""SEIR in daily binomial steps: 1,000 runs of a year, 67 million people in 16 age groups. The peer is Epydemix."""

from __future__ import annotations

from typing import Any

import numpy as np

import epiloom
from benchmarks.harness import installed, race, timed

GROUPS, GROUP_SIZE, SEEDS_EACH, RUNS = 16, 4_187_500, 10, 1000
RATES = {"beta": 0.03, "alpha": 1 / 5, "gamma": 1 / 7}
CONTACTS = 0.25 + 2 * np.exp(-np.abs(np.subtract.outer(np.arange(GROUPS), np.arange(GROUPS))) / 2)
# The peer makes this many runs, one after another, and its time is scaled up.
PEER_RUNS = 20


def scenario(step: float = 1.0) -> dict[str, Any]:
    transitions = [
        {"from": "S", "to": "E", "rate": "beta * I / N"},
        {"from": "E", "to": "I", "rate": "alpha"},
        {"from": "I", "to": "R", "rate": "gamma"},
    ]
    world = {"kind": "mixed", "ages": list(range(0, 5 * GROUPS, 5)), "population": [GROUP_SIZE] * GROUPS}
    return {
        "model": {"states": ["S", "E", "I", "R"], "transitions": transitions},
        "parameters": RATES,
        "initial": {"I": SEEDS_EACH * GROUPS},
        "world": world | {"contacts": CONTACTS.tolist(), "normalise": False},
        "run": {"days": 365, "method": "binomial", "step": step, "replicates": RUNS, "seed": 1},
    }


def ours(threads: int, step: float = 1.0) -> float:
    return float(epiloom.run(scenario(step), threads=threads)["R"].values[:, -1].mean()) / (GROUPS * GROUP_SIZE)


def theirs() -> tuple[float, float]:
    from epydemix import EpiModel
    from epydemix.population import Population

    sizes, seeds, nobody = (np.full(GROUPS, people) for people in (GROUP_SIZE, SEEDS_EACH, 0))
    population = Population("benchmark")
    population.add_population(sizes, [f"group {group}" for group in range(GROUPS)])
    population.add_contact_matrix(CONTACTS, "all")
    model = EpiModel(compartments=["S", "E", "I", "R"], parameters=dict(RATES), use_default_population=True)
    model.set_population(population)
    model.add_transition("S", "E", "mediated", ("beta", "I"))
    model.add_transition("E", "I", "spontaneous", "alpha")
    model.add_transition("I", "R", "spontaneous", "gamma")

    def job() -> float:
        start = {"S": sizes - seeds, "E": nobody, "I": seeds, "R": nobody}
        result = model.run_simulations("2021-01-01", "2021-12-31", start, Nsim=PEER_RUNS, dt=1.0, rng=1)
        return float(np.mean([run.compartments["R_total"][-1] for run in result.trajectories]) / sizes.sum())

    timing = timed(job, 1)
    return timing.seconds * RUNS / PEER_RUNS, timing.answer


def main() -> None:
    race("ages", ours, 0.8926, 0.0005, installed("epydemix"), theirs, lambda: ours(1, step=0.1))
