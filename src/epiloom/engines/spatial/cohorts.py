"""`after`, `duration` and `days` in a map's equations.

A timed state has its own row, with all its people. Further rows follow those who came in each tick, and whoever is in
none of them came in the present one. Exits that depend on the stay are taken in the middle of each tick, so that counts
are right at its ends and the time spent in a state is right to second order.

The levels of a state that share a clock have the same cohorts, so someone who changes level stays in theirs. Within
this module, a row is a state or a cohort with all its age groups.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.spatial.force_of_infection import LocalContacts
from epiloom.engines.spatial.terrain import NOBODY, Terrain
from epiloom.io.states import SavedState, nested
from epiloom.model.dwell_times import MAP_TAIL, TimedExit, longest_dwell, sharing_a_clock
from epiloom.model.step_size import ticks_a_day, ticks_needed
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.expressions import Expr
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario, Transfer

# Cohorts times cells, past which ticks are made longer.
_BUDGET = 2e7


class Clock:
    """The cohorts of a timed state: `rows` has, for each level that shares its clock, a row for each slot.

    `since` has the day on which each slot's people came, or NaN for a free slot.
    """

    def __init__(self, horizon: float, slots: int, rows: dict[int, np.ndarray]) -> None:
        self.horizon, self.rows = horizon, rows
        self.since = np.full(slots, np.nan)
        # Whether they came at that very moment, and not evenly over the tick that began then.
        self.sharp = np.zeros(slots, bool)

    @property
    def used(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.since))

    def slot_for(self, day: float, sharp: bool) -> int:
        """The slot for those who come on a day. If all are taken, they join the latest."""
        same = np.flatnonzero((np.abs(self.since - day) < 1e-9) & (self.sharp == sharp))
        free = np.flatnonzero(np.isnan(self.since))
        if len(same) or not len(free):
            return int(same[0] if len(same) else self.since.argmax())
        self.since[free[0]], self.sharp[free[0]] = day, sharp
        return int(free[0])

    def retire(self, people: np.ndarray, day: float, tick: float) -> None:
        """Merge all that are past the horizon, and keep them there."""
        old = np.flatnonzero(day - self.since > self.horizon + tick * (1 - 1e-6))
        for rows in self.rows.values():
            for slot in old[1:]:
                people[rows[old[0]]] += people[rows[slot]]
                people[rows[slot]] = 0
        self.since[old[1:]] = np.nan
        self.since[old[:1]], self.sharp[old[:1]] = day - self.horizon - tick, False


def plan_cohorts(scenario: Scenario, terrain: Terrain, batch: Batch, people: np.ndarray) -> tuple[int, list[Clock]]:
    """The ticks a day, and the clock of each timed state. `people` are those of day 0."""
    model, saved, values = scenario.model, batch.saved, batch.values
    table = model.derived(TransitionTable)
    sharing = dict.fromkeys(tuple(sharing_a_clock(model, state)) for state in table.timed)
    horizons = {levels: longest_dwell(scenario, levels[0], values, MAP_TAIL).item() for levels in sharing}
    if not horizons:
        return 0, []
    needed = ticks_needed(scenario, values, terrain.meeting(terrain.crowd(people, model), values, 0.0)).item()
    days_in_all = sum(len(levels) * (days + 1) for levels, days in horizons.items())
    per_day = ticks_a_day(scenario, needed, _BUDGET / terrain.grid.size / terrain.groups / days_in_all, saved)
    moves = any(end in table.timed for rule in scenario.interventions for move in rule.moves for end in move.targets)
    clocks, first = [], table.states
    for levels, days in horizons.items():
        # Seeds and moved people come at one moment. A fixed stay that differs by age or level passes them on at many.
        stays = [e.after for e in table.exits if e.after and any(end in levels for end, _ in e.targets)]
        moments = len({stay for after in stays for stay in np.ravel(values(after)).tolist()})
        moments = 1 if terrain.groups == 1 and not model.stratification.strata else max(moments, 1)
        count = math.ceil(days * per_day) + 3
        count += min(moments * (len(horizons) + moves * math.ceil(days)), count + len(horizons))
        count = max(count, saved.read(f"cohorts/{levels[0]}/sharp", bool, (None,)).size if saved else 0)
        rows = first + np.arange(len(levels) * count).reshape(-1, count)
        clocks.append(Clock(days, count, dict(zip(levels, rows, strict=True))))
        first += rows.size
    return per_day, clocks


class Cohorts:
    """Takes the exits that depend on the dwell time, twice in each tick, among the rows of the `clocks`."""

    def __init__(self, contacts: LocalContacts, per_day: int, clocks: list[Clock], people: np.ndarray) -> None:
        self.contacts, self.grid, self.tick, self.per_day = contacts, contacts.grid, 1 / per_day, per_day
        self.model, self.terrain, table = contacts.scenario.model, contacts.terrain, contacts.table
        self.clocks, self.by_state = clocks, {state: clock for clock in clocks for state in clock.rows}
        flows = [flow for flow in table.flows if "days" in flow.hazard.names]
        self.flows = {state: [flow for flow in flows if flow.source == state] for state in self.by_state}
        self.exits = {state: [timed for timed in table.exits if timed.source == state] for state in self.by_state}
        self.conditions = {s: [c for c in table.conditions[s] if "days" in c.value.names] for s in self.by_state}
        parts = [*(flow.hazard for flow in flows), *table.weights[len(table.flows) :]]
        self.read = frozenset[str]().union(*(part.names for part in parts))
        self.marks = 0  # half ticks so far
        self.names: dict[str, Any] = {}
        self.taken = np.zeros((len(self.model.named), self.terrain.groups))
        # Those who have just changed level, by their new state and their slot.
        self.carried: dict[tuple[int, int], Any] = {}
        by_age = self.terrain.by_age(people)
        for state in self.by_state:
            self._admit(by_age, state, by_age[state], 0.0)

    def snapshot(self, people: np.ndarray) -> dict[str, np.ndarray]:
        arrays = {"ticks": np.array(self.per_day), "half ticks": np.array(self.marks)}
        for state, clock in self.by_state.items():
            own = people[None, self.terrain.rows(clock.rows[state])]
            arrays |= nested(f"cohorts/{state}", {"people": own, "since": clock.since, "sharp": clock.sharp})
        return arrays

    def restore(self, saved: SavedState, people: np.ndarray) -> None:
        self.marks = saved.read("half ticks", np.int64, ()).item()
        for state, clock in self.by_state.items():
            part = saved.part(f"cohorts/{state}")
            count = len(part.read("sharp", bool, (None,)))
            people[self.terrain.rows(clock.rows[state])], clock.since[:] = 0, np.nan
            rows = self.terrain.rows(clock.rows[state][:count])
            people[rows] = part.read("people", np.float64, (1, len(rows), self.grid.size), signed=True)[0]
            part.fill("since", clock.since[:count], signed=True)
            part.fill("sharp", clock.sharp[:count])

    @property
    def next_mark(self) -> float:
        return (self.marks + 1) / (2 * self.per_day)

    def _admit(self, people: np.ndarray, state: int, newcomers: np.ndarray, day: float) -> None:
        """Note that some of a state's people came at this very moment."""
        if (clock := self.by_state.get(state)) and newcomers.any():
            people[clock.rows[state][clock.slot_for(day, True)]] += newcomers

    def move(self, people: np.ndarray, move: Transfer, shares: np.ndarray, moved: np.ndarray, day: float) -> None:
        """Follow a transfer that has `moved` some `shares` of its sources. Both are over (age group, cell)."""
        for source in sorted(self.by_state.keys() & move.sources, key=lambda source: source != move.target):
            clock = self.by_state[source]
            for slot in clock.used:
                leavers = people[clock.rows[source][slot]] * shares
                people[clock.rows[source][slot]] -= leavers
                if move.keeps_stay:
                    people[clock.rows[move.target][slot]] += leavers
        if not move.keeps_stay:
            self._admit(people, move.target, moved, day)

    def pass_mark(self, people: np.ndarray, values: Values) -> np.ndarray:
        """Take the exits of the middle or the end of a tick. Return how many took each named transition, by age."""
        day, self.taken, people = self.next_mark, np.zeros_like(self.taken), self.terrain.by_age(people)
        self.marks += 1
        self.names = self.contacts.names(people, values, day, self.read)
        # Leavers arrive once all have left, so that nobody takes two exits at once.
        spread: dict[int, Any] = {}
        sharp: dict[int, Any] = {}
        for clock in self.clocks:
            if self.marks % 2:
                self._age(people, values, clock, day - self.tick / 2, spread)
            else:
                self._close(people, values, clock, day, spread, sharp)
            self._settle_carried(people)
        for state, newcomers in spread.items():
            people[state] += newcomers
            if self.marks % 2 == 0 and (own := self.by_state.get(state)):
                people[own.rows[state][own.slot_for(day - self.tick, False)]] += newcomers
        for state, newcomers in sharp.items():
            people[state] += newcomers
            self._admit(people, state, newcomers, day)
        for state in self.by_state:
            np.copyto(people[state], 0.0, where=people[state] < NOBODY)
        return self.taken.ravel()

    def _age(self, people: np.ndarray, values: Values, clock: Clock, start: float, arrivals: dict[int, Any]) -> None:
        """In the middle of a tick: take a whole tick of timed exits, and of the hazards that read `days`."""
        tick, used = self.tick, clock.used
        middle = start - clock.since + clock.sharp * tick / 2
        # Hazards come in two halves, since the middle of the tick may sit on a threshold.
        self._half_a_tick(people, values, clock, middle - tick / 4, arrivals)
        # Slots lie along the axis of places, so that stays may differ by age along the last.
        sharp, oldest = clock.sharp[used, None], start - clock.since[used, None]
        for timed in [timed for state in clock.rows for timed in self.exits[state] if len(used)]:
            before, after = (
                np.where(sharp, timed.survival(values, stay), timed.mean_survival(values, stay - tick, tick))
                for stay in (oldest, oldest + tick)
            )
            if timed.after is not None:  # those who came at one moment leave at the nearest mark
                after = np.where(sharp, timed.survival(values, oldest + 0.75 * tick), after)
            shares = np.where(before > 0, np.clip(1 - after / np.maximum(before, 1e-300), 0, 1), 1.0)
            for slot, share in zip(used, shares.reshape(len(used), -1), strict=True):
                self._exit(people, values, timed, slot, share, middle[slot], arrivals)
        self._settle_carried(people)
        self._half_a_tick(people, values, clock, middle + tick / 4, arrivals)

    def _half_a_tick(
        self, people: np.ndarray, values: Values, clock: Clock, stays: np.ndarray, to: dict[int, Any]
    ) -> None:
        """Of the hazards that read `days`. Those who change level in it spend half of it in the new one, on average."""
        for state, rows in clock.rows.items():
            for slot in clock.used if self.flows[state] else ():
                self._hazards(people, values, (state, slot), people[rows[slot]], stays[slot], self.tick / 2, to)
        for (state, slot), newcomers in self._settle_carried(people).items():
            self._hazards(people, values, (state, slot), newcomers, stays[slot], self.tick / 4, to)
        self._settle_carried(people)

    def _close(
        self,
        people: np.ndarray,
        values: Values,
        clock: Clock,
        day: float,
        spread: dict[int, Any],
        sharp: dict[int, Any],
    ) -> None:
        """At the end of a tick: end the fixed stays that are due, and make a cohort of those who came in it."""
        tick, fixed = self.tick, [timed for state in clock.rows for timed in self.exits[state] if timed.after]
        # People may also have come from another level, with a stay that is already over in this one.
        slots = clock.used if len(clock.rows) > 1 else clock.used[clock.sharp[clock.used]]
        stays = day - clock.since[slots]
        for _ in clock.rows if len(slots) else ():
            for timed in fixed:
                shortest = np.where(clock.sharp[slots], stays + tick / 4, stays - tick)[:, None]
                due = 1 - timed.survival(values, shortest).reshape(len(slots), -1)
                for index in np.flatnonzero(due.any(axis=1)):
                    arrivals = sharp if clock.sharp[slots[index]] else spread
                    self._exit(people, values, timed, slots[index], due[index], stays[index], arrivals)
            if not self._settle_carried(people):
                break
        clock.retire(people, day, tick)
        used, slot = clock.used, clock.slot_for(day - tick, False)
        for state, rows in clock.rows.items():
            newest = people[state] - sum(people[row] for row in rows[used])
            # The state and its cohorts are moved apart, so what is left between them may be rounding alone.
            people[rows[slot]] += np.where(newest > 1e-11 * people[state], newest, 0.0)
            self._hazards(people, values, (state, slot), people[rows[slot]], tick / 3, tick / 2, spread)
            for timed in self.exits[state]:
                share = 1 - np.ravel(timed.mean_survival(values, 0.0, tick))
                self._exit(people, values, timed, slot, share, tick / 2, spread)

    def _settle_carried(self, people: np.ndarray) -> dict[tuple[int, int], Any]:
        """Put those who have changed level in their cohorts there, and return them."""
        carried, self.carried = {key: some for key, some in self.carried.items() if some.any()}, {}
        for (state, slot), newcomers in carried.items():
            people[state] += newcomers
            people[self.by_state[state].rows[state][slot]] += newcomers
        return carried

    def _value(self, expr: Expr, values: Values, days: float) -> Any:
        """A number, or an array against (age group, cell)."""
        value = np.array(values(expr, self.names | {"days": days}), np.float64, ndmin=3, copy=None)
        return value.item() if value.size == 1 else self.grid.fields(value)

    def _hazards(
        self,
        people: np.ndarray,
        values: Values,
        where: tuple[int, int],
        cohort: np.ndarray,
        days: float,
        span: float,
        to: dict[int, Any],
    ) -> None:
        """A span of the hazards that read `days`, for a cohort or a part of one. `where` has its state and its slot."""
        state, slot = where
        if not (flows := self.flows[state]) or not cohort.any():
            return
        for condition in self.conditions[state]:
            value = self._value(condition.value, values, days)
            valid = (value >= condition.low) & (value <= condition.high)
            if not np.all(valid) and not (valid | (cohort <= 0)).all():
                raise self.contacts.invalid_rates(people, values, self.names["t"], days)
        hazards = [np.fmin(np.fmax(self._value(flow.hazard, values, days), 0), 1e300) for flow in flows]
        if np.any(total := sum(hazards)):
            exposed = cohort * (-np.expm1(-span * total) / np.maximum(total, 1e-300))
            for flow, hazard in zip(flows, hazards, strict=True):
                leavers = self._take(people, state, slot, exposed * hazard)
                self._send(leavers, state, slot, flow.target, flow.column, to)

    def _exit(
        self,
        people: np.ndarray,
        values: Values,
        timed: TimedExit,
        slot: int,
        share: np.ndarray,
        days: float,
        to: dict[int, Any],
    ) -> None:
        """Take a share of each age group in one cohort through a timed exit, to the arrivals `to` each state."""
        if not share.any():
            return
        state = timed.source
        leavers = self._take(people, state, slot, people[self.by_state[state].rows[state][slot]] * share[:, None])
        for (target, part), column in zip(timed.targets, timed.columns, strict=True):
            split = leavers if part is None else np.where(leavers > 0, leavers * self._value(part, values, days), 0)
            self._send(split, state, slot, target, column, to)

    def _take(self, people: np.ndarray, state: int, slot: int, leavers: np.ndarray) -> np.ndarray:
        row = self.by_state[state].rows[state][slot]
        people[row] = np.maximum(people[row] - leavers, 0)
        leavers = np.minimum(leavers, people[state])
        people[state] -= leavers
        return leavers

    def _send(
        self, leavers: np.ndarray, state: int, slot: int, target: int | None, column: int | None, to: dict[int, Any]
    ) -> None:
        if column is not None:
            self.taken[column] += leavers.sum(axis=1)
        if target is not None and self.model.keeps_stay(state, target):
            self.carried[target, slot] = self.carried.get((target, slot), 0.0) + leavers
        elif target is not None:
            to[target] = to.get(target, 0.0) + leavers
