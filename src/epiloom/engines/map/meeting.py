"""Whom the people of a cell meet, in NumPy: for what is worked out now and then, and to explain a broken rule."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from epiloom.engines.map.terrain import Terrain
from epiloom.engines.map.transitions import AREA, SETTLED
from epiloom.errors import InputError
from epiloom.scenario import validity
from epiloom.scenario.expressions import tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario


class Meeting:
    """`first` are the people of each cell on day 0."""

    def __init__(self, scenario: Scenario, terrain: Terrain, first: np.ndarray) -> None:
        self.scenario, self.terrain, self.grid = scenario, terrain, terrain.grid
        self.keys = (*scenario.model.states, "N")
        # The names that vary by place alone, against (row, column).
        self.places = {**self.grid.position, SETTLED: self.grid.inside(first) / first.sum(), AREA: self.grid.area}

    def weights(self, key: str) -> np.ndarray:
        """1 for each state that a name counts."""
        model = self.scenario.model
        among = model.living if key == "N" else [model.states.index(key)]
        return np.array([state in among for state in range(len(model.states))], np.float64)

    def total(self, people: np.ndarray, key: str) -> float:
        return float(sum(people[state].sum() for state in np.flatnonzero(self.weights(key))))

    def _sides(self, field: np.ndarray) -> np.ndarray:
        return sum(np.roll(field, shift) for shift in (1, -1, self.grid.stride, -self.grid.stride))  # type: ignore[return-value]

    @cached_property
    def _land_sides(self) -> np.ndarray:
        return self._sides(self.grid.land.astype(np.uint8))

    def at_home(self, spill: float) -> np.ndarray:
        """The share of contacts made in one's own cell, where `spill` is that made in each side cell."""
        return 1 - spill * self._land_sides

    def names(self, people: np.ndarray, values: Values, day: float, wanted: Collection[str]) -> dict[str, Any]:
        """What rules read, against (row, column). `people` starts with the states."""
        names: dict[str, Any] = {"t": day, **self.places}
        spill = self.terrain.spill_share(values, day)
        for key in self.keys:
            if key in wanted:
                met: Any = sum(people[state] for state in np.flatnonzero(self.weights(key)))
                met = met * self.at_home(spill) + spill * self._sides(met) if spill else met
                names[key] = self.grid.inside(met) / self.grid.area
            if tagged("total", key) in wanted:
                names[tagged("total", key)] = self.total(people, key)
        return names

    def complaint(self, people: np.ndarray, values: Values, day: float, days: float = 1.0) -> InputError:
        """The error for rules that broke a condition where somebody is."""
        wanted = [key for state in self.keys for key in (state, tagged("total", state))]
        there = self.grid.inside(people[: len(self.keys) - 1].sum(axis=0) > 0)
        names = {
            key: np.broadcast_to(v, there.shape)[there] for key, v in self.names(people, values, day, wanted).items()
        }
        return validity.explain(self.scenario, values, names | {"t": day, "days": days}, day)
