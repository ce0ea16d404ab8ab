"""`after`, `duration` and `days` in a map's equations.

A timed state has its own row, with all its people. Further rows follow those who came in each tick, and whoever is in
none of them came in the present one. Exits that depend on the stay are taken in the middle of each tick, so that counts
are right at its ends and the time spent in a state is right to second order.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.spatial.force_of_infection import LocalContacts
from epiloom.engines.spatial.terrain import NOBODY, Terrain, on_grid
from epiloom.io.states import SavedState, nested
from epiloom.model.dwell_times import MAP_TAIL, TimedExit, longest_dwell
from epiloom.model.step_size import ticks_a_day, ticks_needed
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.expressions import Expr
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

# Cohorts times cells, past which ticks are made longer.
_BUDGET = 2e7


class CohortRows:
    """The cohorts of one timed state. `since` has the day on which each row's people came, or NaN for a free row."""

    def __init__(self, state: int, horizon: float, rows: np.ndarray, exits: list[TimedExit]) -> None:
        self.state, self.horizon, self.rows, self.exits = state, horizon, rows, exits
        self.since = np.full(len(rows), np.nan)
        # Whether they came at that very moment, and not evenly over the tick that began then.
        self.sharp = np.zeros(len(rows), bool)

    @property
    def used(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.since))

    def row_for(self, day: float, sharp: bool) -> int:
        """The row for those who come on a day. If all are taken, they join the latest."""
        same = np.flatnonzero((np.abs(self.since - day) < 1e-9) & (self.sharp == sharp))
        free = np.flatnonzero(np.isnan(self.since))
        if len(same) or not len(free):
            return int(self.rows[same[0] if len(same) else self.since.argmax()])
        self.since[free[0]], self.sharp[free[0]] = day, sharp
        return int(self.rows[free[0]])

    def retire(self, people: np.ndarray, day: float, tick: float) -> None:
        """Merge all that are past the horizon, and keep them there."""
        old = np.flatnonzero(day - self.since > self.horizon + tick * (1 - 1e-6))
        for slot in old[1:]:
            people[self.rows[old[0]]] += people[self.rows[slot]]
            people[self.rows[slot]], self.since[slot] = 0, np.nan
        self.since[old[:1]], self.sharp[old[:1]] = day - self.horizon - tick, False


def plan_cohorts(
    scenario: Scenario, terrain: Terrain, batch: Batch, living: np.ndarray
) -> tuple[int, dict[int, CohortRows]]:
    """The ticks a day, and the rows of each timed state. `living` is the field of the first population."""
    table, saved = scenario.model.derived(TransitionTable), batch.saved
    horizons = {state: longest_dwell(scenario, state, batch.values, MAP_TAIL).item() for state in table.timed}
    if not horizons:
        return 0, {}
    needed = ticks_needed(scenario, batch.values, terrain.crowd(living)).item()
    affordable = _BUDGET / terrain.grid.size / sum(days + 1 for days in horizons.values())
    per_day = ticks_a_day(scenario, needed, affordable, saved)
    moves = any(end in horizons for rule in scenario.interventions for move in rule.moves for end in move.targets)
    by_state, first = {}, table.states
    for state, days in horizons.items():
        count = math.ceil(days * per_day) + 3 + len(horizons) + moves * math.ceil(days)
        count = max(count, saved.read(f"cohorts/{state}/sharp", bool, (None,)).size if saved else 0)
        exits = [timed for timed in table.exits if timed.source == state]
        by_state[state], first = CohortRows(state, days, np.arange(first, first + count), exits), first + count
    return per_day, by_state


