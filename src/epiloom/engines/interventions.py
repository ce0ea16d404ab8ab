"""Which interventions are in force, where and when. This is the only copy, and it serves every engine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from epiloom.errors import InputError
from epiloom.scenario.expressions import Expr, tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Intervention, Move, Scenario


class _Policy:
    """One intervention's history, over (run, place, 1) if it is local, and else over (run, 1, 1)."""

    def __init__(self, rule: Intervention, values: Values, shape: tuple[int, int, int]) -> None:
        self.rule, self.values = rule, values
        self.start = self._day(rule.start, 0.0)
        self.end = self._day(rule.end, math.inf)
        self.lasts = math.inf if rule.lasts is None else values(rule.lasts)
        self.watches = rule.when is not None or rule.until is not None
        if rule.when is None:
            self.end = min(self.end, self.start + self._day(rule.lasts, math.inf))
        # With no condition to wait for, it has begun, and only its window holds it back.
        self.begun = np.full(shape, rule.when is None)
        self.since = np.full(shape, self.start)
        self.spent = np.zeros(shape, bool)

    def _day(self, expr: Expr | None, default: float) -> float:
        day = default if expr is None else float(np.max(self.values(expr)))
        if math.isnan(day):
            raise InputError(f'[[interventions]] "{self.rule.name}": a day is not a number.', self.rule.origin)
        return day

    def open(self, day: float) -> bool:
        return self.start <= day < self.end

    def decide(self, day: float, names: dict[str, Any]) -> None:
        rule = self.rule
        holds = None if rule.when is None else np.not_equal(self.values(rule.when, names), 0)
        if holds is not None and rule.lasts is None and rule.until is None:
            over = ~holds
        else:
            over = day >= self.since + self.lasts - 1e-9
            if rule.until is not None:
                over = over | (np.not_equal(self.values(rule.until, names), 0) & (day > self.since))
        self.spent |= self.begun & over & (not rule.repeat)
        self.begun = self.begun & ~over
        if holds is not None:
            begins = holds & ~self.begun & ~self.spent & (self.lasts > 0)
            self.since = np.where(begins, day, self.since)
            self.begun = self.begun | begins


class Government:
    """Decides the interventions of a batch, whose runs agree on each `start` and `end`, and on a scheduled `lasts`."""

    def __init__(self, scenario: Scenario, values: Values, runs: int) -> None:
        self.scenario, self.unchanged, self.runs = scenario, values, runs
        self.places, self._living = scenario.shape[0], scenario.model.living
        self.policies = [
            _Policy(rule, values, (runs, self.places if rule.local else 1, 1)) for rule in scenario.interventions
        ]
        self.switches = [np.zeros_like(policy.begun) for policy in self.policies]
        self.values = self._for_all = values
        self._morning: dict[bool, dict[str, Any]] = {}
        watched = [part for rule in scenario.interventions for part in (rule.when, rule.until) if part]
        watched += [move.people for rule in scenario.interventions for move in rule.moves]
        self._read = frozenset[str]().union(*(expr.names for expr in watched))
        self.reads_incidence = not self._read.isdisjoint(scenario.model.named)

    def calendar(self) -> np.ndarray:
        """The days on which something may change: every `start` and `end`, and each morning that is watched."""
        last = self.scenario.run.days
        days = [np.zeros(1)]
        for policy in self.policies:
            days.append(np.array([day for day in (policy.start, policy.end) if 0 <= day <= last]))
            if policy.watches or policy.rule.moves:
                first = math.ceil(min(max(policy.start, 0), last + 1)) - self.reads_incidence
                days.append(np.arange(max(first, 0), math.floor(max(min(policy.end, last), -1)) + 1.0))
        return np.unique(np.concatenate(days))

    def _names(self, day: float, counts: np.ndarray, local: bool) -> dict[str, Any]:
        """What expressions read. `counts` has the states, then yesterday's named transitions, over (run, place)."""
        if local in self._morning:
            return self._morning[local]
        model = self.scenario.model
        whole = counts.sum(axis=2, keepdims=True) if self.places > 1 else counts
        here = counts if local else whole
        names: dict[str, Any] = {"t": day}
        for index, column in enumerate((*model.states, *model.named)):
            names[column], names[tagged("total", column)] = here[index], whole[index]
        for key, among in (("N", here), (tagged("total", "N"), whole)):
            if key in self._read:
                names[key] = among[self._living].sum(axis=0)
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
            if self.scenario.parameters.changing:
                self.values = self.unchanged.under([_narrowed(on) for on in switches])
                self._for_all = self.everywhere(switches)

    def moves(self, day: float, counts: np.ndarray) -> Iterator[tuple[Move, np.ndarray, int]]:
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

    def everywhere(self, switches: list[np.ndarray]) -> Values:
        """Values for the world as a whole, on which no single place's intervention bears."""
        pairs = zip(self.policies, switches, strict=True)
        return self.unchanged.under([0.0 if p.rule.local and self.places > 1 else on * 1.0 for p, on in pairs])


def _narrowed(on: np.ndarray) -> Any:
    """A switch that is the same everywhere is a number, so that what it sets stays one number too."""
    return 1.0 if on.all() else 0.0 if not on.any() else on * 1.0
