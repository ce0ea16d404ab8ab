"""The cohorts into which equations split people, to follow them along their age and their time in a state.

Cohorts move on whole, at ticks, so neither clock smears them. A cohort is a pair (age cohort, slot of the stay).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiloom.engines.counted.population import DAYS_A_YEAR, Population
from epiloom.jit import stays
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

# Those who came in since the last tick, and those who came in exactly at it. Slots then alternate between these two
# kinds, half a tick apart, so that the first cases and the vaccinated keep an exact clock.
ENTERING, SHARP = 0, 1
# Cohorts × places × ticks, past which age cohorts are made wider, and then ticks longer.
_WORK_ON_AGES, _WORK_ON_STAYS = 1e7, 1e8


@dataclass(frozen=True)
class Grid:
    population: Population
    bounds: tuple[float, ...]
    per_year: int  # age cohorts in a year; 0 when nobody ages
    per_day: int  # ticks of the stay in a day; 0 when no stay matters
    slots: int

    @cached_property
    def ages(self) -> np.ndarray:
        """The middle age of each age cohort. With ageing, there is one more below 0 and one above the oldest."""
        bounds = np.array(self.bounds or (0.0, 0.0))
        if not self.per_year:
            return (bounds[:-1] + bounds[1:]) / 2
        first, last = math.floor(bounds[0] * self.per_year), math.ceil(bounds[-1] * self.per_year - 1e-9)
        return (np.arange(min(first, 0) - 1, last + 1) + 0.5) / self.per_year

    @cached_property
    def groups(self) -> np.ndarray:
        inner = np.array(self.bounds[1:-1])
        return np.repeat(inner.searchsorted(self.ages, "right"), self.slots)

    @cached_property
    def entries(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.ages)) * self.slots + ENTERING, self.slots)

    @cached_property
    def stays(self) -> np.ndarray:
        """The mean stay of each slot, at the last tick."""
        return (np.arange(self.slots) - 1) / (2 * max(self.per_day, 1))

    def by_cohort(self, values: Values) -> Values:
        ages = np.clip(self.ages, 0.25 / max(self.per_year, 1), self.bounds[-1]) if self.per_year else self.ages
        return values.regrouped(np.repeat(ages, self.slots), self.groups)

    def overlap(self, offset: float) -> np.ndarray:
        """The share of each age cohort in each age group, when all are `offset` years past their middle age."""
        if not self.per_year:
            return np.eye(len(self.ages))
        lowest = self.ages[:, None] + offset - 0.5 / self.per_year
        below = np.clip((np.array(self.bounds[1:]) - lowest) * self.per_year, 0, 1).round(9)
        return np.diff(below, prepend=0.0)

    def evenly(self) -> np.ndarray:
        """The share of each age group in each age cohort, over (group, age cohort), at the start."""
        overlap = self.overlap(0.0) * (
            self.ages[:, None] > self.bounds[0] - 0.5 / self.per_year if self.per_year else 1
        )
        return (overlap / overlap.sum(axis=0)).T

    def newcomers(self, shares: np.ndarray) -> np.ndarray:
        """From the shares of arrivals over (place, group) to those over (place, cohort)."""
        spread = np.zeros((len(shares), len(self.ages), self.slots))
        if self.per_year:  # half on each side of age 0 is right on average, between two ticks
            spread[:, :2, ENTERING] = shares.sum(axis=1, keepdims=True) / 2
        else:
            spread[:, :, ENTERING] = shares
        return spread.reshape(len(shares), -1)

    def birthday(self, number: int) -> float:
        """The day on which age cohorts move on for that time, from 0. Half way, so that ages are right on average."""
        return (number + 0.5) * DAYS_A_YEAR / self.per_year if self.per_year else math.inf


def grid_for(scenario: Scenario, population: Population, given: frozenset[str] = frozenset()) -> Grid | None:
    """The cohorts that a scenario needs, if any. They depend on the names `given` to a batch, not on their values."""
    model, run, bounds = scenario.model, scenario.run, scenario.world.age_bounds
    timed = stays.timed_states(model)
    per_year = 12 * math.ceil(100 / bounds[-1]) if population.ageing else 0
    if not timed:
        return Grid(population, bounds, per_year, 0, 1) if per_year else None
    values, parameters = scenario.values(), scenario.parameters
    loose = parameters.changing | parameters.dependents(given)
    clocks = [
        part
        for t in model.transitions
        for part in (t.after, t.duration and t.duration.mean, t.duration and t.duration.sd)
        if part
    ]
    reading = [part for state in timed for part in stays.reading_days(model, state)]
    # A stay whose length may change is followed for the whole run.
    steady = all(loose.isdisjoint(parameters.used_by(part)) for part in clocks + stays.marks_in(reading))
    longest = min(max(stays.memory(model, state, values) for state in timed) if steady else math.inf, run.days)
    shortest = min((float(np.min(values(part))) for part in clocks), default=2.0)
    per_day = min(2 ** math.ceil(math.log2(max(16 / max(shortest, 1e-9), 8))), 256)
    years = [y for y in (per_year, 4, 2, 1) if y <= per_year and all(abs(b * y - round(b * y)) < 1e-9 for b in bounds)]

    def work() -> float:
        ages = per_year * bounds[-1] if per_year else population.people.shape[1]
        return len(population.people) * ages * 2 * longest * run.days * per_day**2

    while work() > _WORK_ON_AGES and per_year and years and years[-1] < per_year:
        per_year = next(y for y in years if y < per_year)
    while work() > _WORK_ON_STAYS and per_day > 1:
        per_day //= 2
    if run.step:
        per_day = max(per_day, math.ceil(1 / run.step - 1e-9))
    return Grid(population, bounds, per_year, per_day, 2 * math.ceil(longest * per_day) + 6)
