"""Runs that take the same steps, laid side by side as the arrays that the kernels take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.engines.binomial import arrays, sampler
from epiloom.engines.binomial.arrays import FIRST_DUE, FIRST_SLOT, SLOTS, TICKS
from epiloom.engines.binomial.classes import Classes
from epiloom.engines.binomial.leaving import leave
from epiloom.engines.binomial.step import change_states
from epiloom.engines.counted.meeting import meeting_arguments
from epiloom.engines.counted.population import Population
from epiloom.engines.whole.engine import Journeys, of_runs
from epiloom.engines.whole.ways import Ways, distinct_stays, with_laws
from epiloom.jit.calls import address_of
from epiloom.jit.flows import varying_names
from epiloom.jit.rules import aligned, compile_rules
from epiloom.jit.source import LANES
from epiloom.scenario.expressions import tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Model


class Layout:
    """What depends on the model alone."""

    def __init__(self, model: Model) -> None:
        self.ways = ways = model.derived(Ways)
        self.named = len(model.named)
        self.rules = rules = compile_rules([*ways.weights, *ways.sound], varying_names(model, ageing=True))
        self.rows = np.array([[rules.row(tagged("total", k) if total else k) for k in ways.met] for total in (0, 1)])
        self.plan = arrays.Plan(
            rules.address, rules.first_result, rules.row("days"), ways.ends, ways.first, ways.first_exit,
            ways.first_share, ways.reads_days,
        )  # fmt: skip


@dataclass(frozen=True)
class Pace:
    steps: int  # in a day
    slots: tuple[int, ...]  # the cohorts of each state; 0 where the stay does not matter


class Block:
    """`runs` are places in the batch. Arrays for callers are over (row, class, place, run)."""

    def __init__(self, layout: Layout, population: Population, classes: Classes, runs: np.ndarray, pace: Pace) -> None:
        self.layout, self.population, self.classes, self.runs, self.pace = layout, population, classes, runs, pace
        ways, rules, (places, groups) = layout.ways, layout.rules, population.people.shape
        self.shape = (len(classes.groups), places, len(runs))
        self.size = size = int(np.prod(self.shape))
        rings = np.zeros((ways.states, 3), np.int64)
        rings[:, SLOTS] = pace.slots
        rings[:, FIRST_SLOT] = np.cumsum(pace.slots) - pace.slots
        self.people = arrays.People(
            aligned((ways.states, size)), aligned((sum(pace.slots), size)), rings, np.zeros((0, 0)),
            np.zeros((len(ways.exits), size), np.int64), aligned((ways.states, size)), aligned((layout.named, size)),
            np.zeros(3, np.int64),
        )  # fmt: skip
        room = aligned((2 * ways.states + 6, groups, places * len(runs)))
        self.feed = arrays.Feed(
            ways.living, np.flatnonzero(layout.rows[0, :-1] >= 0), layout.rows, rules.row("t"), classes.groups,
            room[: ways.states], room[ways.states : -5], room[-5:],
        )  # fmt: skip
        piece, most_ways = sampler.PIECE, np.diff([*ways.first, *ways.first_share]).max()
        self.work = arrays.Work(
            aligned((-(-size // LANES), *rules.table().shape)), rules.table(), aligned((rules.results, piece + 8)),
            aligned((most_ways + 1, piece + 8)), aligned((sampler.TABLE_SIZE,)), np.zeros((2, piece + 1), np.uint16),
            aligned((size,), np.uint64), np.zeros((3, piece), np.int64), aligned((piece,), np.uint64),
            aligned((piece,)),
        )  # fmt: skip
        shared = (layout.plan, self.people, self.work)
        self.plan = layout.plan._replace(
            leave=address_of(leave, *shared, 0, 0, 0.0, True), step=address_of(change_states, *shared, 0.0, 0.0, True)
        )
        self.values: Values | None = None
        self.meeting: tuple[Any, Any] = (None, None)
        self.journeys: Journeys | None = None
        self._laws: list[np.ndarray] = []

    def shaped(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(len(rows), *self.shape)

    def slots(self, state: int) -> np.ndarray:
        """The rows of `people.cohorts` that hold a state's cohorts, from the newest."""
        first, slots = self.people.rings[state, [FIRST_SLOT, SLOTS]]
        return first + (np.arange(slots) - self.people.marks[TICKS]) % max(slots, 1)

    def _fill(self, row: int, by_cell: Any) -> None:
        padded = np.zeros(len(self.work.tables) * LANES)
        padded[: self.size].reshape(self.shape).T[:] = by_cell
        self.work.tables[:, row] = padded.reshape(-1, LANES)

    def set_ages(self, ages: np.ndarray | None) -> None:
        if (row := self.layout.rules.row("age")) >= 0:
            self._fill(row, ages)

    def follow(self, values: Values, day: float, travels: bool) -> None:
        """Take up the values of the whole batch."""
        if values is self.values:
            return
        self.values, own, width = values, of_runs(values, self.runs), len(self.runs)
        layout, population, by_class = self.layout, self.population, self.classes.values(own)
        names = {key: self.classes.newcomers(shares) for key, shares in layout.ways.names(population).items()}
        for row, constant in enumerate(layout.rules.constants, layout.rules.first_constant):
            self._fill(row, by_class(constant, names))
        self.meeting = meeting_arguments(population, own, width, width, day)[0]
        self.journeys = Journeys(population, own, width, day) if travels else None
        laws: list[np.ndarray] = []
        for timed, numbers in zip(layout.ways.exits, self.shaped(self.people.laws), strict=True):
            distinct, which = distinct_stays(timed, by_class, self.shape[::-1])
            numbers[:] = which.T + sum(len(earlier) for earlier in laws)
            laws.append(distinct)
        if len(laws) != len(self._laws) or not all(map(np.array_equal, laws, self._laws)):
            self._follow_laws(laws, own)

    def _follow_laws(self, laws: list[np.ndarray], values: Values) -> None:
        self._laws, rings, chances = laws, self.people.rings, []
        stays = np.arange(max(self.pace.slots)) / self.pace.steps
        rings[:, FIRST_DUE] = rings[:, SLOTS]
        for timed, distinct in zip(self.layout.ways.exits, laws, strict=True):
            each, names = with_laws(timed, distinct)
            chances.append(np.pad(each.leaving(values, stays[:-1], stays[1:], names), ((0, 0), (1, 0))))
            rings[timed.source, FIRST_DUE] = np.flatnonzero(chances[-1].any(axis=0)).min(
                initial=rings[timed.source, FIRST_DUE]
            )
        self.people = self.people._replace(leaving=np.concatenate(chances))

    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """The state and the age group of each kind of `bins`."""
        states = np.repeat(np.arange(len(self.pace.slots)), np.maximum(self.pace.slots, 1))
        return np.repeat(states, self.shape[0]), np.tile(self.classes.groups, len(states))

    def entering(self, state: int) -> np.ndarray:
        """For each kind, the kind that it becomes when moved to a state in the morning."""
        rows = np.maximum(self.pace.slots, 1)
        row = rows[:state].sum() + (self.pace.slots[state] > 0)
        return np.tile(row * self.shape[0] + np.arange(self.shape[0]), rows.sum())

    def bins(self) -> np.ndarray:
        """Everyone, over (run, place, kind), where kinds are over (state and cohort, class)."""
        people = self.people
        rows = [people.cohorts[self.slots(s)] if n else people.counts[s : s + 1] for s, n in enumerate(self.pace.slots)]
        return np.concatenate(rows).reshape(-1, *self.shape[1:]).T

    def set_bins(self, bins: np.ndarray) -> None:
        rows, first = bins.T.reshape(-1, self.size), 0
        for state, slots in enumerate(self.pace.slots):
            own, first = rows[first : first + max(slots, 1)], first + max(slots, 1)
            self.people.counts[state] = own.sum(axis=0)
            if slots:
                self.people.cohorts[self.slots(state)] = own

    def adopt(self, other: Block) -> None:
        """Take over the runs that this block has in common with another, whose steps are multiples of its own."""
        _, here, there = np.intersect1d(self.runs, other.runs, return_indices=True)
        if not len(here):
            return
        for ours, theirs in ((self.people.counts, other.people.counts), (self.people.tallies, other.people.tallies)):
            self.shaped(ours)[..., here] = other.shaped(theirs)[..., there]
        cohorts, finer = self.shaped(self.people.cohorts), self.pace.steps // other.pace.steps
        for state in self.layout.ways.timed:
            slots = self.slots(state)
            for completed, slot in enumerate(other.slots(state)[1:]):
                target = cohorts[slots[min(completed * finer + 1, len(slots) - 1)]]
                target[..., here] += other.shaped(other.people.cohorts)[slot][..., there]