class Cohorts:
    """Takes the exits that depend on the dwell time, twice in each tick, among the rows of `by_state`."""

    def __init__(
        self, contacts: LocalContacts, per_day: int, by_state: dict[int, CohortRows], people: np.ndarray
    ) -> None:
        self.contacts, self.grid, self.tick, self.per_day = contacts, contacts.grid, 1 / per_day, per_day
        self.by_state, table = by_state, contacts.table
        self.flows = [flow for flow in table.flows if "days" in flow.hazard.names]
        self.conditions = {s: [c for c in table.conditions[s] if "days" in c.value.names] for s in by_state}
        parts = [*(flow.hazard for flow in self.flows), *table.weights[len(table.flows) :]]
        self.read = frozenset[str]().union(*(part.names for part in parts))
        self.marks = 0  # half ticks so far
        self.names: dict[str, Any] = {}
        self.taken = np.zeros(len(contacts.scenario.model.named))
        for state in self.by_state:
            self.admit(people, state, people[state], 0.0)

    def snapshot(self, people: np.ndarray) -> dict[str, np.ndarray]:
        arrays = {"ticks": np.array(self.per_day), "half ticks": np.array(self.marks)}
        for state, own in self.by_state.items():
            arrays |= nested(
                f"cohorts/{state}", {"people": people[None, own.rows], "since": own.since, "sharp": own.sharp}
            )
        return arrays

    def restore(self, saved: SavedState, people: np.ndarray) -> None:
        self.marks = saved.read("half ticks", np.int64, ()).item()
        for state, own in self.by_state.items():
            part = saved.part(f"cohorts/{state}")
            count = len(part.read("sharp", bool, (None,)))
            people[own.rows], own.since[:] = 0, np.nan
            people[own.rows[:count]] = part.read("people", np.float64, (1, count, self.grid.size), signed=True)[0]
            part.fill("since", own.since[:count], signed=True)
            part.fill("sharp", own.sharp[:count])

    @property
    def next_mark(self) -> float:
        return (self.marks + 1) / (2 * self.per_day)

    def admit(self, people: np.ndarray, state: int, newcomers: np.ndarray, day: float) -> None:
        """Note that some of a state's people came at this very moment."""
        if state in self.by_state and newcomers.any():
            people[self.by_state[state].row_for(day, True)] += newcomers

    def pass_mark(self, people: np.ndarray, values: Values) -> np.ndarray:
        """Take the exits of the middle or the end of a tick. Return how many took each named transition."""
        day, self.taken = self.next_mark, np.zeros_like(self.taken)
        self.marks += 1
        self.names = self.contacts.names(people, values, day, self.read)
        # Leavers arrive once all have left, so that nobody takes two exits at once.
        spread: dict[int, Any] = {}
        sharp: dict[int, Any] = {}
        for cohorts in self.by_state.values():
            if self.marks % 2:
                self._age(people, values, cohorts, day - self.tick / 2, spread)
            else:
                self._close(people, values, cohorts, day, spread, sharp)
        for state, newcomers in spread.items():
            people[state] += newcomers
            if self.marks % 2 == 0 and state in self.by_state:
                people[self.by_state[state].row_for(day - self.tick, False)] += newcomers
        for state, newcomers in sharp.items():
            people[state] += newcomers
            self.admit(people, state, newcomers, day)
        for cohorts in self.by_state.values():
            np.copyto(people[cohorts.state], 0.0, where=people[cohorts.state] < NOBODY)
        return self.taken

    def _age(
        self, people: np.ndarray, values: Values, cohorts: CohortRows, start: float, arrivals: dict[int, Any]
    ) -> None:
        """In the middle of a tick: take a whole tick of timed exits, and of the hazards that read `days`."""
        tick, used = self.tick, cohorts.used
        rows, sharp, oldest = cohorts.rows[used], cohorts.sharp[used], start - cohorts.since[used]
        middle = oldest + sharp * tick / 2
        leaving = []
        for timed in cohorts.exits:
            before, after = (
                np.where(sharp, timed.survival(values, stay), timed.mean_survival(values, stay - tick, tick)).ravel()
                for stay in (oldest, oldest + tick)
            )
            if timed.after is not None:  # those who came at one moment leave at the nearest mark
                after = np.where(sharp, timed.survival(values, oldest + 0.75 * tick), after).ravel()
            leaving.append(np.where(before > 0, np.clip(1 - after / np.maximum(before, 1e-300), 0, 1), 1.0))
        for index, row in enumerate(rows):
            # Hazards come in two halves, since the middle of the tick may sit on a threshold.
            self._hazards(people, values, cohorts, row, middle[index] - tick / 4, tick / 2, arrivals)
            for timed, shares in zip(cohorts.exits, leaving, strict=True):
                self._exit(people, values, timed, row, shares[index], middle[index], arrivals)
            self._hazards(people, values, cohorts, row, middle[index] + tick / 4, tick / 2, arrivals)

    def _close(
        self,
        people: np.ndarray,
        values: Values,
        cohorts: CohortRows,
        day: float,
        spread: dict[int, Any],
        sharp: dict[int, Any],
    ) -> None:
        """At the end of a tick: end the fixed stays that are due, and make a cohort of those who came in it."""
        for timed in cohorts.exits:
            for slot in cohorts.used[cohorts.sharp[cohorts.used]]:
                stay = day - cohorts.since[slot]
                if timed.after is not None and not on_grid(timed.survival(values, stay + self.tick / 4)):
                    self._exit(people, values, timed, cohorts.rows[slot], 1.0, stay, sharp)
        cohorts.retire(people, day, self.tick)
        newest = people[cohorts.state] - sum(people[row] for row in cohorts.rows[cohorts.used])
        row = cohorts.row_for(day - self.tick, False)
        # The state and its cohorts are moved apart, so what is left between them may be rounding alone.
        people[row] += np.where(newest > 1e-11 * people[cohorts.state], newest, 0.0)
        self._hazards(people, values, cohorts, row, self.tick / 3, self.tick / 2, spread)
        for timed in cohorts.exits:
            share = 1 - on_grid(timed.mean_survival(values, 0.0, self.tick))
            self._exit(people, values, timed, row, share, self.tick / 2, spread)

    def _value(self, expr: Expr, values: Values, days: float) -> Any:
        value = on_grid(values(expr, self.names | {"days": days}))
        return value if isinstance(value, float) else self.grid.field(value)

    def _hazards(
        self,
        people: np.ndarray,
        values: Values,
        cohorts: CohortRows,
        row: int,
        days: float,
        span: float,
        to: dict[int, Any],
    ) -> None:
        """A span of the hazards that read `days`."""
        transitions = [flow for flow in self.flows if flow.source == cohorts.state]
        if not transitions or not (there := people[row] > 0).any():
            return
        for condition in self.conditions[cohorts.state]:
            value = self._value(condition.value, values, days)
            valid = (value >= condition.low) & (value <= condition.high)
            if not np.all(valid) and not (valid | ~there).all():
                raise self.contacts.invalid_rates(people, values, self.names["t"], days)
        hazards = [np.fmin(np.fmax(self._value(flow.hazard, values, days), 0), 1e300) for flow in transitions]
        if np.any(total := sum(hazards)):
            exposed = people[row] * (-np.expm1(-span * total) / np.maximum(total, 1e-300))
            for flow, hazard in zip(transitions, hazards, strict=True):
                leavers = self._take(people, cohorts.state, row, exposed * hazard, flow.column)
                if flow.target is not None:
                    to[flow.target] = to.get(flow.target, 0.0) + leavers

    def _exit(
        self,
        people: np.ndarray,
        values: Values,
        timed: TimedExit,
        row: int,
        share: float,
        days: float,
        to: dict[int, Any],
    ) -> None:
        """Take a share of one cohort through a timed exit, and add them to the arrivals `to` each state."""
        if share <= 0:
            return
        leavers = self._take(people, timed.source, row, people[row] * share, None)
        for (target, part), column in zip(timed.targets, timed.columns, strict=True):
            split = leavers if part is None else np.where(leavers > 0, leavers * self._value(part, values, days), 0)
            if column is not None:
                self.taken[column] += split.sum()
            if target is not None:
                to[target] = to.get(target, 0.0) + split

    def _take(self, people: np.ndarray, state: int, row: int, leavers: np.ndarray, column: int | None) -> np.ndarray:
        people[row] = np.maximum(people[row] - leavers, 0)
        leavers = np.minimum(leavers, people[state])
        people[state] -= leavers
        if column is not None:
            self.taken[column] += leavers.sum()
        return leavers
