"""The force of infection on a map, in NumPy: the densities that the people of each cell meet, with `spill`.

Tau-leaping and the cohorts read it from here. The equations' own steps have it written into their generated code.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from epiloom.engines.spatial.terrain import Terrain
from epiloom.errors import InputError
from epiloom.model.births import arrival_shares
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.counts import MET, TOTAL
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario


class LocalContacts:
    """Works out the counts that rates read. `first` is the field of the first population."""

    def __init__(self, scenario: Scenario, terrain: Terrain, first: np.ndarray) -> None:
        self.scenario, self.terrain, self.grid = scenario, terrain, terrain.grid
        self.table = scenario.model.derived(TransitionTable)
        # The names that vary by place alone, against (row, column).
        self.places: dict[str, Any] = self.grid.position
        if self.table.arrivals:
            shares = arrival_shares(first[:, None], area=self.grid.field(self.grid.area)[:, None])
            self.places |= {key: self.grid.inside(share[:, 0]) for key, share in shares.items()}

    def weights(self, key: str) -> np.ndarray:
        """1 for each state that a name counts."""
        return np.bincount(self.table.members(key), minlength=self.table.states).astype(np.float64)

    def total(self, people: np.ndarray, key: str) -> float:
        return float(sum(people[state].sum() for state in self.table.members(key)))

    def _sides(self, field: np.ndarray) -> np.ndarray:
        return sum(np.roll(field, shift) for shift in (1, -1, self.grid.stride, -self.grid.stride))  # type: ignore[return-value]

    @cached_property
    def _land_sides(self) -> np.ndarray:
        return self._sides(self.grid.land.astype(np.uint8))

    def at_home(self, spill: float) -> np.ndarray:
        """The share of contacts made in one's own cell, where `spill` is that made in each side cell."""
        return 1 - spill * self._land_sides

    def count(self, people: np.ndarray, key: str, spill: float) -> Any:
        """The value of one of the table's `counts`: a field of densities, or one number for a total."""
        if (scope := self.table.counts[key][0]) == TOTAL:
            return self.total(people, key)
        met: Any = sum(people[state] for state in self.table.members(key))
        return (
            met * self.at_home(spill) + spill * self._sides(met) if spill and scope == MET else met
        ) / self.grid.area

    def names(self, people: np.ndarray, values: Values, day: float, wanted: Collection[str]) -> dict[str, Any]:
        """What rates read, against (row, column). `people` starts with the states."""
        spill = self.terrain.spill_share(values, day)
        counts = {key: self.count(people, key, spill) for key in self.table.counts if key in wanted}
        return {"t": day, **self.places} | {k: self.grid.inside(v) if np.ndim(v) else v for k, v in counts.items()}

    def invalid_rates(self, people: np.ndarray, values: Values, day: float, days: float = 1.0) -> InputError:
        """The error for rates that are out of bounds where somebody is."""
        there = self.grid.inside(people[: self.table.states].sum(axis=0) > 0)
        names = self.names(people, values, day, self.table.counts)
        names = {key: np.broadcast_to(value, there.shape)[there] for key, value in names.items()}
        return self.table.explain(self.scenario, values, names | {"t": day, "days": days}, day)
