"""SIR on a random graph of a million people, with the building of the graph, beside Starsim."""

from __future__ import annotations

from typing import Any

import numpy as np

import epiloom
from benchmarks.harness import daily_sir, installed, race, timed

PEOPLE, DEGREE, DAYS = 1_000_000, 10, 100
INFECTION, RECOVERY, SEEDED = 0.03, 1 / 7, 0.001


def scenario(people: int) -> dict[str, Any]:
    world = {"kind": "network", "population": people, "degree": DEGREE}
    return daily_sir(INFECTION, RECOVERY, SEEDED * people, world, DAYS)


def ours(threads: int, people: int = PEOPLE) -> float:
    """The share ever infected."""
    return 1 - float(epiloom.run(scenario(people), threads=threads)["S"][0, -1]) / people


def with_starsim(people: int) -> float:
    import starsim as ss

    class Lasting(ss.Network):
        def step(self) -> None:
            """No edge comes or goes."""

    ends = np.random.default_rng(1).integers(people, size=(people * DEGREE // 2, 2))
    first, second = ends[ends[:, 0] != ends[:, 1]].T.copy()
    # A geometric stay. Starsim lets people recover before they transmit, which takes a day off it.
    stays = np.arange(2, 151)
    odds = (1 - RECOVERY) ** stays
    disease = ss.SIR(
        init_prev=ss.bernoulli(SEEDED),
        beta=ss.probperday(INFECTION),
        dur_inf=ss.choice(a=stays, p=odds / odds.sum()),
        p_death=0,
    )
    calendar = {"start": 0, "dt": ss.days(1), "dur": ss.days(DAYS - 1)}
    contacts = Lasting(p1=first, p2=second, beta=np.ones(len(first)))
    run = ss.Sim(
        n_agents=people, networks=contacts, diseases=disease, rand_seed=1, copy_inputs=False, verbose=0, **calendar
    )
    run.run()
    return 1 - float(run.results.sir.n_susceptible[-1]) / people


def theirs() -> tuple[float, float]:
    timing = timed(lambda: with_starsim(PEOPLE), 1)
    return timing.seconds, timing.answer


def main() -> None:
    race("network", ours, 0.721, 0.006, installed("starsim"), theirs, lambda: ours(1, 10 * PEOPLE))
