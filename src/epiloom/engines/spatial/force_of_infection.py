"""The force of infection on a map, in NumPy: the densities that the people of each cell meet, with `spill`.

With a contact matrix C, age group a meets N × Σb C[a, b] X[b] / N[b], as in a mixed world. X and N are first spilt.

Tau-leaping and the cohorts read it from here. The equations' own steps work it out in compiled code.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from epiloom.engines.spatial.terrain import NOBODY, Terrain
from epiloom.errors import InputError
from epiloom.model.births import arrival_shares
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.counts import ALL_PEERS, MET, PEERS, TOTAL
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario


def goes_by_contacts(table: TransitionTable, key: str) -> bool:
    """Whether a contact matrix weights a count. It does not weight N, the dead or another species."""
    scope, counted = table.counts[key]
    return scope == MET and counted != table.states and bool(table.living[table.members(key)].any())


class LocalContacts:
    """Works out the counts that rates read. `first` is the first population, over (age group, cell)."""

    def __init__(self, scenario: Scenario, terrain: Terrain, first: np.ndarray) -> None:
        self.scenario, self.terrain, self.grid = scenario, terrain, terrain.grid
        self.table = scenario.model.derived(TransitionTable)
        # The names that vary by place alone, against (row, column, age group).
        self.places: dict[str, Any] = self.grid.position
        if self.table.arrivals:
            # A cell may hold too few to show the ages, so newcomers take those of the whole map, in empty cells too.
            pyramid = first.sum(axis=1) / first.sum() if first.any() else terrain.ages.people[0]
            cells = first.sum(axis=0) + 1e-250 * self.grid.land
            shares = arrival_shares(np.outer(cells, pyramid), area=self.grid.field(self.grid.area)[:, None])
            for key, share in shares.items():
                self.places[key] = self.grid.as_name(np.where(share.T > NOBODY, share.T, 0.0))

    def weights(self, key: str) -> np.ndarray:
        """1 for each state that a name counts."""
        return np.bincount(self.table.members(key), minlength=self.table.states).astype(np.float64)

    def total(self, people: np.ndarray, key: str) -> np.ndarray:
        """A count over the whole map: of each age group, or one number for all."""
        by_age = self.terrain.by_age(people)
        totals = sum((by_age[state].sum(axis=1) for state in self.table.members(key)), np.zeros(self.terrain.groups))
        return totals if self.table.counts[key][0] == ALL_PEERS else totals.sum(keepdims=True)

    def _sides(self, field: np.ndarray) -> np.ndarray:
        return sum(np.roll(field, shift) for shift in (1, -1, self.grid.stride, -self.grid.stride))  # type: ignore[return-value]

    @cached_property
    def _land_sides(self) -> np.ndarray:
        return self._sides(self.grid.land.astype(np.uint8))

    def at_home(self, spill: float) -> np.ndarray:
        """The share of contacts made in one's own cell, where `spill` is that made in each side cell."""
        return 1 - spill * self._land_sides

    def _density(self, people: np.ndarray, key: str, spill: float) -> np.ndarray:
        """Of those whom a name counts, over (age group, cell)."""
        by_age = self.terrain.by_age(people)
        met: Any = sum(by_age[state] for state in self.table.members(key)) if self.table.members(key) else 0 * by_age[0]
        return (met * self.at_home(spill) + spill * self._sides(met) if spill else met) / self.grid.area

    def counts(self, people: np.ndarray, values: Values, day: float, wanted: Iterable[str]) -> dict[str, np.ndarray]:
        """Those of the table's `counts` that are wanted, over (age group or 1, cell), or with 1 cell for a total."""
        spill, contacts = self.terrain.spill_share(values, day), self.terrain.contacts(values, day)
        found, alive = {}, None if contacts is None else self._density(people, "N", spill)
        for key in self.table.counts.keys() & wanted:
            if (scope := self.table.counts[key][0]) in (TOTAL, ALL_PEERS):
                found[key] = self.total(people, key)[:, None]
                continue
            met = alive if key == "N" and alive is not None else self._density(people, key, spill * (scope == MET))
            if contacts is not None and alive is not None and goes_by_contacts(self.table, key):
                # No BLAS, whose last digits may depend on its threads.
                met = np.einsum("ab,bc->ac", contacts, met / np.where(alive > 0, alive, 1)) * alive.sum(axis=0)
            elif scope != PEERS and len(met) > 1:
                met = met.sum(axis=0, keepdims=True)
            found[key] = met
        return found

    def names(self, people: np.ndarray, values: Values, day: float, wanted: Iterable[str]) -> dict[str, Any]:
        """What rates read, against (row, column, age group). `people` starts with the states."""
        counts = self.counts(people, values, day, wanted).items()
        return {"t": day, **self.places} | {k: self.grid.as_name(v) if v.shape[1] > 1 else v[:, 0] for k, v in counts}

    def invalid_rates(self, people: np.ndarray, values: Values, day: float, days: float = 1.0) -> InputError:
        """The error for rates that are out of bounds where somebody is."""
        there = self.grid.inside(self.terrain.by_age(people)[: self.table.states].sum(axis=(0, 1)) > 0)
        read = frozenset[str]().union(*(c.value.names for some in self.table.conditions for c in some))
        names, shape = self.names(people, values, day, read), (*there.shape, self.terrain.groups)
        names = {key: np.broadcast_to(value, shape)[there] for key, value in names.items()}
        return self.table.explain(self.scenario, values, names | {"t": day, "days": days}, day)
