"""The classes of age in which whole people grow older. Without ageing they are the age groups.

Age and time are cut into periods of the same length, a year or a part of one. Each period of age is two classes: those
who reached it in the period of time under way, then those who will leave it before that ends. Birthdays are spread
evenly over the period, so the groups change smoothly, and nobody is ever more than a period from their true age.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from epiloom.model.population import DAYS_A_YEAR, Population
from epiloom.scenario.parameters import Values


class AgeClasses:
    """`groups` has the age group of each class, and `per_year` the periods in a year, or 0 without ageing."""

    def __init__(self, population: Population) -> None:
        self.groups, self.per_year = np.arange(population.people.shape[1]), 0
        if population.ageing:
            bounds, fewest = np.array(population.ageing), math.ceil(100 / population.ageing[-1])
            tried = range(fewest, 12 * fewest + 1)
            self.per_year = next(
                (n for n in tried if np.abs(bounds * n - np.round(bounds * n)).max() < 0.01), tried[-1]
            )
            self.edges = np.round(bounds * self.per_year).astype(np.int64)
            self.groups = np.repeat(self.edges[1:-1].searchsorted(np.arange(self.edges[-1]), "right"), 2)

    def ages(self, day: float) -> np.ndarray:
        """The mean age of each class."""
        gone = day * self.per_year / DAYS_A_YEAR % 1
        return (np.arange(len(self.groups)) + gone) / (2 * self.per_year)

    def values(self, values: Values) -> Values:
        return values.regrouped(self.ages(DAYS_A_YEAR / self.per_year / 2), self.groups) if self.per_year else values

    def newcomers(self, shares: np.ndarray) -> np.ndarray:
        """From the shares of arrivals over (place, group) to those over (place, class)."""
        return shares[:, :1] * (np.arange(len(self.groups)) == 0) if self.per_year else shares

    def spread(self, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Give each person an age evenly within their group. The last axis is that of groups."""
        spread = np.zeros((*counts.shape[:-1], len(self.groups)))
        for group, (low, high) in enumerate(zip(self.edges, self.edges[1:], strict=False)):
            spread[..., 2 * low + 1 : 2 * high : 2] = rng.multinomial(
                counts[..., group], [1 / (high - low)] * (high - low)
            )
        return spread

    def birthdays(self, day: float) -> Iterator[tuple[float, float]]:
        """For each period that the day ending at `day` meets: its part's start, and the chance of a birthday in it."""
        start, end = ((day - ago) * self.per_year / DAYS_A_YEAR for ago in (1, 0))
        while start < end:
            period_end = math.floor(start) + 1.0
            yield start, min((end - start) / (period_end - start), 1.0)
            start = period_end
