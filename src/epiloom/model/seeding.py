"""Seeding: who starts in which state. It is written once, for bins of any kind: age groups, places or cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin
from epiloom.sampling.hypergeometric import take
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario, Seeding


def seeding_order(scenario: Scenario) -> list[Seeding]:
    """Aimed seedings go first, so that those at large cannot use up their people. The first state has the rest."""
    return sorted((seeding for seeding in scenario.initial if seeding.state), key=lambda seeding: seeding.aim is None)


def people_wanted(
    scenario: Scenario, seeding: Seeding, values: Values, aimed_at: Any, free: Any, whole: bool
) -> np.ndarray:
    """The people of a seeding in each run (or one number for all), given those it aims at and those still free."""
    wanted = np.ravel(values(seeding.amount)) * (aimed_at if seeding.unit == "share" else 1.0)
    wanted = np.floor(wanted + 0.5) if whole else wanted
    state = scenario.model.states[seeding.state]
    if not (wanted >= 0).all():
        raise InputError(f"[initial] {state} is negative or not a number ({np.min(wanted):g}).", seeding.origin)
    if (over := wanted > np.multiply(free, 1 + 1e-12)).any():
        asked, left = (np.broadcast_to(value, over.shape)[over.argmax()] for value in (wanted, free))
        raise InputError(
            f"[initial] puts {asked:,.10g} people in {state}, but there are only {left:,.10g} to take from"
            f"{' there' if seeding.aim is not None else ''}. Seed fewer, or make the population larger.",
            seeding.origin,
        )
    return np.minimum(wanted, free)


def require_people(scenario: Scenario, population: float, remedy: str, origin: Origin) -> None:
    """A world may start empty only if people arrive in it."""
    if not population and scenario.model.transitions and all(t.source is not None for t in scenario.model.transitions):
        raise InputError(f"[world] has nobody in it, and no transition brings anybody. {remedy}", origin)


def check_first_state(scenario: Scenario, values: Values, population: float, rest: Any, whole: bool) -> None:
    """The first state takes everyone else, so a number written for it must say the same."""
    if given := [seeding for seeding in scenario.initial if seeding.state == 0 and seeding.unit != "density"]:
        written = sum(np.ravel(values(s.amount)) * (population if s.unit == "share" else 1) for s in given)
        if (np.abs(written - rest) > 1e-9 * population + whole * len(scenario.initial) / 2).any():
            state = scenario.model.states[0]
            raise InputError(
                f"[initial] puts {np.max(written):,.10g} people in {state}, but {np.max(rest):,.10g} are left of the "
                f"population of {population:,.10g}. Leave {state} out: the first state takes everyone else.",
                given[0].origin,
            )


def seed_bins(
    scenario: Scenario,
    values: Values,
    people: np.ndarray,
    runs: int,
    mask: Callable[[Any], np.ndarray],
    rngs: Sequence[np.random.Generator] | None = None,
) -> np.ndarray:
    """Counts over (state, run, *bins). `mask` turns an aim into booleans over the bins. With `rngs`, they are whole."""
    whole = rngs is not None
    counts = np.zeros((len(scenario.model.states), runs, *people.shape), np.int64 if whole else np.float64)
    counts[0] = people
    bins = tuple(range(1, people.ndim + 1))
    for seeding in seeding_order(scenario):
        aimed = np.ones(people.shape, bool) if seeding.aim is None else mask(seeding.aim)
        free = counts[0] * aimed
        total = free.sum(axis=bins)
        wanted = people_wanted(scenario, seeding, values, (people * aimed).sum(), total, whole)
        if rngs is None or people.size == 1:
            # Dividing first keeps a single bin's number exact.
            parts = free / np.expand_dims(np.where(total > 0, total, 1), bins)
            taken = np.minimum(parts * np.expand_dims(wanted, bins), free).astype(counts.dtype)
        else:
            taken = np.array([take(*args) for args in zip(free, wanted, rngs, strict=True)])
        counts[0] -= taken
        counts[seeding.state] += taken
    check_first_state(scenario, values, float(people.sum()), counts[0].sum(axis=bins), whole)
    return counts
