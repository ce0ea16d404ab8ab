"""Transitions in every cell, with nobody moving. Each chunk of cells takes steps of its own length."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epiloom.engines.map import stencil
from epiloom.engines.map.meeting import Meeting
from epiloom.engines.map.terrain import BLOCK, CHUNK, NOBODY, on_grid
from epiloom.engines.map.transitions import (
    BROKEN,
    FIRST_SCALAR,
    PER_AREA,
    RAMP,
    RAMP_RATE,
    STEP,
    TIME,
    TOLERANCE,
    Transitions,
)
from epiloom.engines.threads import in_slices
from epiloom.errors import InputError
from epiloom.jit.calls import inlined, inner
from epiloom.jit.eights import fused, if_below, largest, load, prefetch, splat, store, summed
from epiloom.jit.intrinsics import call_rules
from epiloom.jit.kernels import kernel
from epiloom.jit.rules import aligned
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Model

DONE, UNSOUND, STIFF, TOO_FAST, PAUSED = range(5)
# With a hazard times a span above this, explicit steps that stability holds back give way to the stiff ones.
_STIFF_FROM = 16.0
_CHUNKS_FOR_A_THREAD = 256
# Steps after which a kernel comes back, for Ctrl-C.
_PATIENCE = 200_000


class _Plan(NamedTuple):
    explicit: int
    stiff: int  # 0 until it is needed
    chunks: np.ndarray
    fields: np.ndarray
    owners: np.ndarray  # for each row of the people past the states, the variable with the share that is left of it
    states: int
    first_counter: int
    first_field: int
    start: int  # then `end`, `slope`, `spare` and `error`, each as many rows on as there are variables
    variables: int


@inner
def _copy(source: np.ndarray, at: int, target: np.ndarray, to: int) -> None:
    for lane in range(0, CHUNK, BLOCK):
        store(target, to + lane, load(source, at + lane))


@inner
def _most(table: np.ndarray, row: int) -> float:
    most = splat(0.0)
    for lane in range(0, CHUNK, BLOCK):
        value = load(table, row * CHUNK + lane)
        most = if_below(most, value, value, most)
    return largest(most)


@inlined
def _fill(plan: _Plan, table: np.ndarray, people: np.ndarray, cell: int) -> None:
    size = people.shape[1]
    for field in range(len(plan.fields)):
        _copy(plan.fields, field * size + cell, table, (plan.first_field + field) * CHUNK)
    for state in range(plan.states):
        _copy(people, state * size + cell, table, (plan.start + state) * CHUNK)
    for lane in range((plan.start + plan.states) * CHUNK, (plan.start + plan.variables) * CHUNK, BLOCK):
        store(table, lane, splat(1.0 if lane < (plan.start + plan.first_counter) * CHUNK else 0.0))


@inlined
def _unload(
    plan: _Plan, table: np.ndarray, row: int, people: np.ndarray, out: np.ndarray, cell: int, tally: np.ndarray
) -> None:
    """Write out the variables from `row` on. `tally` gets the counters, then each state's absolute change."""
    size, zero, counters = people.shape[1], splat(0.0), plan.variables - plan.first_counter
    for state in range(plan.states):
        change = zero
        for lane in range(0, CHUNK, BLOCK):
            value = load(table, (row + state) * CHUNK + lane)
            gap = value - load(people, state * size + cell + lane)
            change = change + if_below(gap, zero, zero - gap, gap)
            store(out, state * size + cell + lane, value)
        tally[counters + state] = summed(change)
    for index in range(len(plan.owners)):
        at, left = (plan.states + index) * size + cell, (row + plan.owners[index]) * CHUNK
        for lane in range(0, CHUNK, BLOCK):
            store(out, at + lane, fused(load(people, at + lane), load(table, left + lane), zero))
    for counter in range(counters):
        total = zero
        for lane in range(0, CHUNK, BLOCK):
            total = total + load(table, (row + plan.first_counter + counter) * CHUNK + lane)
        tally[counter] = summed(total)


