"""SIR event by event: 1,000 runs among 10,000 people, with a row a day. The peer is rebop."""

from __future__ import annotations

from typing import Any

import numpy as np

import epiloom
from benchmarks.harness import installed, race, timed

PEOPLE, SEEDS, BETA, GAMMA, DAYS, RUNS = 10_000, 10, 0.3, 0.1, 200, 1000


def scenario(people: int = PEOPLE) -> dict[str, Any]:
    return {
        "model": "sir",
        "parameters": {"beta": BETA, "gamma": GAMMA},
        "initial": {"I": SEEDS},
        "world": {"kind": "mixed", "population": people},
        "run": {"days": DAYS, "method": "exact", "replicates": RUNS, "seed": 1},
    }


def ours(threads: int, people: int = PEOPLE) -> float:
    return float(epiloom.run(scenario(people), threads=threads)["R"].values[:, -1].mean())


def theirs() -> tuple[float, float]:
    import rebop

    reactions = rebop.Gillespie()
    reactions.add_reaction(BETA / PEOPLE, ["S", "I"], ["I", "I"])
    reactions.add_reaction(GAMMA, ["I"], ["R"])

    def job() -> float:
        rng, start = np.random.default_rng(1), {"S": PEOPLE - SEEDS, "I": SEEDS}
        runs = [reactions.run(start, tmax=DAYS, nb_steps=DAYS, rng=rng) for _ in range(RUNS)]
        return float(np.mean([run.variables["R"].values[-1] for run in runs]))

    timing = timed(job)
    return timing.seconds, timing.answer


def main() -> None:
    race("exact", ours, 9405, 25, installed("rebop"), theirs, lambda: ours(1, 10 * PEOPLE))
