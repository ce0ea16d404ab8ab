"""`after`, `duration` and `days` in a map's equations.

A timed state has its own row, with all its people. Further rows follow those who came in each tick, and whoever is in
none of them came in the present one. Exits that depend on the stay are taken in the middle of each tick, so that counts
are right at its ends and the time spent in a state is right to second order.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epiloom.engines.base import steps_in
from epiloom.engines.map.meeting import Meeting
from epiloom.engines.map.stays import Shelf, horizon
from epiloom.engines.map.terrain import NOBODY, Terrain, on_grid
from epiloom.jit import stays
from epiloom.jit.flows import flows
from epiloom.scenario.expressions import Expr
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario
from epiloom.scenario.validity import conditions

# Cohorts times cells, past which ticks are made longer, up to a day.
_BUDGET = 1e7


def ticks_a_day(scenario: Scenario, terrain: Terrain, values: Values) -> int:
    model = scenario.model
    if scenario.run.step:
        return steps_in(1.0, scenario.run.step)
    medians = [float(np.min(timed.quantile(values, 0.5))) for timed in stays.timed_exits(model)]
    wanted = min(max(math.ceil(20 / max(min(medians, default=5.0), 0.1)), 4), 32)
    remembered = sum(horizon(scenario, values, state) + 1 for state in stays.timed_states(model))
    return max(min(wanted, int(_BUDGET / max(remembered, 1) / terrain.grid.size)), 1)


def cohort_rows(scenario: Scenario, values: Values, per_day: int) -> list[int]:
    """The state of each row that follows a cohort."""
    timed, owners = stays.timed_states(scenario.model), []
    moves = any(move.target in timed for rule in scenario.interventions for move in rule.moves)
    for state in timed:
        days = horizon(scenario, values, state)
        owners += [state] * (math.ceil(days * per_day) + 3 + len(timed) + moves * math.ceil(days))
    return owners


class Cohorts:
    def __init__(self, meeting: Meeting, values: Values, owners: list[int], per_day: int, people: np.ndarray) -> None:
        self.meeting, self.grid, self.tick, self.per_day = meeting, meeting.grid, 1 / per_day, per_day
        self.model = model = meeting.scenario.model
        self.shelves = {state: Shelf(meeting.scenario, values, state, owners) for state in dict.fromkeys(owners)}
        self.flows = [flow for flow in flows(model) if "days" in flow.hazard.names]
        self.conditions = {s: [c for c in conditions(model, s) if "days" in c.value.names] for s in self.shelves}
        parts = [flow.hazard for flow in self.flows]
        parts += [share for timed in stays.timed_exits(model) for _, share in timed.targets if share]
        self.read = frozenset[str]().union(*(part.names for part in parts))
        self.marks = 0  # half ticks so far
        self.names: dict[str, Any] = {}
        self.taken = np.zeros(len(model.named))
        for state in self.shelves:
            self.admit(people, state, people[state], 0.0)

    @property
    def next_mark(self) -> float:
        return (self.marks + 1) / (2 * self.per_day)

    def admit(self, people: np.ndarray, state: int, newcomers: np.ndarray, day: float) -> None:
        """Note that some of a state's people came at this very moment."""
        if state in self.shelves and newcomers.any():
            people[self.shelves[state].row_for(day, True)] += newcomers

    def pass_mark(self, people: np.ndarray, values: Values) -> np.ndarray:
        """Take the exits of the middle or the end of a tick. Return how many took each named transition."""
        day, self.taken = self.next_mark, np.zeros_like(self.taken)
        self.marks += 1
        self.names = self.meeting.names(people, values, day, self.read)
        # Leavers arrive once all have left, so that nobody takes two exits at once.
        spread: dict[int, Any] = {}
        sharp: dict[int, Any] = {}
        for shelf in self.shelves.values():
            if self.marks % 2:
                self._age(people, values, shelf, day - self.tick / 2, spread)
            else:
                self._close(people, values, shelf, day, spread, sharp)
        for state, newcomers in spread.items():
            people[state] += newcomers
            if self.marks % 2 == 0 and state in self.shelves:
                people[self.shelves[state].row_for(day - self.tick, False)] += newcomers
        for state, newcomers in sharp.items():
            people[state] += newcomers
            self.admit(people, state, newcomers, day)
        for shelf in self.shelves.values():
            np.copyto(people[shelf.state], 0.0, where=people[shelf.state] < NOBODY)
        return self.taken

    def _age(self, people: np.ndarray, values: Values, shelf: Shelf, start: float, arrivals: dict[int, Any]) -> None:
        tick, used = self.tick, shelf.used
        rows, sharp, oldest = shelf.rows[used], shelf.sharp[used], start - shelf.since[used]
        middle = oldest + sharp * tick / 2
        leaving = []
        for timed in shelf.exits:
            before, after = (
                np.where(sharp, timed.survival(values, stay), timed.mean_survival(values, stay - tick, tick)).ravel()
                for stay in (oldest, oldest + tick)
            )
            if timed.after is not None:  # those who came at one moment leave at the nearest mark
                after = np.where(sharp, timed.survival(values, oldest + 0.75 * tick), after).ravel()
            leaving.append(np.where(before > 0, np.clip(1 - after / np.maximum(before, 1e-300), 0, 1), 1.0))
        for index, row in enumerate(rows):
            # Hazards come in two halves, since the middle of the tick may sit on a threshold.
            self._hazards(people, values, shelf, row, middle[index] - tick / 4, tick / 2, arrivals)
            for timed, shares in zip(shelf.exits, leaving, strict=True):
                self._exit(people, values, timed, row, shares[index], middle[index], arrivals)
            self._hazards(people, values, shelf, row, middle[index] + tick / 4, tick / 2, arrivals)

    def _close(
        self,
        people: np.ndarray,
        values: Values,
        shelf: Shelf,
        day: float,
        spread: dict[int, Any],
        sharp: dict[int, Any],
    ) -> None:
        for timed in shelf.exits:
            for slot in shelf.used[shelf.sharp[shelf.used]]:
                stay = day - shelf.since[slot]
                if timed.after is not None and not on_grid(timed.survival(values, stay + self.tick / 4)):
                    self._exit(people, values, timed, shelf.rows[slot], 1.0, stay, sharp)
        shelf.retire(people, day, self.tick)
        newest = people[shelf.state] - sum(people[row] for row in shelf.rows[shelf.used])
        row = shelf.row_for(day - self.tick, False)
        # The state and its cohorts are moved apart, so what is left between them may be rounding alone.
        people[row] += np.where(newest > 1e-11 * people[shelf.state], newest, 0.0)
        self._hazards(people, values, shelf, row, self.tick / 3, self.tick / 2, spread)
        for timed in shelf.exits:
            share = 1 - on_grid(timed.mean_survival(values, 0.0, self.tick))
            self._exit(people, values, timed, row, share, self.tick / 2, spread)

    def _value(self, expr: Expr, values: Values, days: float) -> Any:
        value = on_grid(values(expr, self.names | {"days": days}))
        return value if isinstance(value, float) else self.grid.field(value)

    def _hazards(
        self, people: np.ndarray, values: Values, shelf: Shelf, row: int, days: float, span: float, to: dict[int, Any]
    ) -> None:
        """A span of the hazards that read `days`."""
        ways = [flow for flow in self.flows if flow.source == shelf.state]
        if not ways or not (there := people[row] > 0).any():
            return
        for condition in self.conditions[shelf.state]:
            value = self._value(condition.value, values, days)
            sound = (value >= condition.low) & (value <= condition.high)
            if not np.all(sound) and not (sound | ~there).all():
                raise self.meeting.complaint(people, values, self.names["t"], days)
        hazards = [np.fmin(np.fmax(self._value(flow.hazard, values, days), 0), 1e300) for flow in ways]
        if np.any(total := sum(hazards)):
            exposed = people[row] * (-np.expm1(-span * total) / np.maximum(total, 1e-300))
            for flow, hazard in zip(ways, hazards, strict=True):
                leavers = self._take(people, shelf.state, row, exposed * hazard, flow.column)
                if flow.target is not None:
                    to[flow.target] = to.get(flow.target, 0.0) + leavers

    def _exit(
        self,
        people: np.ndarray,
        values: Values,
        timed: stays.TimedExit,
        row: int,
        share: float,
        days: float,
        to: dict[int, Any],
    ) -> None:
        if share <= 0:
            return
        leavers = self._take(people, timed.source, row, people[row] * share, timed.column)
        for target, part in timed.targets:
            if target is not None:
                split = leavers if part is None else np.where(leavers > 0, leavers * self._value(part, values, days), 0)
                to[target] = to.get(target, 0.0) + split

    def _take(self, people: np.ndarray, state: int, row: int, leavers: np.ndarray, column: int | None) -> np.ndarray:
        people[row] = np.maximum(people[row] - leavers, 0)
        leavers = np.minimum(leavers, people[state])
        people[state] -= leavers
        if column is not None:
            self.taken[column] += leavers.sum()
        return leavers
