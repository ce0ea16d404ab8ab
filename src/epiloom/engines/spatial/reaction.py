"""The reaction term: transitions in every cell, with nobody moving. Each chunk of cells has its own step control."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epiloom.engines.spatial import stencil
from epiloom.engines.spatial.force_of_infection import LocalContacts
from epiloom.engines.spatial.reaction_steps import (
    BROKEN,
    FIRST_SCALAR,
    PER_AREA,
    RAMP,
    RAMP_RATE,
    STEP,
    TIME,
    TOLERANCE,
    ReactionSteps,
)
from epiloom.engines.spatial.terrain import BLOCK, CHUNK, NOBODY, on_grid
from epiloom.engines.threads import in_slices
from epiloom.errors import InputError
from epiloom.jit.calls import inlined, inner
from epiloom.jit.intrinsics import call_rules
from epiloom.jit.kernels import kernel
from epiloom.jit.rules import aligned
from epiloom.jit.simd_floats import fused, if_below, largest, load, prefetch, splat, store, summed
from epiloom.scenario.disease import Model
from epiloom.scenario.parameters import Values

DONE, INVALID, STIFF, TOO_FAST, PAUSED = range(5)
# With a hazard times a span above this, explicit steps that stability holds back give way to the stiff ones.
_STIFF_FROM = 16.0
_CHUNKS_FOR_A_THREAD = 256
# Steps after which a kernel comes back, for Ctrl-C.
_STEPS_A_CALL = 200_000


class _ReactionLayout(NamedTuple):
    """Where the generated steps are, and the rows of their table: see `ReactionSteps`."""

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
    """The largest value in a row of the table."""
    most = splat(0.0)
    for lane in range(0, CHUNK, BLOCK):
        value = load(table, row * CHUNK + lane)
        most = if_below(most, value, value, most)
    return largest(most)


@inlined
def _fill(layout: _ReactionLayout, table: np.ndarray, people: np.ndarray, cell: int) -> None:
    """Load a chunk of cells into the table."""
    size = people.shape[1]
    for field in range(len(layout.fields)):
        _copy(layout.fields, field * size + cell, table, (layout.first_field + field) * CHUNK)
    for state in range(layout.states):
        _copy(people, state * size + cell, table, (layout.start + state) * CHUNK)
    for lane in range((layout.start + layout.states) * CHUNK, (layout.start + layout.variables) * CHUNK, BLOCK):
        store(table, lane, splat(1.0 if lane < (layout.start + layout.first_counter) * CHUNK else 0.0))


@inlined
def _unload(
    layout: _ReactionLayout,
    table: np.ndarray,
    row: int,
    people: np.ndarray,
    out: np.ndarray,
    cell: int,
    tally: np.ndarray,
) -> None:
    """Write out the variables from `row` on. `tally` gets the counters, then each state's absolute change."""
    size, zero, counters = people.shape[1], splat(0.0), layout.variables - layout.first_counter
    for state in range(layout.states):
        change = zero
        for lane in range(0, CHUNK, BLOCK):
            value = load(table, (row + state) * CHUNK + lane)
            gap = value - load(people, state * size + cell + lane)
            change = change + if_below(gap, zero, zero - gap, gap)
            store(out, state * size + cell + lane, value)
        tally[counters + state] = summed(change)
    for index in range(len(layout.owners)):
        at, left = (layout.states + index) * size + cell, (row + layout.owners[index]) * CHUNK
        for lane in range(0, CHUNK, BLOCK):
            store(out, at + lane, fused(load(people, at + lane), load(table, left + lane), zero))
    for counter in range(counters):
        total = zero
        for lane in range(0, CHUNK, BLOCK):
            total = total + load(table, (row + layout.first_counter + counter) * CHUNK + lane)
        tally[counter] = summed(total)


