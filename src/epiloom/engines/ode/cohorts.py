"""The cohorts into which equations split people, to follow them along their age and their time in a state.

Cohorts move on whole, at ticks, so neither clock smears them. A cohort is a pair (age cohort, slot of the stay).
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from epiloom.engines.base import Batch
from epiloom.model.dwell_times import longest_dwells, timed_states
from epiloom.model.population import DAYS_A_YEAR, Population, species_at_start
from epiloom.model.step_size import ticks_a_day, ticks_needed
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

# Those who came in since the last tick, and those who came in exactly at it. Slots then alternate between these two
# kinds, half a tick apart, so that the first cases and the vaccinated keep an exact clock.
ENTERING, SHARP = 0, 1
# Age cohorts × places × ticks a day squared, past which age cohorts are made wider.
_WORK_ON_AGES = 2000
# Cohorts × places × the ticks of the whole run, past which ticks are made longer, with a warning.
_WORK_ON_STAYS = 3e8


@dataclass(frozen=True)
class CohortGrid:
    """How finely ages and dwell times are followed. A cohort is `age cohort * slots + slot`."""

    population: Population
    bounds: tuple[float, ...]
    per_year: int  # age cohorts in a year; 0 when nobody ages
    per_day: int  # ticks of the stay in a day; 0 when no stay matters
    slots: int

    @functools.cached_property
    def ages(self) -> np.ndarray:
        """The middle age of each age cohort. With ageing, there is one more below 0 and one above the oldest."""
        bounds = np.array(self.bounds or (0.0, 0.0))
        if not self.per_year:
            return (bounds[:-1] + bounds[1:]) / 2
        first, last = math.floor(bounds[0] * self.per_year), math.ceil(bounds[-1] * self.per_year - 1e-9)
        return (np.arange(min(first, 0) - 1, last + 1) + 0.5) / self.per_year

    @functools.cached_property
    def groups(self) -> np.ndarray:
        inner = np.array(self.bounds[1:-1])
        return np.repeat(inner.searchsorted(self.ages, "right"), self.slots)

    @functools.cached_property
    def entries(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.ages)) * self.slots + ENTERING, self.slots)

    @functools.cached_property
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


def cohort_needs(scenario: Scenario, population: Population, values: Values, runs: int) -> np.ndarray:
    """For each run, the ticks a day that it needs and the days for which it must follow stays, over (run, 2).

    The days are rounded up to four values in each doubling, so that the near points of a sweep can share an engine.
    """
    species = species_at_start(scenario, population, values, runs)
    if population.ageing:  # a stay may depend on any age
        every_age = CohortGrid(population, population.ageing, 1, 0, 1)
        values = every_age.by_cohort(values)
    longest = functools.reduce(np.maximum, longest_dwells(scenario, values).values())
    longest = 2 ** (np.ceil(4 * np.log2(np.maximum(longest, 0.25))) / 4)
    ticks = ticks_needed(scenario, values, population.crowd(values, runs, 0.0, species=species))
    return np.column_stack([np.broadcast_to(ticks, runs), np.broadcast_to(longest, runs)])


def cohort_grid(scenario: Scenario, population: Population, batch: Batch) -> CohortGrid | None:
    """The cohorts that a batch needs, if any. Its runs have the same `cohort_needs`."""
    bounds, (places, groups) = scenario.world.age_bounds, population.people.shape
    per_year = 12 * math.ceil(100 / bounds[-1]) if population.ageing else 0
    if not scenario.model.derived(timed_states):
        return CohortGrid(population, bounds, per_year, 0, 1) if per_year else None
    needed, longest = cohort_needs(scenario, population, batch.values, batch.runs).max(axis=0)
    for fewer in (4, 2, 1) if per_year else ():
        aligned = all(abs(bound * fewer - round(bound * fewer)) < 1e-9 for bound in bounds)
        if aligned and places * per_year * bounds[-1] * needed**2 > _WORK_ON_AGES:
            per_year = fewer
    if batch.saved and per_year:
        per_year = max(batch.saved.read("cohorts a year", np.int64, ()).item(), 1)
    work = places * (per_year * bounds[-1] if per_year else groups) * 2 * longest * scenario.run.days
    per_day = ticks_a_day(scenario, int(needed), math.sqrt(_WORK_ON_STAYS / max(work, 1)), batch.saved)
    return CohortGrid(population, bounds, per_year, per_day, 2 * math.ceil(longest * per_day) + 6)
