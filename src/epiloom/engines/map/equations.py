"""`method = "ode"` on a map."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.map import require_room
from epiloom.engines.map.base import MapEngine
from epiloom.engines.map.cohorts import Cohorts, cohort_rows, ticks_a_day
from epiloom.engines.map.fixed import Explicit
from epiloom.engines.map.implicit import Implicit
from epiloom.engines.map.movement import Movement
from epiloom.engines.map.reaction import Reaction
from epiloom.engines.map.seeding import first_people
from epiloom.engines.map.splitting import Splitting
from epiloom.engines.map.terrain import Terrain
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move, Scenario

SOLVERS: dict[str, Any] = {"auto": Splitting, "euler": Explicit, "rk4": Explicit, "implicit-euler": Implicit}


class Equations(MapEngine):
    def __init__(self, scenario: Scenario, terrain: Terrain, batch: Batch) -> None:
        model, per_day = scenario.model, ticks_a_day(scenario, terrain, batch.values)
        owners = cohort_rows(scenario, batch.values, per_day)
        require_room(scenario, terrain, len(owners))
        super().__init__(scenario, terrain, batch, first_people(scenario, terrain, batch.values), len(owners))
        self.owners = np.array([*range(self.states), *owners])
        moving = np.flatnonzero(np.isin(self.owners, terrain.moving(model))).tolist()
        self.reaction = Reaction(self.meeting, owners, batch.threads, self.poll)
        self.movement = Movement(terrain, model, moving, batch.threads)
        self.solver = SOLVERS[scenario.run.solver](scenario, self.reaction, self.movement, self.poll)
        self.cohorts = Cohorts(self.meeting, batch.values, owners, per_day, self.people) if owners else None

    def reach(self, until: float, values: Values) -> np.ndarray:
        self.reaction.follow(values, self.day)
        day, taken = self.day, np.zeros(len(self.scenario.model.named))
        while day < until:
            mark = self.cohorts.next_mark if self.cohorts else np.inf
            end = until if until < mark + 1e-9 else mark
            self.people, more = self.solver.advance(self.people, values, day, end)
            taken += more
            if self.cohorts and end > mark - 1e-9:
                taken += self.cohorts.pass_mark(self.people, values)
            day = end
        return np.maximum(taken, 0)

    def move(self, move: Move, people: np.ndarray, day: int, number: int) -> None:
        cells, parts = (slice(None), 1.0) if move.aim is None else (move.aim.cells, move.aim.parts)
        available = self.people[list(move.sources)].sum(axis=0)[cells] * parts
        if (there := available.sum()) > 0:
            share = min(people.item() / there, 1.0)
            for row in np.flatnonzero(np.isin(self.owners, move.sources)):
                self.people[row, cells] *= 1 - share * parts
            moved = np.zeros(self.grid.size)
            moved[cells] = available * share
            self.people[move.target] += moved
            if self.cohorts:
                self.cohorts.admit(self.people, move.target, moved, day)
            if move.aim is not None:
                self.solver.disturb()