@kernel(bare=True)
def _react(
    layout: _ReactionLayout,
    table: np.ndarray,
    people: np.ndarray,
    out: np.ndarray,
    day: float,
    span: float,
    chunk_steps: np.ndarray,
    tallies: np.ndarray,
    first: int,
    last: int,
) -> tuple[int, int]:
    """How it ended, and at which chunk. With a span of 0, `out` gets the slopes.

    `chunk_steps` has the step that each chunk last took, negative where it was a stiff one.
    """
    start, variables, budget = layout.start, layout.variables, _STEPS_A_CALL
    end, verdicts, zero, nobody = start + variables, start + 4 * variables, splat(0.0), splat(NOBODY)
    for chunk in range(first, last):
        if budget < 0:
            return PAUSED, chunk
        _fill(layout, table, people, layout.chunks[chunk])
        # The processor would not fetch the next chunk by itself while it works on this one.
        for state in range(layout.states):
            upcoming = state * people.shape[1] + layout.chunks[min(chunk + 1, last - 1)]
            for lane in range(0, CHUNK, BLOCK):
                prefetch(people, upcoming + lane)
                prefetch(out, upcoming + lane)
        done, proposed, stiff = 0.0, abs(chunk_steps[chunk]), chunk_steps[chunk] < 0
        while True:
            left = span - done
            step = left / max(np.ceil(left / proposed - 0.05), 1.0)
            table[0, STEP], table[0, TIME], table[0, RAMP] = step, day + done, done * table[0, RAMP_RATE]
            call_rules(layout.stiff if stiff else layout.explicit, table, 1 if span == 0 else 3 if stiff else 5)
            budget -= 1
            error = _most(table, verdicts)
            if error == BROKEN:
                return INVALID, chunk
            if span == 0:
                break
            hazard = _most(table, verdicts + 1) if stiff or error > 1.0 or step < span else 0.0
            if error <= 1.0:
                for lane in range(0, variables * CHUNK, BLOCK):
                    value = load(table, end * CHUNK + lane)
                    store(table, start * CHUNK + lane, if_below(value, nobody, zero, value))
                done += step
            if budget < -100 * _STEPS_A_CALL or (error > 1.0 and step < 1e-13 * max(day, 1e-3)):
                return TOO_FAST, chunk
            growth = min(max(0.8 / math.sqrt(math.sqrt(error)), 0.1), 5.0)
            proposed = max(step * growth, proposed if growth > 1.0 else 0.0)
            if hazard * span <= _STIFF_FROM:
                stiff = False
            elif not stiff and hazard * step > 1.0 and (error <= 1.0 or hazard * span > 64 * _STIFF_FROM):
                if layout.stiff == 0:
                    return STIFF, chunk
                stiff = True
            if error <= 1.0 and step == left:
                chunk_steps[chunk] = -proposed if stiff else proposed
                break
        _unload(
            layout, table, end + variables if span == 0 else start, people, out, layout.chunks[chunk], tallies[chunk]
        )
    return DONE, last


def _local(model: Model) -> ReactionSteps:
    return ReactionSteps(model, spills=False)


def _spilling(model: Model) -> ReactionSteps:
    return ReactionSteps(model, spills=True)


