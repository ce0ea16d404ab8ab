"""Differential equations for a counted population."""

from __future__ import annotations

import math

import numpy as np

from epiloom.engines.base import Batch, Engine
from epiloom.engines.counted.meeting import in_blocks
from epiloom.engines.counted.moves import move_in_proportion
from epiloom.engines.counted.population import Population
from epiloom.engines.ode import MAX_UNKNOWNS, control, explicit
from epiloom.engines.ode.cohorts import Grid
from epiloom.engines.ode.derivative import derivative
from epiloom.engines.ode.systems import Systems
from epiloom.engines.ode.tableaus import TABLEAUS
from epiloom.engines.seeding import seed_bins
from epiloom.engines.threads import in_slices
from epiloom.errors import InputError
from epiloom.jit.rules import aligned
from epiloom.jit.source import LANES
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move, Scenario

DEFAULT_STEP = 0.1
# A rate that is written in terms of t is looked at several times a day, so that a brief pulse is seen.
_STEP_UNDER_A_CLOCK = 0.5


def block_width(population: Population, runs: int) -> int:
    """Runs go side by side only while places and groups leave vector lanes idle."""
    return min(runs, max(LANES // len(population.people), 1))


class OdeEngine(Engine):
    """Explicit steps: error-controlled, or fixed. A run that proves stiff goes on with an implicit solver."""

    def __init__(self, scenario: Scenario, population: Population, batch: Batch, grid: Grid | None = None) -> None:
        self.scenario, self.population, self.batch = scenario, population, batch
        model, run = scenario.model, scenario.run
        self.states, self.width = len(model.states), block_width(population, batch.runs)
        self.systems = systems = Systems(scenario, population, batch.runs, self.width, grid)
        start = self.first_counts()
        self.y = aligned((systems.blocks, self.states + len(model.named), systems.size))
        self.y[:, : self.states] = systems.lanes(start)
        self.days, self.steps, self.floors = np.zeros((3, systems.blocks, self.width))
        self.status = np.zeros((systems.blocks, self.width), np.int64)
        # Small counts matter, since an epidemic grows from them: errors are relative down to far below the seeds.
        sizes = start.sum(axis=(2, 3))
        smallest = np.where(sizes > 0, sizes, np.maximum(sizes.max(axis=0), 1e-6)).min(axis=0)
        self.floors[:] = in_blocks(1e-6 * smallest, self.width)
        self.unknowns = self.y[0].size // self.width
        self.patience = control.STIFF_STEPS * (1 if self.unknowns <= MAX_UNKNOWNS else 30)
        self.adaptive = run.solver == "auto"
        freest = _STEP_UNDER_A_CLOCK if systems.layout.rules.row("t") >= 0 else math.inf
        self.longest = run.step or (freest if self.adaptive else DEFAULT_STEP)
        self.steps[:] = min(0.1, self.longest) if self.adaptive else self.longest
        self.tolerance = run.tolerance if self.adaptive else 1e-8
        work = self.y.size * max(run.every / min(self.longest, 1.0), 1.0)
        self.stride = max(int(2e7 / work), 1)

    def first_counts(self) -> np.ndarray:
        population = self.population
        return seed_bins(self.scenario, self.batch.values, population.people, self.batch.runs, population.mask)

    def counts(self) -> np.ndarray:
        return self.systems.unlaned(self.y[:, : self.states])

    def move(self, move: Move, people: np.ndarray, day: int, number: int) -> None:
        counts = self.counts().copy()
        move_in_proportion(counts, move, people, self.population.mask(move.aim))
        self.y[:, : self.states] = self.systems.lanes(counts)

    def advance(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        self.systems.follow(values, float(self.days[0, 0]))
        in_slices(lambda first, last: self.take_steps(first, last, stops, out), self.systems.blocks, self.batch.threads)
        for run in np.flatnonzero(self.status.ravel()[: self.batch.runs]).tolist():
            self.rescue(run, stops, out[:, run])

    def take_steps(self, first: int, last: int, stops: np.ndarray, out: np.ndarray) -> None:
        """Take some of the blocks to each stop, as far as explicit steps can."""
        width, shape, tableau = self.width, self.y.shape[1:], TABLEAUS[self.scenario.run.solver]
        scratch = explicit.Scratch(
            aligned((len(tableau.times) + 2, *shape)), aligned(shape), aligned((4, shape[1])), aligned((6, width))
        )
        for index in range(first, last):
            lasting = (array[index] for array in (self.y, self.days, self.steps, self.floors, self.status))
            block = explicit.Block._make((*lasting, self.patience))
            rows = out[:, index * width : (index + 1) * width]
            explicit.advance(
                *self.systems.arguments[index], tableau, self.tolerance, self.longest, block, scratch, stops, rows
            )

    def slope(self, run: int, day: float, y: np.ndarray) -> np.ndarray:
        """The derivative of one run, for a solver written in Python. `y` is flat, over (variable, group, place)."""
        block, lane = divmod(run, self.width)
        trial, change = self.y[block].copy(), np.empty(self.y.shape[1:])
        trial[:, lane :: self.width] = y.reshape(len(trial), -1)
        derivative(*self.systems.arguments[block], np.full(self.width, float(day)), trial, change)
        return change[:, lane :: self.width].ravel()

    def state(self, run: int) -> np.ndarray:
        """A view of one run's variables, over (variable, group and place)."""
        return self.y[run // self.width, :, run % self.width :: self.width]

    def require_bounded(self, run: int, day: float) -> None:
        if self.state(run).max() > 1e250:
            raise InputError(f"[model] the counts grow without bound by day {day:.4g}.", self.scenario.tree.origin)

    def require_sound(self, run: int, day: float) -> None:
        self.slope(run, day, self.state(run))
        sound = self.systems.tables[run // self.width, :, -1].ravel()[: self.systems.size]
        if not sound[run % self.width :: self.width].all():
            raise self.systems.complaint(run, day)

    def record(self, run: int, row: np.ndarray) -> None:
        """Write a run's variables to a row over (variable, place, group), and start its counters again."""
        state = self.state(run)
        row[:] = np.maximum(state, 0).reshape(len(row), row.shape[2], row.shape[1]).transpose(0, 2, 1)
        state[self.states :] = 0

    def rescue(self, run: int, stops: np.ndarray, out: np.ndarray) -> None:
        """Finish a run that the explicit kernel gave up, or say why nobody can."""
        status, day = self.status.flat[run], float(self.days.flat[run])
        self.require_bounded(run, day)
        if status == control.STIFF and self.unknowns > MAX_UNKNOWNS:
            raise InputError(
                f"[model] on day {day:g} a rate is too fast for so many places, ages or stays: above about 300,000 "
                "a day. Make it slower: an event that takes a minute is as sudden as one that takes less.",
                self.scenario.tree.origin,
            )
        if status == control.STIFF:
            from epiloom.engines.ode.stiff import finish_stiff

            finish_stiff(self, run, stops, out)
        elif status == control.UNSOUND:
            for moment in (day, day * (1 - 1e-15), day + 1e-15 * max(day, stops[-1])):
                self.require_sound(run, moment)
        else:
            raise self.too_long(run, day)

    def too_long(self, run: int, day: float) -> InputError:
        state = self.state(run)[: self.states]
        change = self.slope(run, day, self.state(run)).reshape(-1, state.shape[1])[: self.states]
        with np.errstate(all="ignore"):
            lasts = np.where((change < 0) & (state > 0), state / -change, np.inf)
        emptied = self.scenario.model.states[int(lasts.argmin()) // state.shape[1]]
        advice = f"under {lasts.min():.2g}" if lasts.min() < self.longest else "shorter"
        return InputError(
            f'[run] step = {self.longest:g} is too long for "{self.scenario.run.solver}": it would make {emptied} '
            f'negative on day {day:g}. Take a step {advice}, or solver = "auto".',
            self.scenario.run.origins["step"],
        )
