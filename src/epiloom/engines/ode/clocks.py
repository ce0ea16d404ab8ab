"""Equations in which people grow older, or in which it matters how long they have been in a state.

Between ticks, the cohorts of `cohorts.Grid` follow the ordinary equations. Timed exits are taken in two parts, before
and after each tick's span, such that the time spent in a state is right: the scheme is of second order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.counted.equations import Equations
from epiloom.engines.counted.population import DAYS_A_YEAR, Population
from epiloom.engines.ode.cohorts import ENTERING, SHARP, Grid
from epiloom.engines.ode.engine import OdeEngine
from epiloom.jit import stays
from epiloom.scenario.expressions import Expr, tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move, Scenario


@dataclass(frozen=True)
class _Exit:
    """The shares of each cohort that take a timed exit, over (block, age cohort, slot, place, run)."""

    rule: stays.TimedExit
    before: np.ndarray
    after: np.ndarray
    punctual: np.ndarray  # of `after`: those whose fixed stay ends exactly at the tick


class ClockedEngine(OdeEngine):
    def __init__(self, scenario: Scenario, population: Population, batch: Batch, grid: Grid) -> None:
        self.grid = grid
        super().__init__(scenario, population, batch, grid)
        self.cells = self.y.reshape(*self.y.shape[:2], len(grid.ages), grid.slots, len(population.people), self.width)
        self.timed, self.rules = stays.timed_states(scenario.model), stays.timed_exits(scenario.model)
        self.exits: list[_Exit] = []
        self.day, self.birthdays, self.marks, self.opened = 0.0, 0, 0, False
        # Where hazards read `days`, a tick has two halves, so that no cohort's clock sits on a threshold.
        self.days_row = self.systems.layout.rules.row("days")
        self.halves = 2 if self.days_row >= 0 else 1
        self.taken = np.zeros((len(scenario.model.named), batch.runs, *population.people.shape))
        self.stride = 1
        self.steady_shares: dict[Expr, np.ndarray] = {}

    def first_counts(self) -> np.ndarray:
        grid = self.grid
        counts = super().first_counts() @ grid.evenly()
        cohorts = np.zeros((*counts.shape, grid.slots))
        cohorts[..., SHARP if grid.per_day else ENTERING] = counts
        return cohorts.reshape(*counts.shape[:3], -1)

    def overlap(self) -> np.ndarray:
        per_year = self.grid.per_year
        return self.grid.overlap(self.day / DAYS_A_YEAR - self.birthdays / per_year if per_year else 0.0)

    def by_group(self, counts: np.ndarray, overlap: np.ndarray) -> np.ndarray:
        by_age = np.ascontiguousarray(counts).reshape(*counts.shape[:3], len(overlap), self.grid.slots).sum(axis=4)
        return np.einsum("srpa,ag->srpg", by_age, overlap) if self.grid.per_year else by_age

    def counts(self) -> np.ndarray:
        return self.by_group(super().counts(), self.overlap())

    def move(self, move: Move, people: np.ndarray, day: int, number: int) -> None:
        counts, overlap, sources = super().counts().copy(), self.overlap(), list(move.sources)
        aimed = np.repeat(self.population.mask(move.aim) @ overlap.T, self.grid.slots, axis=1)
        # Of a cohort that is passing the oldest age, only the part still here counts.
        here = np.repeat(overlap.sum(axis=1), self.grid.slots)
        available = counts[sources] * aimed
        there = available.sum(axis=(0, 3))
        there = there.sum(axis=1, keepdims=True) if people.shape[1] == 1 else there
        taken = available * (np.minimum(people, there) / np.where(there > 0, there, 1))[:, :, None]
        taken = np.minimum(taken / np.where(here > 0, here, 1), counts[sources])
        counts[sources] -= taken
        moved = taken.sum(axis=0).reshape(*taken.shape[1:3], -1, self.grid.slots).sum(axis=3)
        counts[move.target, :, :, (SHARP if self.grid.per_day else ENTERING) :: self.grid.slots] += moved
        self.y[:, : self.states] = self.systems.lanes(counts)

    def advance(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        if values is not self.systems.values:
            self.systems.follow(values, self.day)
            self.steady_shares = {}
            self.exits = [self.timed_exit(rule, self.grid.by_cohort(values)) for rule in self.rules]
        for index, stop in enumerate(stops.tolist()):
            while self.day < stop:
                self.step_towards(stop, values)
            out[: self.states, :, index] = self.counts()
            out[self.states :, :, index] = self.taken
            self.taken[:] = 0

    def step_towards(self, stop: float, values: Values) -> None:
        grid = self.grid
        mark = (self.marks + 1) / (grid.per_day * self.halves) if grid.per_day else math.inf
        if grid.per_day and not self.opened:
            self.open()
        birthday = grid.birthday(self.birthdays)
        until = stop if stop < min(mark, birthday) + 1e-9 else min(mark, birthday)
        out = np.zeros((self.y.shape[1], self.batch.runs, 1, *self.systems.shape))
        super().advance(np.array([until]), values, out)
        self.day = until
        if until > mark - 1e-9:
            self.marks, self.opened = self.marks + 1, False
            if self.marks % self.halves == 0:
                self.tick()
        if len(self.taken):
            counted = out[self.states :, :, 0] + self.systems.unlaned(self.y[:, self.states :])
            self.y[:, self.states :] = 0
            self.taken += self.by_group(counted, self.overlap())
        if until > birthday - 1e-9:
            self.cells[:, :, 1:] = self.cells[:, :, :-1].copy()
            self.cells[:, :, 0] = 0
            self.birthdays += 1
        self.batch.reached(until)

    def open(self) -> None:
        """Begin a tick, or its second half."""
        grid, half = self.grid, self.marks % self.halves
        self.opened = True
        if self.days_row >= 0:
            elapsed = (half + 0.5) / (2 * grid.per_day)
            days = np.where(np.arange(grid.slots) == ENTERING, elapsed / 2, grid.stays + elapsed)
            lanes = np.broadcast_to(days[:, None, None], self.cells[:, 0].shape)
            self.systems.write(self.days_row, lanes.reshape(len(lanes), 1, -1))
        if half == 0:
            shares = self.shares()
            self.release([(timed.rule, self.take(timed.rule, timed.before), ENTERING) for timed in self.exits], shares)

    def tick(self) -> None:
        leavers, shares = [], self.shares()
        for timed in self.exits:
            gone = self.take(timed.rule, timed.after)
            leavers += [(timed.rule, gone * timed.punctual, SHARP), (timed.rule, gone * ~timed.punctual, ENTERING + 2)]
        for state in self.timed:
            slots = self.cells[:, state]
            oldest = slots[:, :, -2:].copy()
            slots[:, :, 2:] = slots[:, :, :-2].copy()
            slots[:, :, -2:] += oldest
            slots[:, :, :2] = 0
        self.release(leavers, shares)

    def take(self, rule: stays.TimedExit, share: np.ndarray) -> np.ndarray:
        gone = self.cells[:, rule.source] * share
        self.cells[:, rule.source] -= gone
        return gone

    def release(self, leavers: list[tuple[stays.TimedExit, np.ndarray, int]], shares: dict[Expr, np.ndarray]) -> None:
        for rule, gone, slot in leavers:
            if rule.column is not None:
                self.cells[:, self.states + rule.column] += gone
            for target, share in rule.targets:
                if target is not None:
                    self.cells[:, target, :, slot] += (gone if share is None else gone * shares[share]).sum(axis=2)

    def in_cells(self, value: Any) -> np.ndarray:
        spread = np.broadcast_to(value, (1, self.batch.runs, *self.systems.shape))
        return self.systems.lanes(spread).reshape(self.cells[:, 0].shape)

    def shares(self) -> dict[Expr, np.ndarray]:
        """The shares of the timed splits. They may read the people met, so they are worked out before anyone goes."""
        wanted = [share for rule in self.rules for _, share in rule.targets if share is not None]
        if not wanted or self.steady_shares:
            return self.steady_shares
        assert self.systems.values is not None
        grid, model, values = self.grid, self.scenario.model, self.grid.by_cohort(self.systems.values)
        if all(map(values.steady, wanted)):
            self.steady_shares = {share: self.in_cells(values(share)) for share in wanted}
            return self.steady_shares
        counts = self.counts()
        met = Equations(self.scenario, self.population, self.systems.values).names(self.day, counts)
        keys = (key for state in (*model.states, "N") for key in (state, tagged("total", state)))
        names: dict[str, Any] = {key: np.broadcast_to(met[key], counts.shape[1:])[..., grid.groups] for key in keys}
        stay = np.tile(grid.stays + 1 / grid.per_day, len(grid.ages))
        found: dict[Expr, np.ndarray] = {}
        for rule in self.rules:
            names |= {"t": self.day, "days": stay if rule.after is None else values(rule.after)}
            found |= {share: self.in_cells(values(share, names)) for _, share in rule.targets if share is not None}
        return found

    def timed_exit(self, rule: stays.TimedExit, values: Values) -> _Exit:
        grid = self.grid
        tick, stay = 1 / grid.per_day, np.tile(grid.stays, len(grid.ages))
        sharp = np.tile(np.arange(grid.slots) % 2 == SHARP, len(grid.ages))
        start = np.where(sharp, rule.survival(values, stay), rule.mean_survival(values, stay - tick / 2, tick))
        end = np.where(sharp, rule.survival(values, stay + tick), rule.mean_survival(values, stay + tick / 2, tick))
        start = np.where(stay <= 0, 1.0, start)
        during = np.where(sharp, rule.mean_survival(values, stay, tick), np.where(stay < 0, 1.0, (start + end) / 2))
        with np.errstate(all="ignore"):
            before = np.where(start > 0, np.clip(1 - during / start, 0, 1), 1.0)
            after = np.where(during > 0, np.clip(1 - end / during, 0, 1), 1.0)
        punctual = sharp & (before < 1e-9) & (rule.after is not None)
        return _Exit(rule, self.in_cells(before), self.in_cells(after), self.in_cells(punctual))