@kernel(bare=True)
def _react(
    plan: _Plan,
    table: np.ndarray,
    people: np.ndarray,
    out: np.ndarray,
    day: float,
    span: float,
    paces: np.ndarray,
    tallies: np.ndarray,
    first: int,
    last: int,
) -> tuple[int, int]:
    """How it ended, and at which chunk. With a span of 0, `out` gets the slopes.

    `paces` has the step that each chunk last took, negative where it was a stiff one.
    """
    start, variables, patience = plan.start, plan.variables, _PATIENCE
    end, verdicts, zero, nobody = start + variables, start + 4 * variables, splat(0.0), splat(NOBODY)
    for chunk in range(first, last):
        if patience < 0:
            return PAUSED, chunk
        _fill(plan, table, people, plan.chunks[chunk])
        # The processor would not fetch the next chunk by itself while it works on this one.
        for state in range(plan.states):
            upcoming = state * people.shape[1] + plan.chunks[min(chunk + 1, last - 1)]
            for lane in range(0, CHUNK, BLOCK):
                prefetch(people, upcoming + lane)
                prefetch(out, upcoming + lane)
        done, pace, stiff = 0.0, abs(paces[chunk]), paces[chunk] < 0
        while True:
            left = span - done
            step = left / max(np.ceil(left / pace - 0.05), 1.0)
            table[0, STEP], table[0, TIME], table[0, RAMP] = step, day + done, done * table[0, RAMP_RATE]
            call_rules(plan.stiff if stiff else plan.explicit, table, 1 if span == 0 else 3 if stiff else 5)
            patience -= 1
            error = _most(table, verdicts)
            if error == BROKEN:
                return UNSOUND, chunk
            if span == 0:
                break
            hazard = _most(table, verdicts + 1) if stiff or error > 1.0 or step < span else 0.0
            if error <= 1.0:
                for lane in range(0, variables * CHUNK, BLOCK):
                    value = load(table, end * CHUNK + lane)
                    store(table, start * CHUNK + lane, if_below(value, nobody, zero, value))
                done += step
            if patience < -100 * _PATIENCE or (error > 1.0 and step < 1e-13 * max(day, 1e-3)):
                return TOO_FAST, chunk
            growth = min(max(0.8 / math.sqrt(math.sqrt(error)), 0.1), 5.0)
            pace = max(step * growth, pace if growth > 1.0 else 0.0)
            if hazard * span <= _STIFF_FROM:
                stiff = False
            elif not stiff and hazard * step > 1.0 and (error <= 1.0 or hazard * span > 64 * _STIFF_FROM):
                if plan.stiff == 0:
                    return STIFF, chunk
                stiff = True
            if error <= 1.0 and step == left:
                paces[chunk] = -pace if stiff else pace
                break
        _unload(plan, table, end + variables if span == 0 else start, people, out, plan.chunks[chunk], tallies[chunk])
    return DONE, last


def _local(model: Model) -> Transitions:
    return Transitions(model, spills=False)


def _spilling(model: Model) -> Transitions:
    return Transitions(model, spills=True)


