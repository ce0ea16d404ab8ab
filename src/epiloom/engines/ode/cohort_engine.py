"""Cohort ODEs: the method of characteristics, for equations in which people age or their dwell time matters.

Between two ticks, the cohorts of `CohortGrid` follow the ordinary equations. At a tick they move on whole. Timed exits
are taken in two parts, before and after each tick's span, so that the time spent in a state is right: the scheme is of
second order in the tick.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.ode.cohorts import ENTERING, SHARP, CohortGrid
from epiloom.engines.ode.engine import OdeEngine
from epiloom.io.states import SavedState
from epiloom.model import dwell_times
from epiloom.model.equations import Equations
from epiloom.model.population import DAYS_A_YEAR, Population
from epiloom.model.transfers import share_taken
from epiloom.scenario.expressions import Expr
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario, Transfer

# Anybody who is still going round a loop of levels after so many timed exits at one instant goes on at the next.
_MOST_TURNS = 32


@dataclass(frozen=True)
class _Exit:
    """The shares of each cohort that take a timed exit, over (block, age cohort, slot, place, run)."""

    rule: dwell_times.TimedExit
    before: np.ndarray
    after: np.ndarray
    punctual: np.ndarray  # of `after`: those whose fixed stay ends exactly at the tick


class CohortOdeEngine(OdeEngine):
    """`cells` views the variables over (block, variable, age cohort, slot, place, run)."""

    def __init__(self, scenario: Scenario, population: Population, batch: Batch, grid: CohortGrid) -> None:
        self.grid = grid
        super().__init__(scenario, population, batch, grid)
        self.cells = self.y.reshape(*self.y.shape[:2], len(grid.ages), grid.slots, len(population.people), self.width)
        self.table = table = self.layout.compiled.table
        self.timed, self.rules = table.timed, table.exits
        self.dead = np.array(sorted(scenario.model.dead) if grid.per_year else [], int)
        self.exits: list[_Exit] = []
        self.day, self.birthdays, self.marks, self.opened = 0.0, 0, 0, False
        # Where hazards read `days`, a tick has two halves, so that no cohort's clock sits on a threshold.
        self.days_row = self.layout.compiled.rules.row("days")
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

    def offset(self, day: float) -> float:
        """By how many years the living are older, on a day, than the middle age of their cohort."""
        return day / DAYS_A_YEAR - self.birthdays / self.grid.per_year if self.grid.per_year else 0.0

    def overlaps(self) -> np.ndarray:
        """The share of each age cohort in each age group, over (state, age cohort, group). The living alone age."""
        overlaps = np.repeat(self.grid.overlap(self.offset(self.day))[None], self.states, axis=0)
        overlaps[~self.table.living] = self.grid.overlap(0.0)
        return overlaps

    def by_group(self, counts: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
        by_age = np.ascontiguousarray(counts).reshape(*counts.shape[:3], -1, self.grid.slots).sum(axis=4)
        return by_age @ overlaps[:, None] if self.grid.per_year else by_age

    def counts(self) -> np.ndarray:
        return self.by_group(self.people(), self.overlaps())

    def fix_ages_at_death(self, before: np.ndarray, day: float) -> None:
        """Put those who died around a day in the cohorts of their true age. `before` had the dead until then."""
        if len(self.dead):
            dead, shift = self.cells[:, self.dead], self.offset(day) * self.grid.per_year
            moved = abs(shift) * np.maximum((dead - before).sum(axis=3), 0)
            present = dead.sum(axis=3)
            moved = dead * (moved / np.where(present > 0, present, 1))[:, :, :, None]
            moved[:, :, -1 if shift > 0 else 0] = 0
            dead += np.roll(moved, 1 if shift > 0 else -1, axis=2) - moved
            # The last cohort is past the oldest age: its people had left the world.
            dead[:, :, -1] = 0
            self.cells[:, self.dead] = dead

    def move(self, move: Transfer, people: np.ndarray, day: int, number: int) -> None:
        counts, sources, slots, dead = self.people(), list(move.sources), self.grid.slots, self.cells[:, self.dead]
        overlaps = np.repeat(self.overlaps()[sources], slots, axis=1).swapaxes(1, 2)
        available = counts[sources] * (self.population.mask(move.aim) @ overlaps)[:, None]
        taken = available * share_taken(available.sum(axis=(0, 3)), people)[:, :, None]
        # Of a cohort that is passing the oldest age, only the part still here counts.
        here = overlaps.sum(axis=1)[:, None, None]
        taken = np.minimum(taken / np.where(here > 0, here, 1), counts[sources])
        counts[sources] -= taken
        if move.keeps_stay:
            counts[move.target] += taken.sum(axis=0)
        else:
            moved = taken.sum(axis=0).reshape(*taken.shape[1:3], -1, slots).sum(axis=3)
            counts[move.target, :, :, (SHARP if self.grid.per_day else ENTERING) :: slots] += moved
        self.set_people(counts)
        self.fix_ages_at_death(dead, day)

    def snapshot(self) -> dict[str, np.ndarray]:
        arrays, grid = super().snapshot(), self.grid
        arrays["people"] = arrays["people"].reshape(*arrays["people"].shape[:3], -1, grid.slots)
        clocks = np.array([self.birthdays, self.marks, self.opened], np.int64)
        return arrays | {"cohorts a year": np.array(grid.per_year), "ticks": np.array(grid.per_day), "clocks": clocks}

    def restore(self, saved: SavedState, day: float, values: Values) -> None:
        super().restore(saved, day, values)
        self.day, (self.birthdays, self.marks, self.opened) = day, saved.read("clocks", np.int64, (3,)).tolist()
        self.write_dwell_times()

    def saved_people(self, saved: SavedState) -> np.ndarray:
        shape = (self.batch.runs, self.states, self.layout.shape[0], len(self.grid.ages), None)
        by_slot = dwell_times.regrouped(np.moveaxis(saved.read("people", np.float64, shape), 4, 0), self.grid.slots)
        return by_slot.transpose(2, 1, 3, 4, 0).reshape(self.states, self.batch.runs, *self.layout.shape)

    def advance(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        if values is not self.layout.values:
            self.layout.follow(values, self.day)
            self.steady_shares = {}
            self.exits = self.timed_exits(self.grid.by_cohort(values))
        for index, stop in enumerate(stops.tolist()):
            while self.day < stop:
                self.step_towards(stop, values)
            out[: self.states, :, index] = self.counts()
            out[self.states :, :, index] = self.taken
            self.taken[:] = 0

    def step_towards(self, stop: float, values: Values) -> None:
        """Go on to the stop, to the next half or whole tick, or to the next shift of ages, whichever comes first."""
        grid = self.grid
        mark = (self.marks + 1) / (grid.per_day * self.halves) if grid.per_day else math.inf
        dead, start = self.cells[:, self.dead], self.day
        if grid.per_day and not self.opened:
            self.open()
        birthday = grid.birthday(self.birthdays)
        until = stop if stop < min(mark, birthday) + 1e-9 else min(mark, birthday)
        out = np.zeros((self.y.shape[1], self.batch.runs, 1, *self.layout.shape))
        super().advance(np.array([until]), values, out)
        self.day = until
        if until > mark - 1e-9:
            self.marks, self.opened = self.marks + 1, False
            if self.marks % self.halves == 0:
                self.tick()
        if len(self.taken):
            counted = out[self.states :, :, 0] + self.layout.unlaned(self.y[:, self.states :])
            self.y[:, self.states :] = 0
            self.taken += self.by_group(counted, grid.overlap(self.offset((start + until) / 2))[None])
        self.fix_ages_at_death(dead, (start + until) / 2)
        if until > birthday - 1e-9:
            for state in np.flatnonzero(self.table.living):
                self.cells[:, state, 1:] = self.cells[:, state, :-1].copy()
                self.cells[:, state, 0] = 0
            self.birthdays += 1
        self.batch.reached(until)

    def write_dwell_times(self) -> None:
        """Give the rates the value of `days` in each cohort, at the middle of this half of the tick."""
        grid, half = self.grid, self.marks % self.halves
        if self.days_row >= 0:
            elapsed = (half + 0.5) / (2 * grid.per_day)
            days = np.where(np.arange(grid.slots) == ENTERING, elapsed / 2, grid.stays + elapsed)
            lanes = np.broadcast_to(days[:, None, None], self.cells[:, 0].shape)
            self.layout.write(self.days_row, lanes.reshape(len(lanes), 1, -1))

    def open(self) -> None:
        """Begin a tick, or its second half."""
        self.opened = True
        self.write_dwell_times()
        if self.marks % self.halves == 0:
            shares = self.shares()
            gone = self.take_exits([timed.before for timed in self.exits], shares)
            self.release([(timed.rule, people, ENTERING) for timed, people in gone], shares)

    def tick(self) -> None:
        """End a tick: take the second part of the timed exits, and move every cohort on by one tick of dwell time."""
        leavers, shares = [], self.shares()
        for timed, gone in self.take_exits([timed.after for timed in self.exits], shares):
            leavers += [(timed.rule, gone * timed.punctual, SHARP), (timed.rule, gone * ~timed.punctual, ENTERING + 2)]
        for state in self.timed:
            slots = self.cells[:, state]
            oldest = slots[:, :, -2:].copy()
            slots[:, :, 2:] = slots[:, :, :-2].copy()
            slots[:, :, -2:] += oldest
            slots[:, :, :2] = 0
        self.release(leavers, shares)

    def take_exits(self, leaving: list[np.ndarray], shares: dict[Expr, np.ndarray]) -> list[tuple[_Exit, np.ndarray]]:
        """Take these shares of each cohort by each timed exit, and return the leavers.

        Those who only change level are put there, with their stay. If that is already over, they leave again.
        """
        found: list[tuple[_Exit, np.ndarray]] = []
        exits = self.exits
        for _ in range(_MOST_TURNS):
            turn = [(timed, self.take(timed.rule, share)) for timed, share in zip(exits, leaving, strict=True)]
            found, on_time = found + turn, []
            for timed, gone in turn:
                for target, share in timed.rule.targets:
                    if self.scenario.model.keeps_stay(timed.rule.source, target) and gone.any():
                        self.cells[:, target] += gone if share is None else gone * shares[share]
                        on_time.append(timed.punctual & (gone > 0))
            if not on_time:
                break
            leaving, punctual = [np.floor(share) for share in leaving], np.any(on_time, axis=0)
            exits = [replace(timed, punctual=punctual) for timed in exits]
        return found

    def take(self, rule: dwell_times.TimedExit, share: np.ndarray) -> np.ndarray:
        """Remove a share of each cohort from the source of an exit, and return those people."""
        gone = self.cells[:, rule.source] * share
        self.cells[:, rule.source] -= gone
        return gone

    def release(
        self, leavers: list[tuple[dwell_times.TimedExit, np.ndarray, int]], shares: dict[Expr, np.ndarray]
    ) -> None:
        """Count the leavers of each exit, and put those who start a stay in their targets, in the slot given."""
        for rule, gone, slot in leavers:
            for (target, share), column in zip(rule.targets, rule.columns, strict=True):
                part = gone if share is None else gone * shares[share]
                if column is not None:
                    self.cells[:, self.states + column] += part
                if target is not None and not self.scenario.model.keeps_stay(rule.source, target):
                    self.cells[:, target, :, slot] += part.sum(axis=2)

    def in_cells(self, value: Any) -> np.ndarray:
        spread = np.broadcast_to(value, (1, self.batch.runs, *self.layout.shape))
        return self.layout.lanes(spread).reshape(self.cells[:, 0].shape)

    def shares(self) -> dict[Expr, np.ndarray]:
        """The shares of the timed splits. They may read the people met, so they are worked out before anyone goes."""
        wanted = [share for rule in self.rules for _, share in rule.targets if share is not None]
        if not wanted or self.steady_shares:
            return self.steady_shares
        assert self.layout.values is not None
        grid, values = self.grid, self.grid.by_cohort(self.layout.values)
        if all(map(values.steady, wanted)):
            self.steady_shares = {share: self.in_cells(values(share)) for share in wanted}
            return self.steady_shares
        counts = self.counts()
        met = Equations(self.scenario, self.population, self.layout.values).names(self.day, counts)
        keys = self.table.read & self.table.counts.keys()
        names: dict[str, Any] = {key: np.broadcast_to(met[key], counts.shape[1:])[..., grid.groups] for key in keys}
        stay = np.tile(grid.stays + 1 / grid.per_day, len(grid.ages))
        found: dict[Expr, np.ndarray] = {}
        for rule in self.rules:
            names |= {"t": self.day, "days": stay if rule.after is None else values(rule.after)}
            found |= {share: self.in_cells(values(share, names)) for _, share in rule.targets if share is not None}
        return found

    def timed_exits(self, values: Values) -> list[_Exit]:
        """Each of `rules` under some values. Levels whose stays are alike have their shares worked out once."""
        alike = {(rule.law and rule.law.dist, *rule.settings): rule for rule in self.rules}
        exits = {key: self.timed_exit(rule, values) for key, rule in alike.items()}
        return [replace(exits[(rule.law and rule.law.dist, *rule.settings)], rule=rule) for rule in self.rules]

    def timed_exit(self, rule: dwell_times.TimedExit, values: Values) -> _Exit:
        """The shares that take an exit before and after a tick's span, from its survival function."""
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
