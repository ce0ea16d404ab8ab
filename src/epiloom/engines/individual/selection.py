"""Sampling people without replacement, to put them in another state: for seeding, moves and arrivals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epiloom.engines.individual.space import People, Space, Target
from epiloom.jit.kernels import kernel
from epiloom.jit.simd_bytes import get, put, scaled
from epiloom.model.seeding import check_first_state, people_wanted, seeding_order
from epiloom.sampling.streams import branch
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario


def choose_people(
    people: People, sources: Sequence[int], target: int, wanted: np.ndarray, purpose: str, when: int = 0
) -> None:
    """Give `target` to cells drawn among those that hold one of `sources`: as many as wanted, or all there are.

    `wanted` is over (run, place), or over (run, 1) to draw from the whole world.
    """
    eligible = np.zeros(256, np.uint8)
    eligible[list(sources)] = 1
    wanted, keys = np.ascontiguousarray(wanted, np.float64), people.keys(purpose)
    _choose_people(people.cells, people.bounds, people.counts, people.states, eligible, target, wanted, keys, when)


@kernel(bare=True)
def _choose_people(
    cells: np.ndarray,
    bounds: np.ndarray,
    counts: np.ndarray,
    states: int,
    eligible: np.ndarray,
    target: int,
    wanted: np.ndarray,
    keys: np.ndarray,
    when: int,
) -> None:
    """The kernel of `choose_people`. It keeps `counts` true, and starts the dwell time of the chosen again."""
    places, span = len(bounds) - 1, cells[0].size
    for run in range(len(wanted)):
        for part in range(wanted.shape[1]):
            first, last = (part, part + 1) if wanted.shape[1] == places else (0, places)
            key, left = branch(branch(keys[run], when), part), 0
            for place in range(first, last):
                for column in range(states + 1):
                    left += counts[run, place, column] * eligible[column if column < states else 254]
            needed = int(min(wanted[run, part], left))
            # A few among many are found by throwing darts, and otherwise all are asked in turn.
            darts = needed * 8 < left
            base, cell, size, drawn = run * cells.shape[2], bounds[first] - 1, bounds[last] - bounds[first], 0
            while needed:
                drawn += 1
                cell = bounds[first] + scaled(branch(key, drawn), size) if darts else cell + 1
                code = get(cells, base + cell)
                if not get(eligible, code):
                    continue
                left -= 1
                if darts or scaled(branch(key, drawn), left + 1) < needed:
                    needed -= 1
                    place, above = first, last
                    while above - place > 1:
                        middle = (place + above) >> 1
                        place, above = (middle, above) if bounds[middle] <= cell else (place, middle)
                    counts[run, place, min(code, states)] -= 1
                    counts[run, place, min(target, states)] += 1
                    for plane in range(len(cells)):
                        put(cells, plane * span + base + cell, 0 if plane else target)


def choose_nearest(
    people: People, space: Space, aim: Target, sources: Sequence[int], target: int, wanted: np.ndarray
) -> None:
    """Like `choose_people`, for the people nearest to a point. `wanted` is whole, and over runs."""
    eligible = np.zeros(256, bool)
    eligible[list(sources)] = True
    wanted = np.minimum(wanted, people.counts[:, aim.place, list(sources)].sum(axis=1)).astype(np.int64)
    for run in np.flatnonzero(wanted).tolist():
        reach = needed = int(wanted[run])
        while True:
            near = space.near(people, run, aim, reach)
            chosen = near[eligible[people.state[run, near]]][:needed]
            if len(chosen) == needed or len(near) < reach:
                break
            reach *= 4
        counts = people.counts[run, aim.place]
        counts[: people.states] -= np.bincount(people.state[run, chosen], minlength=people.states)
        counts[target] += len(chosen)
        people.cells[:, run, chosen] = 0
        people.state[run, chosen] = target


def choose_targeted(
    people: People,
    space: Space,
    aim: Target | None,
    sources: Sequence[int],
    target: int,
    wanted: np.ndarray,
    purpose: str,
    when: int = 0,
) -> None:
    """Choose people in the whole world, in the place that `aim` names, or nearest to its point."""
    if aim is not None:
        there = wanted[:, aim.place if wanted.shape[1] > 1 else 0]
        if aim.point is not None:
            choose_nearest(people, space, aim, sources, target, there)
            return
        wanted = np.zeros((people.runs, people.places))
        wanted[:, aim.place] = there
    choose_people(people, sources, target, wanted, purpose, when)


def seeded_numbers(scenario: Scenario, values: Values, headcounts: Sequence[int], runs: int) -> list[np.ndarray]:
    """How many people each seeding of `seeding_order` takes in each run. It refuses what cannot be seeded."""
    population = sum(headcounts)
    free, rest, numbers = np.tile(np.array(headcounts, np.float64), (runs, 1)), np.full(runs, 1.0 * population), []
    for seeding in seeding_order(scenario):
        if seeding.aim is None:
            wanted = people_wanted(scenario, seeding, values, population, rest, True)
        else:
            place = seeding.aim.place
            wanted = people_wanted(scenario, seeding, values, headcounts[place], free[:, place], True)
            free[:, place] -= wanted
        rest -= wanted
        numbers.append(wanted)
    check_first_state(scenario, values, population, lambda _: rest, True)
    return numbers


def seed(scenario: Scenario, people: People, space: Space) -> None:
    """Put the first cases in their states, as `[initial]` says."""
    numbers = seeded_numbers(scenario, people.batch.first_values, people.counts[0, :, 0].tolist(), people.runs)
    for index, (seeding, wanted) in enumerate(zip(seeding_order(scenario), numbers, strict=True)):
        choose_targeted(people, space, seeding.aim, [0], seeding.states[0], wanted[:, None], f"seeding {index}")