class Reaction:
    """`owners` has, for each row of the people past the states, the timed state of which it follows a part."""

    def __init__(self, contacts: LocalContacts, owners: list[int], threads: int, poll: Callable[[], None]) -> None:
        self.contacts, self.scenario, self.poll = contacts, contacts.scenario, poll
        model, self.grid = self.scenario.model, contacts.terrain.grid
        self.code = code = model.derived(_spilling if contacts.terrain.spill else _local)
        chunks = self.grid.chunks
        self.threads = max(min(threads, len(chunks) // _CHUNKS_FOR_A_THREAD), 1)
        self.tables = aligned((self.threads, code.rows, CHUNK))
        self.scalars = self.tables.reshape(self.threads, -1)
        self.scalars[:, TOLERANCE], self.scalars[:, PER_AREA] = self.scenario.run.tolerance, 1 / self.grid.area
        self.fields = aligned((code.fields, self.grid.size))
        shares = np.array([code.states + code.timed.index(state) for state in owners], np.int64)
        self.layout = _ReactionLayout(
            code.explicit, 0, chunks, self.fields, shares, code.states, code.first_counter, code.first_field,
            code.start, code.variables,
        )  # fmt: skip
        self.chunk_steps = np.ones(len(chunks))
        self.tallies = np.zeros((len(chunks), len(model.named) + code.states))
        # Whether people meet others outside their cell.
        self.coupled = bool(code.totals or code.spilt)
        self.reads_time = "t" in code.program.inputs
        self.values: Values | None = None
        self.spill = 0.0

    def follow(self, values: Values, day: float) -> None:
        """Take up new values: the constants of the rates, and `spill`."""
        if values is self.values:
            return
        self.values, code, constants = values, self.code, self.code.program.constants
        self.scalars[:, FIRST_SCALAR : code.first_total] = [on_grid(values(constants[k])) for k in code.plain]
        for field, k in zip(self.fields, code.placed, strict=False):
            field[:] = self.grid.field(on_grid(values(constants[k], self.contacts.places)))
        if code.spilt:
            self.spill = self.contacts.terrain.spill_share(values, day)
            self.fields[len(code.placed)] = self.contacts.at_home(self.spill)

    def allow_stiff_steps(self) -> None:
        """Compile the step for stiff rates, which most models never need."""
        self.layout = self.layout._replace(stiff=self.code.stiff)

    def look_around(self, people: np.ndarray, when: int) -> None:
        """Note whom people meet outside their cell: at the start of a span (0), or at its end (1)."""
        code, weights = self.code, self.contacts.weights
        for index, key in enumerate(code.spilt, len(code.placed) + 1 + when * len(code.spilt)):
            stencil.add_sides(people, weights(key) * self.spill, self.grid.stride, self.fields[index])
        for index, key in enumerate(code.totals, code.first_total + when * len(code.totals)):
            self.scalars[:, index] = self.contacts.total(people, key)

    def advance(self, people: np.ndarray, out: np.ndarray, day: float, span: float) -> np.ndarray:
        """Fill `out`. Return how many took each named transition, and then each state's absolute change."""
        if self.coupled:
            # Those met elsewhere are first held still, and then follow a line to where that trial left them.
            self.look_around(people, 0)
            self._run(people, out, day, span, 0.0)
            self.look_around(out, 1)
        return self._run(people, out, day, span, 1 / span)

    def slope(self, people: np.ndarray, out: np.ndarray, day: float, look: bool = True) -> np.ndarray:
        """Fill `out` with the change in a day at the present rates, and return that of the named transitions."""
        if look:
            self.look_around(people, 0)
        return self._run(people, out, day, 0.0, 0.0)[: len(self.scenario.model.named)]

    def _run(self, people: np.ndarray, out: np.ndarray, day: float, span: float, ramp: float) -> np.ndarray:
        """Call the kernel over all chunks until it is done, and return the sum of their tallies."""
        self.scalars[:, RAMP_RATE] = ramp
        edges = [len(self.chunk_steps) * part // self.threads for part in range(self.threads + 1)]
        reached = edges[:-1]

        def work(part: int, _: int) -> Any:
            arguments = (self.layout, self.tables[part], people, out, float(day), span, self.chunk_steps, self.tallies)
            status, reached[part] = _react(*arguments, reached[part], edges[part + 1])
            return status

        while any(statuses := in_slices(work, self.threads, self.threads)):
            part, status = next((part, status) for part, status in enumerate(statuses) if status)
            if status in (INVALID, TOO_FAST):
                raise self._invalid_rates(status, self.tables[part], people, int(self.layout.chunks[reached[part]]))
            if STIFF in statuses:
                self.allow_stiff_steps()
            self.poll()
        return np.einsum("ij->j", self.tallies)

    def _invalid_rates(self, status: int, table: np.ndarray, people: np.ndarray, cell: int) -> InputError:
        """The error for a chunk whose rates are out of bounds or cannot be followed."""
        assert self.values is not None
        code, day = self.code, float(table[0, TIME])
        now = people[: code.states].copy()
        now[:, cell : cell + CHUNK] = table[code.start : code.start + code.states]
        if status == INVALID:
            return self.contacts.invalid_rates(now, self.values, day + 1e-10 * table[0, STEP])
        return InputError(
            f"[model] the equations cannot be followed past day {day:g}: a rate or a count grows without bound, "
            "or swings too fast.",
            self.scenario.tree.origin,
        )
