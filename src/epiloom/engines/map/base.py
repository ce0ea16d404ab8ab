"""What the engines of a map share: the calendar of mornings, the counts and the pictures."""

from __future__ import annotations

import math
import weakref
from abc import abstractmethod

import numpy as np

from epiloom.engines.base import Batch, Engine, Extra
from epiloom.engines.map.meeting import Meeting
from epiloom.engines.map.pictures import Pictures
from epiloom.engines.map.terrain import Terrain
from epiloom.jit.rules import aligned
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario


class MapEngine(Engine):
    """One run. `people` is over (row, cell): the states, then `cohorts` rows that each follow a part of one."""

    def __init__(self, scenario: Scenario, terrain: Terrain, batch: Batch, first: np.ndarray, cohorts: int) -> None:
        self.scenario, self.terrain, self.batch, self.grid = scenario, terrain, batch, terrain.grid
        self.states, self.day = len(first), 0.0
        self.people = aligned((self.states + cohorts, self.grid.size), first.dtype)
        self.people[: self.states] = first
        # The engine's parts keep this. A strong link back would hold the whole map until the collector came.
        engine = weakref.proxy(self)
        self.poll = lambda: batch.reached(engine.day)
        self.meeting = Meeting(scenario, terrain, first.sum(axis=0))
        self.pictures = Pictures(scenario, terrain, first, batch.pictures)

    @abstractmethod
    def reach(self, until: float, values: Values) -> np.ndarray:
        """Go on from `day`, no further than the next morning. Return how many took each named transition."""

    def counts(self) -> np.ndarray:
        return self.people[: self.states].sum(axis=1).reshape(-1, 1, 1, 1)

    def advance(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        for index, stop in enumerate(stops.tolist()):
            while self.day < stop:
                until = min(stop, math.floor(self.day) + 1.0)
                out[self.states :, 0, index, 0, 0] += self.reach(until, values)
                self.day = until
                if until in (math.floor(until), self.scenario.run.days):
                    self.pictures.note(until, self.people[: self.states])
                self.poll()
            out[: self.states, :, index] = self.counts()

    def keep_frame(self) -> None:
        self.pictures.keep_frame(self.people[: self.states])

    def extras(self) -> dict[str, Extra]:
        return self.pictures.extras()
