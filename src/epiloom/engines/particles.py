"""A driver for the particles of a filter, which remembers only the last few rows, so that resampling copies little."""

from __future__ import annotations

from collections import deque

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.driver import Driver, History
from epiloom.scenario.types import Scenario


class ParticleDriver(Driver):
    """Keeps the last `window` rows, two at least. The first has the transitions of all the rows that were dropped too,
    so that running totals stay right. Each row is over (column, run, 1, place, age group).
    """

    def __init__(self, scenario: Scenario, batch: Batch, window: int) -> None:
        super().__init__(scenario, batch)
        self.window, self.rows, self.row = max(window, 2), deque([self.counts]), 0
        self.waiting: np.ndarray | None = None

    def _rows_held(self) -> int:
        return 1

    def _fill_rows(self, until: float) -> None:
        days, reached = self.scenario.row_days, self.day
        while reached < until:
            reached = min(float(days[self.row + 1]), until)
            out = self._pass(np.array([reached]), np.zeros_like(self.counts))
            if self.waiting is not None:
                out[self.states :] += self.waiting
            self.waiting, self.now = out[self.states :], out[: self.states, :, 0]
            if reached == days[self.row + 1]:
                self._make_room()
                self.rows.append(out)
                self.waiting, self.row = None, self.row + 1

    def _make_room(self) -> None:
        if len(self.rows) == self.window:
            dropped = self.rows.popleft()
            self.rows[0][self.states :] += dropped[self.states :]

    def _days(self) -> np.ndarray:
        return self.scenario.row_days[self.row + 1 - len(self.rows) : self.row + 1]

    def _resample_rows(self, ancestors: np.ndarray) -> float:
        self._make_room()
        self.rows = deque(row.take(ancestors, axis=1) for row in self.rows)
        return float(self._days()[0])

    def history(self) -> History:
        """The rows that are kept, of which the last is today's. In memory, runs lie next to each other."""
        counts = np.stack([row[:, :, 0] for row in self.rows], axis=1).swapaxes(1, 2)
        return History(self._days(), counts, self._decided(), self.batch.first_values, self.drift, {})
