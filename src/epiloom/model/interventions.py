"""The intervention scheduler: which interventions are in force, where and when. It serves every engine."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from epiloom.errors import InputError
from epiloom.io.states import SavedState
from epiloom.scenario.expressions import Expr, tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Intervention, Scenario, Transfer


def window(rule: Intervention, values: Values) -> tuple[float, float]:
    """The days between which an intervention may be in force. The runs of a batch agree on them."""

    def day(expr: Expr | None, default: float) -> float:
        found = default if expr is None else float(np.max(values(expr)))
        if math.isnan(found):
            raise InputError(f'[[interventions]] "{rule.name}": a day is not a number.', rule.origin)
        return found

    start, end = day(rule.start, 0.0), day(rule.end, math.inf)
    return start, min(end, start + day(rule.lasts, math.inf)) if rule.when is None else end


def moments_within_days(scenario: Scenario, values: Values) -> dict[float, list[float]]:
    """The starts and ends of interventions that fall between two mornings, by the morning before."""
    found: dict[float, list[float]] = {}
    for moment in (moment for rule in scenario.interventions for moment in window(rule, values)):
        if 0 < moment < math.inf and moment % 1:
            found.setdefault(moment // 1, []).append(moment)
    return found


def later_that_day(scenario: Scenario, values: Values, day: float, moment: float) -> Values:
    """The values at a moment of a day, from those of its morning. Until the next, only the calendar changes them."""
    switches = list(values.switches) or [0.0] * len(scenario.interventions)
    for index, rule in enumerate(scenario.interventions):
        start, end = window(rule, values)
        begins = rule.when is None and day < start <= moment
        switches[index] = (1.0 if begins else switches[index]) * (moment < end)
    return values.under(switches)


class InterventionState:
    """Where one intervention has begun, and since when: over (run, place, 1) if it is local, else over (run, 1, 1)."""

    def __init__(self, rule: Intervention, values: Values, shape: tuple[int, int, int]) -> None:
        self.rule, self.watches = rule, rule.when is not None or rule.until is not None
        # With no condition to wait for, it has begun, and only its window holds it back.
        self.begun = np.full(shape, rule.when is None)
        self.since = np.zeros(shape)
        self.spent = np.zeros(shape, bool)
        self.follow(values)

    def follow(self, values: Values) -> None:
        """Take its dates and its length from these values."""
        self.values, (self.start, self.end) = values, window(self.rule, values)
        self.lasts = math.inf if self.rule.lasts is None else values(self.rule.lasts)
        if self.rule.when is None:
            self.since = np.full(self.since.shape, self.start)

    def open(self, day: float) -> bool:
        return self.start <= day < self.end

    def decide(self, day: float, names: dict[str, Any]) -> None:
        """End it and begin it, on a morning whose counts are `names`."""
        rule = self.rule
        holds = None if rule.when is None else np.not_equal(self.values(rule.when, names), 0)
        if holds is not None and rule.lasts is None and rule.until is None:
            over = ~holds
        else:
            over = day >= self.since + self.lasts - 1e-9
            if rule.until is not None:
                over = over | (np.not_equal(self.values(rule.until, names), 0) & (day > self.since))
        self.spent = self.spent | (self.begun & over & (not rule.repeat))
        self.begun = self.begun & ~over
        if holds is not None:
            begins = holds & ~self.begun & ~self.spent & (self.lasts > 0)
            self.since = np.where(begins, day, self.since)
            self.begun = self.begun | begins


class InterventionScheduler:
    """Decides the interventions of a batch of runs, and keeps the record of its decisions.

    `switches` has, for each intervention, where it is in force, and `values` the parameters that result. `timeline`
    has the switches from each day on which they changed.
    """

    def __init__(self, scenario: Scenario, values: Values, runs: int) -> None:
        self.scenario, self.unchanged, self.runs = scenario, values, runs
        self.places, self._living = scenario.shape[0], scenario.model.living
        self.policies = [
            InterventionState(rule, values, (runs, self.places if rule.local else 1, 1))
            for rule in scenario.interventions
        ]
        self.switches = [np.zeros_like(policy.begun) for policy in self.policies]
        self.timeline = [(0.0, self.switches)]
        self.values = self._for_all = values
        self._morning: dict[bool, dict[str, Any]] = {}
        watched = [part for rule in scenario.interventions for part in (rule.when, rule.until) if part]
        watched += [move.people for rule in scenario.interventions for move in rule.moves]
        self._read = frozenset[str]().union(*(expr.names for expr in watched))
        named = scenario.model.named
        self.reads_incidence = not self._read.isdisjoint((*named, *(tagged("cumulative", key) for key in named)))
        # How many took each named transition since the last morning, and since day 0, over (2, transition, run, place).
        self.incidence = np.zeros((2, len(named), runs, self.places if self.reads_incidence else 0, 1))

    def calendar(self) -> np.ndarray:
        """The days on which something may change: each `start` and `end`, and the mornings that matter."""
        last = self.scenario.run.days
        days = [np.zeros(1)]
        for policy in self.policies:
            ends = np.array([day for day in (policy.start, policy.end) if 0 <= day <= last])
            days += [ends, np.floor(ends)]
            if policy.watches or policy.rule.moves:
                first = math.ceil(min(max(policy.start, 0), last + 1)) - self.reads_incidence
                days.append(np.arange(max(first, 0), math.floor(max(min(policy.end, last), -1)) + 1.0))
        return np.unique(np.concatenate(days))

    def _names(self, day: float, counts: np.ndarray, local: bool) -> dict[str, Any]:
        """What conditions read this morning. `counts` is over (state, run, place, 1)."""
        if local in self._morning:
            return self._morning[local]
        model = self.scenario.model
        columns = dict(zip(model.states, counts, strict=True))
        if not self._read.isdisjoint(("N", tagged("total", "N"))):
            columns["N"] = counts[self._living].sum(axis=0)
        for key, yesterday, so_far in zip(model.named, *self.incidence, strict=True) if self.reads_incidence else ():
            columns[key], columns[tagged("cumulative", key)] = yesterday, so_far
        for key in {rule.name for rule in self.scenario.interventions if tagged("cumulative", rule.name) in self._read}:
            columns[tagged("cumulative", key)] = self.days_in_force(key, np.array([day])).swapaxes(1, 2)
        names: dict[str, Any] = {"t": day}
        for key, here in columns.items():
            whole = here.sum(axis=1, keepdims=True) if here.shape[1] > 1 else here
            names[key], names[tagged("total", key)] = here if local else whole, whole
        self._morning[local] = names
        return names

    def decide(self, day: float, counts: np.ndarray) -> None:
        """Bring `switches` and `values` up to a day of the calendar. Conditions are read on mornings alone."""
        self._morning.clear()
        switches = []
        for policy in self.policies:
            if policy.watches and policy.open(day) and day == math.floor(day):
                policy.decide(day, self._names(day, counts, policy.rule.local))
            switches.append(policy.begun & policy.open(day))
        if any((new != old).any() for new, old in zip(switches, self.switches, strict=True)):
            self.switches = switches
            self.timeline.append((day, switches))
            self._apply()

    def _apply(self) -> None:
        self.values = self._for_all = self.unchanged
        if self.scenario.parameters.changing:
            self.values = self.unchanged.under([_narrowed(on) for on in self.switches])
            self._for_all = self.everywhere(self.unchanged, self.switches)

    def follow(self, unchanged: Values) -> None:
        """Go on under other values of the parameters, with the same interventions in force."""
        self.unchanged = unchanged
        for policy in self.policies:
            policy.follow(unchanged)
        self._apply()

    def moves(self, day: float, counts: np.ndarray) -> Iterator[tuple[Transfer, np.ndarray, int]]:
        """This morning's moves, each with its people over (run, place or 1) and its number in the scenario."""
        number = 0
        for policy, on in zip(self.policies, self.switches, strict=True):
            rule = policy.rule
            for move in rule.moves:
                number += 1
                if day != math.floor(day) or not on.any():
                    continue
                values = self.values if rule.local else self._for_all
                people = np.where(on, values(move.people, self._names(day, counts, rule.local)), 0.0)[:, :, 0]
                if np.isnan(people).any():
                    message = f'[[interventions]] "{rule.name}": the people to move are not a number on day {day:g}.'
                    raise InputError(message, rule.origin)
                if (people > 0).any():
                    yield move, np.clip(people, 0, 2.0**62), number

    def everywhere(self, unchanged: Values, switches: list[np.ndarray]) -> Values:
        """Values for the world as a whole, on which no single place's intervention bears."""
        pairs = zip(self.policies, switches, strict=True)
        return unchanged.under([0.0 if p.rule.local and self.places > 1 else on * 1.0 for p, on in pairs])

    def _recorded(self, index: int) -> np.ndarray:
        """One intervention's switch along the timeline, over (run, entry, place or 1)."""
        return np.concatenate([switches[index] for _, switches in self.timeline], axis=2).swapaxes(1, 2)

    def switches_on(self, days: np.ndarray) -> list[np.ndarray]:
        """Where each intervention was in force on some days, over (run, day, place or 1)."""
        entries = np.searchsorted([day for day, _ in self.timeline], days, "right") - 1
        return [self._recorded(index)[:, entries] for index in range(len(self.policies))]

    def days_in_force(self, name: str, days: np.ndarray, anywhere: bool = False) -> np.ndarray:
        """How long the interventions of one name had been in force by some days, over (run, day, place or 1)."""
        on: Any = False
        for index, policy in enumerate(self.policies):
            on = on | self._recorded(index) if policy.rule.name == name else on
        on = on.any(axis=2, keepdims=True) if anywhere else on
        starts = np.array([day for day, _ in self.timeline])
        before = np.cumsum(np.roll(on, 1, axis=1) * np.diff(starts, prepend=0.0)[:, None], axis=1)
        entries = starts.searchsorted(days, "right") - 1
        return before[:, entries] + on[:, entries] * (days - starts[entries])[:, None]

    def copy(self) -> InterventionScheduler:
        """A scheduler whose decisions leave this one as it is."""
        other = copy.copy(self)
        other.policies, other.timeline, other._morning = list(map(copy.copy, self.policies)), list(self.timeline), {}
        return other

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that the scheduler remembers, as named arrays with the runs first."""
        arrays = {"days": np.array([day for day, _ in self.timeline]), "incidence": self.incidence.swapaxes(0, 2)}
        for index, policy in enumerate(self.policies):
            arrays |= {f"{index}/{key}": getattr(policy, key) for key in ("begun", "since", "spent")}
            arrays[f"{index}/in force"] = self._recorded(index)
        return arrays

    def restore(self, saved: SavedState) -> None:
        """Take up a `snapshot`."""
        saved.fill("incidence", self.incidence.swapaxes(0, 2))
        days, recorded = saved.read("days", np.float64, (None,)), []
        for index, policy in enumerate(self.policies):
            for key in ("begun", "since", "spent"):
                saved.fill(f"{index}/{key}", getattr(policy, key), signed=True)
            recorded.append(saved.read(f"{index}/in force", bool, (self.runs, len(days), policy.begun.shape[1])))
        self.timeline = [(day, [on[:, entry, :, None] for on in recorded]) for entry, day in enumerate(days.tolist())]
        self.switches = self.timeline[-1][1]
        self._apply()


def _narrowed(on: np.ndarray) -> Any:
    """A switch that is the same everywhere is a number, so that what it sets stays one number too."""
    return 1.0 if on.all() else 0.0 if not on.any() else on * 1.0