class Reaction:
    """`owners` has, for each row of the people past the states, the timed state of which it follows a part."""

    def __init__(self, meeting: Meeting, owners: list[int], threads: int, poll: Callable[[], None]) -> None:
        self.meeting, self.scenario, self.poll = meeting, meeting.scenario, poll
        model, self.grid = self.scenario.model, meeting.terrain.grid
        self.code = code = model.derived(_spilling if meeting.terrain.spill else _local)
        chunks = self.grid.chunks
        self.threads = max(min(threads, len(chunks) // _CHUNKS_FOR_A_THREAD), 1)
        self.tables = aligned((self.threads, code.rows, CHUNK))
        self.scalars = self.tables.reshape(self.threads, -1)
        self.scalars[:, TOLERANCE], self.scalars[:, PER_AREA] = self.scenario.run.tolerance, 1 / self.grid.area
        self.fields = aligned((code.fields, self.grid.size))
        shares = np.array([code.states + code.timed.index(state) for state in owners], np.int64)
        self.plan = _Plan(
            code.explicit, 0, chunks, self.fields, shares, code.states, code.first_counter, code.first_field,
            code.start, code.variables,
        )  # fmt: skip
        self.paces = np.ones(len(chunks))
        self.tallies = np.zeros((len(chunks), len(model.named) + code.states))
        # Whether people meet others outside their cell.
        self.coupled = bool(code.totals or code.spilt)
        self.reads_time = "t" in code.program.inputs
        self.values: Values | None = None
        self.spill = 0.0

    def follow(self, values: Values, day: float) -> None:
        if values is self.values:
            return
        self.values, code, constants = values, self.code, self.code.program.constants
        self.scalars[:, FIRST_SCALAR : code.first_total] = [on_grid(values(constants[k])) for k in code.plain]
        for field, k in zip(self.fields, code.placed, strict=False):
            field[:] = self.grid.field(on_grid(values(constants[k], self.meeting.places)))
        if code.spilt:
            self.spill = self.meeting.terrain.spill_share(values, day)
            self.fields[len(code.placed)] = self.meeting.at_home(self.spill)

    def look_around(self, people: np.ndarray, when: int) -> None:
        """Note whom people meet outside their cell: at the start of a span (0), or at its end (1)."""
        code, weights = self.code, self.meeting.weights
        for index, key in enumerate(code.spilt, len(code.placed) + 1 + when * len(code.spilt)):
            stencil.add_sides(people, weights(key) * self.spill, self.grid.stride, self.fields[index])
        for index, key in enumerate(code.totals, code.first_total + when * len(code.totals)):
            self.scalars[:, index] = self.meeting.total(people, key)

    def advance(self, people: np.ndarray, out: np.ndarray, day: float, span: float) -> np.ndarray:
        """Fill `out`. Return how many took each named transition, and then each state's absolute change."""
        if self.coupled:
            # Those met elsewhere are first held still, and then follow a line to where that trial left them.
            self.look_around(people, 0)
            self._run(people, out, day, span, 0.0)
            self.look_around(out, 1)
        return self._run(people, out, day, span, 1 / span)

    def slope(self, people: np.ndarray, out: np.ndarray, day: float, look: bool = True) -> np.ndarray:
        """Fill `out` with the change in a day at the present pace, and return that of the named transitions."""
        if look:
            self.look_around(people, 0)
        return self._run(people, out, day, 0.0, 0.0)[: len(self.scenario.model.named)]

    def _run(self, people: np.ndarray, out: np.ndarray, day: float, span: float, ramp: float) -> np.ndarray:
        self.scalars[:, RAMP_RATE] = ramp
        edges = [len(self.paces) * part // self.threads for part in range(self.threads + 1)]
        reached = edges[:-1]

        def work(part: int, _: int) -> Any:
            arguments = (self.plan, self.tables[part], people, out, float(day), span, self.paces, self.tallies)
            status, reached[part] = _react(*arguments, reached[part], edges[part + 1])
            return status

        while any(statuses := in_slices(work, self.threads, self.threads)):
            part, status = next((part, status) for part, status in enumerate(statuses) if status)
            if status in (UNSOUND, TOO_FAST):
                raise self._complaint(status, self.tables[part], people, int(self.plan.chunks[reached[part]]))
            if STIFF in statuses:
                self.plan = self.plan._replace(stiff=self.code.stiff)
            self.poll()
        return np.einsum("ij->j", self.tallies)

    def _complaint(self, status: int, table: np.ndarray, people: np.ndarray, cell: int) -> InputError:
        assert self.values is not None
        code, day = self.code, float(table[0, TIME])
        now = people[: code.states].copy()
        now[:, cell : cell + CHUNK] = table[code.start : code.start + code.states]
        if status == UNSOUND:
            return self.meeting.complaint(now, self.values, day + 1e-10 * table[0, STEP])
        return InputError(
            f"[model] the equations cannot be followed past day {day:g}: a rate or a count grows without bound, "
            "or swings too fast.",
            self.scenario.tree.origin,
        )
