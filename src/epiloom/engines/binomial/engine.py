"""Whole people in steps: in each, a binomial number leave every state."""

from __future__ import annotations

import math

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.binomial import step
from epiloom.engines.binomial.ageing import grow_older
from epiloom.engines.binomial.arrays import FAULTY_CELL, FAULTY_STAY, IDLE
from epiloom.engines.binomial.block import Block, Layout, Pace
from epiloom.engines.binomial.classes import Classes
from epiloom.engines.binomial.paces import Paces
from epiloom.engines.binomial.sampler import PIECE
from epiloom.engines.counted.population import Population
from epiloom.engines.memory import require_memory
from epiloom.engines.threads import in_slices
from epiloom.engines.whole.engine import MOST_PEOPLE, WholeEngine, flattened
from epiloom.errors import InputError
from epiloom.jit.flows import flows
from epiloom.jit.source import LANES
from epiloom.jit.vanishing import vanishes
from epiloom.scenario.expressions import tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move, Scenario

# Cells × steps in one call of a kernel, and below which a second thread costs more than it saves.
_CALL, _THREAD = 1e7, 2e4
_NO_ROWS = np.zeros(0, np.int64)


class BinomialEngine(WholeEngine):
    def __init__(self, scenario: Scenario, population: Population, batch: Batch) -> None:
        super().__init__(scenario, population, batch)
        self.layout, self.classes = scenario.model.derived(Layout), Classes(population)
        self.paces = Paces(scenario, population, batch, self.classes)
        self.ended, self.stepping, self.ageing = np.zeros(batch.runs), self.keys("steps"), self.keys("ageing")
        self.blocks = self._blocks()
        self.settled: dict[bytes, bool] = {}
        start = self.first_counts()
        if population.ageing:
            runs = range(batch.runs)
            start = np.stack([self.classes.spread(start[:, run], self.generator(run, "ages")) for run in runs], axis=1)
        for block in self.blocks:
            block.shaped(block.people.counts)[:] = start[:, block.runs].transpose(0, 3, 2, 1)
            for state in self.ways.timed:
                block.people.cohorts[block.slots(state)[1]] = block.people.counts[state]

    def _blocks(self) -> list[Block]:
        table, cells = self.paces.table(), len(self.classes.groups) * len(self.population.people)
        what = "[run] following each step of the stays, in every place and at every age,"
        remedy = "Take a longer step, or shorter stays."
        copies = 5 if self.travels or self.scenario.interventions else 1
        require_memory(8.0 * copies * cells * table[:, 1:].sum(), what, remedy, self.scenario.run.origins["step"])
        paces, which = (
            (table[:1], np.zeros(len(table)))
            if (table == table[0]).all()
            else np.unique(table, axis=0, return_inverse=True)
        )
        blocks = []
        for number, (steps, *slots) in enumerate(paces.tolist()):
            runs, pace = np.flatnonzero(which == number), Pace(steps, tuple(slots))
            # Few enough runs to stay in the cache, and for every thread to have some.
            width = min(max(PIECE // cells, 1) * (2 if cells > 8 else 1), -(-len(runs) // self.batch.threads))
            parts = (runs[first : first + width] for first in range(0, len(runs), width))
            blocks += [Block(self.layout, self.population, self.classes, part, pace) for part in parts]
        for block in blocks:
            block.set_ages(self.classes.ages(self.day) if self.population.ageing else self.batch.values.age)
        self.daily_work = sum(b.pace.steps * (b.size * (1 + sum(b.pace.slots) / 4) + 50) for b in blocks)
        return blocks

    def counts(self) -> np.ndarray:
        counts = np.empty((self.states, self.batch.runs, *self.population.people.shape), np.int64)
        firsts = self.classes.groups.searchsorted(np.arange(counts.shape[3]))
        for block in self.blocks:
            by_class = block.shaped(block.people.counts)
            by_group = np.add.reduceat(by_class, firsts, axis=1) if self.population.ageing else by_class
            counts[:, block.runs] = by_group.transpose(0, 3, 2, 1)
        return counts

    def last_infected(self) -> np.ndarray:
        return self.ended

    def _note_infected(self, block: Block) -> None:
        """Before anything but a step takes people away."""
        self.ended[block.runs[block.shaped(block.people.counts)[self.infected].any(axis=(0, 1, 2))]] = self.day

    def move(self, move: Move, people: np.ndarray, day: int, number: int) -> None:
        keys = self.keys(f"move/{number}/{day}")
        for block in self.blocks:
            self._note_infected(block)
            kinds = (*block.kinds(), block.entering(move.target))
            block.set_bins(self.take(move, keys[block.runs], block.bins(), kinds, people[block.runs]))

    def advance(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        flat, (columns, runs, rows, places) = flattened(out)
        done, nightly = 0, self.travels or bool(self.population.ageing)
        while done < len(stops):
            at = np.array([done * rows, columns, runs, places, out.shape[3], rows])
            if "t" in self.ways.read and not nightly and self._settled():
                self.day = float(stops[-1])  # all that is left is to record
                self._live(self.day, stops[done:], False, flat, at)
                return
            if self.day == math.floor(self.day) and self.paces.review(values, self.day):
                old, self.blocks = self.blocks, self._blocks()
                for block in self.blocks:
                    for other in old:
                        block.adopt(other)
            for block in self.blocks:
                block.follow(values, self.day, self.travels)
            days = 1 if nightly or self.paces.stale(values) else max(int(_CALL / self.daily_work), 1)
            until = min(math.floor(self.day) + float(days), float(stops[-1]))
            last = int(stops.searchsorted(until, "right"))
            self._live(until, stops[done:last], nightly and until == math.floor(until), flat, at)
            done = last
            self.batch.reached(until)

    def _settled(self) -> bool:
        """Whether nothing can ever happen again. The kernel sees that by itself, unless rates change with time."""
        present = np.any([block.people.counts.any(axis=1) for block in self.blocks], axis=0)
        if present.tobytes() not in self.settled:
            model, there = self.scenario.model, [None, *np.flatnonzero(present)]
            absent = {
                key
                for state, own in enumerate(model.states)
                if not present[state]
                for key in (own, tagged("total", own))
            }
            self.settled[present.tobytes()] = (
                not any(rule.moves for rule in self.scenario.interventions)
                and not any(timed.source in there for timed in self.ways.exits)
                and all(
                    vanishes(flow.hazard, absent, self.batch.values) for flow in flows(model) if flow.source in there
                )
            )
        return self.settled[present.tobytes()]

    def _live(self, until: float, stops: np.ndarray, night: bool, flat: np.ndarray, at: np.ndarray) -> None:
        """Go on to `until`, and record the stops on the way. With `night`, people then travel and age."""
        start, self.day = self.day, until
        is_row = len(stops) > 0 and stops[-1] == until
        # A row at the end of a day waits for the night.
        recorded = np.array(stops[:-1] if night and is_row else stops)
        keys = self.keys(f"travel/{until}") if night and self.travels else None

        def work(first: int, last: int) -> None:
            for block in self.blocks[first:last]:
                where = at.copy()
                if len(recorded):
                    self._steps(block, start, recorded, flat, where)
                if night or not is_row:
                    self._steps(block, recorded[-1] if len(recorded) else start, np.array([until]), _NO_ROWS, where)
                if night:
                    self._night(block, keys)
                if night and is_row:
                    self._steps(block, until, np.array([until]), flat, where)

        worth_it = self.daily_work * (until - start) * (10 if night else 1) > _THREAD
        in_slices(work, len(self.blocks), self.batch.threads if worth_it else 1)

    def _steps(self, block: Block, start: float, stops: np.ndarray, flat: np.ndarray, at: np.ndarray) -> None:
        ended = self.ended[block.runs]
        outcome, day = step.advance(
            block.plan, block.feed, *block.meeting, block.people, block.work, self.stepping[block.runs],
            np.flatnonzero(self.infected), ended, block.pace.steps, start, stops, block.runs, flat, at,
        )  # fmt: skip
        self.ended[block.runs] = ended
        if outcome >= 0:
            raise self._complaint(block, outcome, day)
        if outcome != IDLE and self.ways.first[-1] > self.ways.first[-2] and block.people.counts.max() > MOST_PEOPLE:
            raise InputError(
                f"[model] arrivals take a state past {MOST_PEOPLE:.0e} people by day {stops[-1]:g}, which is too many "
                'to count one by one. Lower their rate, or take method = "ode".',
                self.scenario.run.origins["method"],
            )

    def _night(self, block: Block, keys: np.ndarray | None) -> None:
        if keys is not None and block.journeys:
            bins = block.bins()
            block.journeys.make(keys[block.runs], bins, self.ways.living[block.kinds()[0]], self.day, None)
            block.set_bins(bins)
        if self.population.ageing:
            self._note_infected(block)
            lanes = block.size // block.shape[0]
            for moment, chance in self.classes.birthdays(self.day):
                grow_older(block.people, self.ways.living, lanes, self.ageing[block.runs], moment, chance)
            block.set_ages(self.classes.ages(self.day))

    def _complaint(self, block: Block, state: int, day: float) -> InputError:
        assert block.values is not None
        cell, stay = block.people.marks[[FAULTY_CELL, FAULTY_STAY]]
        met = dict(zip(self.layout.rules.inputs, block.work.tables[cell // LANES, :, cell % LANES], strict=False))
        met |= {"days": max(stay, 0.5) / block.pace.steps} if "days" in met else {}
        return self.unsound(block.values, block.runs[cell % len(block.runs)], [state], met, day)
