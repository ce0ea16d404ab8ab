"""Who starts in which state, in each cell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiloom.engines.spatial.terrain import CellGrid, Place, Terrain, on_grid
from epiloom.errors import InputError
from epiloom.model.seeding import check_first_state, people_wanted, require_people, seeding_order
from epiloom.sampling.hypergeometric import take
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario, Seeding


def first_people(
    scenario: Scenario, terrain: Terrain, values: Values, rng: np.random.Generator | None = None
) -> np.ndarray:
    """People over (state, cell). With `rng` they are whole, and seeded at random."""
    grid, whole = terrain.grid, rng is not None
    people = _from_densities(scenario, terrain, values)
    anybody, first = bool(people.any()), scenario.model.states[0]
    remedy = f"Give it a `population`, or give {first} a density in [initial], such as {first} = {{ density = 1 }}."
    require_people(scenario, anybody, remedy, terrain.origins[""])
    if whole:
        # Rounding the running sum keeps every total, and shares thin land out evenly.
        people = np.array([np.diff(np.floor(np.cumsum(row) + 0.5), prepend=0.0) for row in people]).astype(np.int64)
        if anybody and not people.any():
            raise InputError(
                '[run] method = "binomial" counts whole people, and this map holds less than one. '
                "Give a `population`, or densities in people.",
                scenario.run.origins["method"],
            )
    everyone, free = people.sum(axis=0), people[0]
    population = float(everyone.sum())
    for seeding in seeding_order(scenario):
        if seeding.unit == "density":
            continue
        place: Place | None = seeding.aim
        aimed_at = population if place is None else float((everyone[place.cells] * place.parts).sum())
        # A seed may outgrow its place, so its limit is the whole map's.
        wanted = float(people_wanted(scenario, replace(seeding, aim=None), values, aimed_at, free.sum(), whole)[0])
        taken = take(free, wanted, rng) if place is None else _nearest(grid, free, place, wanted, rng)
        free -= taken
        people[seeding.states[0]] += taken
    check_first_state(scenario, values, population, lambda states: people[states].sum(), whole)
    return people


def _from_densities(scenario: Scenario, terrain: Terrain, values: Values) -> np.ndarray:
    """Densities add up to the population of a bare box. Where the land has its own, they are taken out of it."""
    grid, states = terrain.grid, scenario.model.states
    people = np.zeros((len(states), grid.size))
    if terrain.people is not None:
        people[0] = grid.field(terrain.people)
    for seeding in scenario.initial:
        if seeding.unit != "density":
            continue
        density = grid.field(on_grid(values(seeding.amount, grid.position)))
        _require(grid, seeding, states, (density >= 0) & (density < np.inf), "is negative or not finite")
        placed = density * grid.area
        if terrain.people is not None:
            if seeding.is_rest:
                raise InputError(
                    f"[initial] {states[0]} has a density, but this map has its own population, and the first state "
                    f"takes everyone else. Leave {states[0]} out.",
                    seeding.origin,
                )
            _require(grid, seeding, states, placed <= people[0] * (1 + 1e-12), "is above that of the people")
            placed = np.minimum(placed, people[0])
            people[0] -= placed
        people[seeding.states[0]] += placed
    return people


def _require(grid: CellGrid, seeding: Seeding, states: tuple[str, ...], valid: np.ndarray, fault: str) -> None:
    if not valid.all():
        row, column = np.argwhere(~grid.inside(valid))[0]
        where = f"x = {grid.x[column]:g}" + (f", y = {grid.y[row]:g}" if grid.rows > 1 else "")
        raise InputError(f"[initial] the density of {seeding.label} {fault} at {where}.", seeding.origin)


def members(people: np.ndarray, place: Place, whole: bool) -> np.ndarray:
    """The people of a place, over (..., its cells). Whole people belong to it or do not."""
    there = people[..., place.cells] * place.parts
    return np.ceil(there - 1e-9).astype(np.int64) if whole else there


def _nearest(
    grid: CellGrid, free: np.ndarray, place: Place, wanted: float, rng: np.random.Generator | None
) -> np.ndarray:
    """People of the place, and once they run out, those nearest to it."""
    taken, there = np.zeros_like(free), members(free, place, rng is not None)
    taken[place.cells] = take(there, wanted, rng)
    if (short := wanted - there.sum()) <= 0:
        return taken
    left = free - taken
    cells = np.flatnonzero(left)
    if not len(cells):
        return taken
    distance = grid.field(np.hypot(grid.x - place.x, grid.y[:, None] - place.y))[cells]
    order = np.argsort(distance, kind="stable")
    reach = distance[order[min(np.cumsum(left[cells[order]]).searchsorted(short), len(order) - 1)]]
    # Cells at the same distance share alike, so that no direction is favoured.
    within, rim = cells[distance < reach * (1 - 1e-9)], cells[np.abs(distance - reach) <= reach * 1e-9]
    taken[within] = free[within]
    taken[rim] += take(left[rim], max(short - left[within].sum(), 0), rng)
    return np.minimum(taken, free)
