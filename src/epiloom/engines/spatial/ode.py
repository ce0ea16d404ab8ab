"""Reaction-diffusion equations on a map."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.spatial.base import SpatialEngine, require_room
from epiloom.engines.spatial.cohorts import Cohorts, plan_cohorts
from epiloom.engines.spatial.explicit import ExplicitSolver
from epiloom.engines.spatial.implicit import ImplicitSolver
from epiloom.engines.spatial.movement import Movement
from epiloom.engines.spatial.reaction import Reaction
from epiloom.engines.spatial.seeding import first_people, members
from epiloom.engines.spatial.splitting import SplittingSolver
from epiloom.engines.spatial.terrain import Terrain
from epiloom.io.states import SavedState
from epiloom.jit.rules import aligned
from epiloom.model.transfers import share_taken
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario, Transfer

SOLVERS: dict[str, Any] = {
    "auto": SplittingSolver,
    "euler": ExplicitSolver,
    "rk4": ExplicitSolver,
    "implicit-euler": ImplicitSolver,
}


class SpatialOdeEngine(SpatialEngine):
    """Hands spans of time to its solver. With dwell times, it stops at each half tick for the cohorts."""

    def __init__(self, scenario: Scenario, terrain: Terrain, batch: Batch) -> None:
        model, first = scenario.model, first_people(scenario, terrain, batch.first_values)
        super().__init__(scenario, terrain, batch, first)
        per_day, by_state = plan_cohorts(scenario, terrain, batch, first.sum(axis=0))
        owners = [state for state, own in by_state.items() for _ in own.rows]
        require_room(scenario, terrain, len(owners))
        self.people = aligned((self.states + len(owners), self.grid.size))
        self.people[: self.states] = first
        self.owners = np.array([*range(self.states), *owners])
        moving = np.flatnonzero(np.isin(self.owners, terrain.moving(model))).tolist()
        self.reaction = Reaction(self.contacts, owners, batch.threads, self.poll)
        self.movement = Movement(terrain, model, moving, batch.threads)
        self.solver = SOLVERS[scenario.run.solver](scenario, self.reaction, self.movement, self.poll)
        self.cohorts = Cohorts(self.contacts, per_day, by_state, self.people) if owners else None

    def snapshot(self) -> dict[str, np.ndarray]:
        arrays = super().snapshot() | {"people": self.people[None, : self.states]}
        arrays |= self.cohorts.snapshot(self.people) if self.cohorts else {}
        return arrays | (self.solver.snapshot() if isinstance(self.solver, SplittingSolver) else {})

    def restore(self, saved: SavedState, day: float, values: Values) -> None:
        super().restore(saved, day, values)
        saved.fill("people", self.people[None, : self.states], signed=True)
        if self.cohorts:
            self.cohorts.restore(saved, self.people)
        if isinstance(self.solver, SplittingSolver):
            self.solver.restore(saved, self.people, values, day)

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

    def available(self, move: Transfer) -> np.ndarray:
        people = self.people[list(move.sources)]
        return np.full((1, 1), (people if move.aim is None else members(people, move.aim, whole=False)).sum())

    def move(self, move: Transfer, people: np.ndarray, day: int, number: int) -> None:
        cells, parts = (slice(None), 1.0) if move.aim is None else (move.aim.cells, move.aim.parts)
        available = self.people[list(move.sources)].sum(axis=0)[cells] * parts
        if share := share_taken(available.sum(keepdims=True)[None], people).item():
            for row in np.flatnonzero(np.isin(self.owners, move.sources)):
                self.people[row, cells] *= 1 - share * parts
            moved = np.zeros(self.grid.size)
            moved[cells] = available * share
            self.people[move.target] += moved
            if self.cohorts:
                self.cohorts.admit(self.people, move.target, moved, day)
            if move.aim is not None and isinstance(self.solver, SplittingSolver):
                self.solver.disturb()
