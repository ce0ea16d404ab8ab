"""What the engines of a map share: the calendar of mornings, the counts and the pictures."""

from __future__ import annotations

import math
import weakref
from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from epiloom.engines.base import Batch, Engine, Extra
from epiloom.engines.memory import require_memory
from epiloom.engines.spatial.force_of_infection import LocalContacts
from epiloom.engines.spatial.frames import MapFrames
from epiloom.engines.spatial.terrain import Terrain
from epiloom.io.states import SavedState, nested
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario


def require_room(scenario: Scenario, terrain: Terrain, cohorts: int = 0) -> None:
    """Refuse a map whose fields would not fit in memory."""
    run, grid, states = scenario.run, terrain.grid, len(scenario.model.states)
    fields = 4 * (states + cohorts) + states + 16
    if run.solver == "implicit-euler":  # the Jacobians, and the sparse factors of movement
        fields += 4 * (states + cohorts) + 3 * states**2 + (200 if grid.rows > 1 else 20)
    what = f"[world] a grid of {len(grid.x):,} × {grid.rows:,} cells" + f" with {cohorts:,} cohorts" * (cohorts > 0)
    remedy = "Use fewer, larger cells" + (", or a longer [run] step." if cohorts else ".")
    require_memory(8.0 * fields * grid.size, what, remedy, terrain.origins[""])


class SpatialEngine(Engine):
    """One run. `people` is over (row, cell): the states, then `cohorts` rows that each follow a part of one."""

    has_frames = True
    people: np.ndarray

    def __init__(self, scenario: Scenario, terrain: Terrain, batch: Batch, first: np.ndarray) -> None:
        self.scenario, self.terrain, self.batch, self.grid = scenario, terrain, batch, terrain.grid
        self.states, self.day = len(first), 0.0
        # The engine's parts keep this. A strong link back would hold the whole map until the collector came.
        engine = weakref.proxy(self)
        self.poll = lambda: batch.reached(engine.day)
        self.contacts = LocalContacts(scenario, terrain, first.sum(axis=0))
        self.pictures = MapFrames(scenario, terrain, first, batch.pictures)

    @abstractmethod
    def reach(self, until: float, values: Values) -> np.ndarray:
        """Go on from `day`, no further than the next morning. Return how many took each named transition."""

    def counts(self) -> np.ndarray:
        return self.people[: self.states].sum(axis=1).reshape(-1, 1, 1, 1).astype(np.int64 if self.whole else float)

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

    def snapshot(self) -> dict[str, np.ndarray]:
        return nested("arrival", self.pictures.snapshot())

    def restore(self, saved: SavedState, day: float, values: Values) -> None:
        self.day = day
        self.pictures.restore(saved.part("arrival"))

    def frame(self) -> dict[str, np.ndarray]:
        return {"density": self.pictures.frame(self.people[: self.states])}

    def extras(self, frames: Mapping[str, np.ndarray]) -> dict[str, Extra]:
        return self.pictures.extras(frames.get("density"))
