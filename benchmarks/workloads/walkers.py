"""The `walkers` example with a million people, as crowded as ever, beside NumPy with SciPy's k-d tree."""

from __future__ import annotations

import math

import numpy as np

import epiloom
from benchmarks.harness import installed, race, timed

PEOPLE, DENSITY, DAYS, SEEDED = 1_000_000, 3711 / 40**2, 100, 0.005
# The peer gets a room with this share of the people, and its time is scaled up. That flatters it a little.
PEER_SHARE = 0.1


def ours(threads: int, people: int = PEOPLE) -> float:
    """The share ever infected."""
    world = {"world.population": people, "world.size": math.sqrt(people / DENSITY)}
    result = epiloom.run(
        "walkers", world | {"initial.I": SEEDED * people, "run.days": DAYS, "run.frames": 0}, threads=threads
    )
    return 1 - float(result["S"][0, -1]) / people


def with_numpy(people: int) -> float:
    from scipy.spatial import cKDTree

    rng, side = np.random.default_rng(1), math.sqrt(people / DENSITY)
    # Paths are kept straight, and folded into the room when they are read.
    paths, angles = rng.uniform(0, side, (people, 2)), rng.uniform(0, 2 * np.pi, people)
    paces = rng.random((people, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    healthy, incubating, ill, hidden, recovered = range(5)
    state, stay = np.zeros(people, np.uint8), np.zeros(people, np.int16)
    state[: round(SEEDED * people)] = ill
    for _ in range(DAYS):
        places = side - np.abs(paths % (2 * side) - side)
        exposed = np.flatnonzero(state == healthy)
        escape = np.ones(len(exposed))
        for source, chance in ((ill, 0.05), (hidden, 0.02)):
            tree = cKDTree(places[state == source], balanced_tree=False, compact_nodes=False)
            escape *= (1 - chance) ** tree.query_ball_point(places[exposed], 1, return_length=True)
        stay += 1
        stream, after = rng.random(people), state.copy()
        after[exposed[stream[exposed] > escape]] = incubating
        ripe = (state == incubating) & (stay >= 7)
        after[ripe] = np.where(stream[ripe] < 0.2, hidden, ill)
        after[((state == ill) | (state == hidden)) & (stay >= 13) & (stream < 0.5)] = recovered
        stay[after != state] = 0
        state = after
        paths += rng.random((people, 1)) * paces
    return float(np.mean(state != healthy))


def theirs() -> tuple[float, float]:
    timing = timed(lambda: with_numpy(round(PEER_SHARE * PEOPLE)), 1)
    return timing.seconds / PEER_SHARE, timing.answer


def main() -> None:
    race("walkers", ours, 0.972, 0.003, installed("scipy"), theirs, lambda: ours(1, 10 * PEOPLE))
