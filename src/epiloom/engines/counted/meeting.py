"""Whom each group of each place meets: the formulas of `Population`, compiled.

Counts are over (state, group, lane). A lane is `place * width + run`, for `width` runs side by side.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.engines.counted.population import Population, Routes
from epiloom.errors import InputError
from epiloom.jit.calls import inner
from epiloom.jit.intrinsics import select
from epiloom.scenario.parameters import Values


def in_blocks(array: np.ndarray, width: int) -> np.ndarray:
    """From (run, ...) to (block, ..., run in the block). The last run fills up the last block."""
    blocks = -(-len(array) // width)
    if spare := blocks * width - len(array):
        array = np.concatenate([array, np.repeat(array[-1:], spare, axis=0)])
    return np.ascontiguousarray(
        array.reshape(blocks, width, *array.shape[1:]).transpose(0, *range(2, array.ndim + 1), 1)
    )


def layer_weights(population: Population, values: Values, runs: int, day: float) -> np.ndarray:
    """Over (run, layer, place)."""
    return np.stack(
        [population.option(w, "a weight of contacts", values, runs, day) for w in population.weights], axis=1
    )


def route_people(population: Population, routes: Routes, key: str, values: Values, runs: int, day: float) -> np.ndarray:
    """Over (run, route)."""
    scale = population.option(routes.scale, f"the scale of {key}", values, runs, day)
    people = routes.people * np.minimum(scale[:, routes.origins], scale[:, routes.destinations])
    for route, factor in routes.factors:
        ends = [routes.origins[route], routes.destinations[route]]
        people[:, route] *= population.option(factor, key, values, runs, day)[:, ends].min(axis=1)
    return people


def commuting_shares(population: Population, values: Values, runs: int, day: float) -> tuple[np.ndarray, np.ndarray]:
    """The share of contacts made along each route, over (run, route), and at home, over (run, place)."""
    routes = population.commuting
    assert routes is not None
    residents = population.people.sum(axis=1)
    away = route_people(population, routes, "commuting", values, runs, day) / np.maximum(
        residents[routes.origins], 1e-300
    )
    home = 1 - np.array([np.bincount(routes.origins, shares, len(residents)) for shares in away])
    if home.min() < -1e-9:
        raise InputError(
            f"[world] commuting, once scaled, is more than a region's people on day {day:g}.", population.origin
        )
    return away, np.maximum(home, 0)


def meeting_arguments(
    population: Population, values: Values, runs: int, width: int, day: float
) -> list[tuple[Any, Any]]:
    """`contacts` and `commuting` of `meet`, for each block of runs."""
    blocks = -(-runs // width)
    contacts: list[Any] = [None] * blocks
    commuting: list[Any] = [None] * blocks
    if population.layers is not None:
        weights = in_blocks(layer_weights(population, values, runs, day), width)
        contacts = [(population.layers, block.reshape(len(block), -1)) for block in weights]
    if routes := population.commuting:
        away, home = (in_blocks(shares, width) for shares in commuting_shares(population, values, runs, day))
        commuting = [(routes.origins, routes.destinations, a, h.ravel()) for a, h in zip(away, home, strict=True)]
    return list(zip(contacts, commuting, strict=True))


@inner
def _commute(source: np.ndarray, target: np.ndarray, starts: np.ndarray, ends: np.ndarray, commuting: Any) -> None:
    _, _, away, home = commuting
    width = away.shape[1]
    for lane in range(len(home)):
        target[lane] = home[lane] * source[lane]
    for route in range(len(starts)):
        start, end = starts[route] * width, ends[route] * width
        for run in range(width):
            target[end + run] += away[route, run] * source[start + run]


@inner
def meet(
    counts: np.ndarray,
    living: np.ndarray,
    wanted: np.ndarray,
    contacts: Any,
    commuting: Any,
    work: np.ndarray,
    met: np.ndarray,
) -> None:
    """Fill `met[state]` for the states in `wanted`, and `met[-1]` with N. `work` is over (5, group, lane).

    `living` has a boolean for each state. A count below zero, as in a solver's trial, is read as zero.
    """
    groups, lanes = counts.shape[1], counts.shape[2]
    alive, seen, present, spare, there = work[0], work[1], work[2], work[3, 0], work[4, 0]
    everyone = met[len(living), 0]
    for lane in range(lanes):
        everyone[lane] = 0.0
    for group in range(groups):
        for lane in range(lanes):
            alive[group, lane] = 0.0
        for state in range(len(living)):
            if living[state]:
                for lane in range(lanes):
                    alive[group, lane] += max(counts[state, group, lane], 0.0)
        for lane in range(lanes):
            everyone[lane] += alive[group, lane]
        if commuting is not None:
            _commute(alive[group], present[group], commuting[0], commuting[1], commuting)
    for state in wanted:
        for group in range(groups):
            for lane in range(lanes):
                seen[group, lane] = max(counts[state, group, lane], 0.0)
            if commuting is not None:  # noqa: SIM102  (Numba prunes only a plain test for None)
                if living[state]:
                    _commute(seen[group], there, commuting[0], commuting[1], commuting)
                    for lane in range(lanes):
                        there[lane] = select(present[group, lane] > 0, there[lane] / present[group, lane], 0.0)
                    _commute(there, spare, commuting[1], commuting[0], commuting)
                    for lane in range(lanes):
                        seen[group, lane] = spare[lane] * alive[group, lane]
        if contacts is not None:  # noqa: SIM102
            if living[state]:
                _through_contacts(seen, alive, everyone, contacts, spare, met[state])
                continue
        for group in range(1, groups):
            for lane in range(lanes):
                seen[0, lane] += seen[group, lane]
        for group in range(groups):
            for lane in range(lanes):
                met[state, group, lane] = seen[0, lane]
    for group in range(1, groups):
        for lane in range(lanes):
            met[len(living), group, lane] = everyone[lane]


@inner
def _through_contacts(
    seen: np.ndarray, alive: np.ndarray, everyone: np.ndarray, contacts: Any, spare: np.ndarray, met: np.ndarray
) -> None:
    layers, weights = contacts
    groups, lanes = seen.shape
    for group in range(groups):
        for lane in range(lanes):
            seen[group, lane] = select(alive[group, lane] > 0, seen[group, lane] / alive[group, lane], 0.0)
            met[group, lane] = 0.0
    for layer in range(len(layers)):
        for group in range(groups):
            if lanes == 1:  # the same sum, without a loop of one turn inside it
                total = 0.0
                for other in range(groups):
                    total += layers[layer, group, other] * seen[other, 0]
                spare[0] = total
            else:
                for lane in range(lanes):
                    spare[lane] = 0.0
                for other in range(groups):
                    contact = layers[layer, group, other]
                    for lane in range(lanes):
                        spare[lane] += contact * seen[other, lane]
            for lane in range(lanes):
                met[group, lane] += weights[layer, lane] * spare[lane] * everyone[lane]
