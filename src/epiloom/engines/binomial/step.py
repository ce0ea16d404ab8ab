"""Binomial steps for a block of runs, compiled once for every model."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.engines.binomial.arrays import (
    BUSY,
    FAULTY_CELL,
    IDLE,
    SLOTS,
    TICKS,
    Feed,
    People,
    Plan,
    Work,
    slot_of,
)
from epiloom.engines.binomial.leaving import let_leave
from epiloom.engines.counted.meeting import meet
from epiloom.engines.draws import poisson
from epiloom.engines.whole.ways import COLUMN, TARGET
from epiloom.jit.calls import call_at, inner, wide
from epiloom.jit.intrinsics import call_rules, select
from epiloom.jit.kernels import kernel
from epiloom.jit.maths import to_bits
from epiloom.jit.source import LANES
from epiloom.jit.streams import branch


@inner
def _spread(tables: np.ndarray, row: int, first: int, source: np.ndarray) -> None:
    done = 0
    while done < len(source):
        chunk, start = divmod(first + done, LANES)
        target, part = tables[chunk, row, start:], source[done:]
        count = min(len(target), len(part))
        for lane in range(count):
            target[lane] = part[lane]
        done += count


@inner
def _feed(
    feed: Feed, contacts: Any, commuting: Any, counts: np.ndarray, tables: np.ndarray, width: int, day: float
) -> None:
    grouped, groups = feed.grouped, feed.groups
    states, lanes = len(grouped), grouped.shape[2]
    for state in range(states):
        for class_ in range(len(groups)):
            source, target = counts[state, class_ * lanes :], grouped[state, groups[class_]]
            kept = 1.0 if class_ and groups[class_] == groups[class_ - 1] else 0.0
            for lane in range(lanes):
                target[lane] = kept * target[lane] + source[lane]
    meet(grouped, feed.living, feed.wanted, contacts, commuting, feed.work, feed.met)
    whole = feed.work[0, 0]
    for state in range(states + 1):
        if feed.rows[1, state] >= 0:
            for run in range(width):
                total = 0.0
                for other in range(states):
                    if other == state or (state == states and feed.living[other]):
                        for cell in range(run, counts.shape[1], width):
                            total += counts[other, cell]
                for lane in range(run, lanes, width):
                    whole[lane] = total
        for kind in range(2):
            for class_ in range(len(groups) if feed.rows[kind, state] >= 0 else 0):
                _spread(
                    tables, feed.rows[kind, state], class_ * lanes, whole if kind else feed.met[state, groups[class_]]
                )
    for chunk in range(len(tables) if feed.time_row >= 0 else 0):
        for lane in range(LANES):
            tables[chunk, feed.time_row, lane] = day


@inner
def _draw_keys(of_cells: np.ndarray, of_runs: np.ndarray, moment: np.uint64) -> None:
    width = len(of_runs)
    for run in range(width):
        of_cells[run] = branch(of_runs[run], moment)
    if width == 1:
        key = of_cells[0]
        for cell in range(len(of_cells)):
            of_cells[cell] = branch(key, cell)
        return
    for bin_ in range(len(of_cells) // width - 1, -1, -1):
        target = of_cells[bin_ * width :]
        for run in range(width):
            target[run] = branch(of_cells[run], bin_)


@inner
def _arrive(plan: Plan, people: People, work: Work, span: float) -> int:
    outside, outcome = len(people.counts), IDLE
    for way in range(plan.first[outside], plan.first[outside + 1]):
        for cell in range(people.counts.shape[1]):
            results = work.tables[cell // LANES, plan.first_result :, cell % LANES]
            if results[len(plan.ends) + outside] == 0.0:
                people.marks[FAULTY_CELL] = cell
                return outside
            if results[way] > 0.0:
                outcome, come = BUSY, poisson(branch(work.keys[cell], 2 * way), span * results[way])
                people.gained[plan.ends[way, TARGET], cell] += come
                if plan.ends[way, COLUMN] >= 0:
                    people.tallies[plan.ends[way, COLUMN], cell] += come
    return outcome


@inner
def change_states(plan: Plan, people: People, work: Work, span: float, step: float, ticks: bool) -> int:
    """Everyone changes state at once, by the rules in `work.tables`. A stop may cut a `step` to a shorter `span`."""
    states, size = people.counts.shape
    for chunk in range(len(work.tables)):
        call_rules(plan.address, work.tables[chunk], min(LANES, size - chunk * LANES))
    outcome = _arrive(plan, people, work, span)
    for state in range(states):
        if outcome < 0:
            outcome = max(outcome, let_leave(plan, people, work, state, span, step, ticks))
    for state in range(states if outcome == BUSY else 0):
        counts, gained, slots = people.counts[state], people.gained[state], people.rings[state, SLOTS]
        if slots:
            entering = people.cohorts[slot_of(people, state, wide(0))]
            for cell in range(size):
                entering[cell] += gained[cell]
            last, before = (
                people.cohorts[slot_of(people, state, slots - 1)],
                people.cohorts[slot_of(people, state, slots - 2)],
            )
            for cell in range(size if ticks else 0):
                before[cell] += last[cell]
                last[cell] = 0.0
        for cell in range(size):
            counts[cell] += gained[cell]
            gained[cell] = 0.0
    people.marks[TICKS] += ticks and outcome == BUSY
    return outcome


@inner
def record(people: People, groups: np.ndarray, width: int, runs: np.ndarray, out: np.ndarray, at: np.ndarray) -> None:
    """Write the counts and the tallies in a row of `out`, and start the tallies again.

    `out` is flat. `at` holds the row's offset in it, its strides along columns, runs and places, and the places.
    """
    states, places = len(people.counts), at[4]
    for column in range(states + len(people.tallies)):
        source = people.counts[column] if column < states else people.tallies[column - states]
        for lane in range(len(runs)):
            for place in range(places):
                target, some = (
                    out[at[0] + column * at[1] + runs[lane] * at[2] + place * at[3] :],
                    source[place * width + lane :],
                )
                total = 0.0
                for class_ in range(len(groups)):
                    total = some[np.uint64(class_ * places * width)] + (
                        total if class_ and groups[class_] == groups[class_ - 1] else 0.0
                    )
                    target[np.uint64(groups[class_])] = total
        for cell in range(len(source) if column >= states else 0):
            source[cell] = 0.0


@kernel(bare=True)
def advance(
    plan: Plan,
    feed: Feed,
    contacts: Any,
    commuting: Any,
    people: People,
    work: Work,
    keys: np.ndarray,
    infected: np.ndarray,
    ended: np.ndarray,
    steps: int,
    day: float,
    stops: np.ndarray,
    runs: np.ndarray,
    out: np.ndarray,
    at: np.ndarray,
) -> tuple[int, float]:
    """Go from `day` to each stop, on the grid of `steps` a day. Returns the outcome, and the day of the last step.

    `keys` and `ended`, the end of the last step that began with somebody infected, are over the runs of the block. If
    `out` is not empty, stops are recorded in it, `at[5]` apart.
    """
    width, size = len(keys), people.counts.shape[1]
    outcome, middle = BUSY, day
    for stop in stops:
        # A stop that is on the grid but for rounding does not cut a step.
        while (stop - day) * steps > 1e-6 and (outcome == BUSY or feed.time_row >= 0):
            whole = np.floor(day)
            tick = whole + (np.floor((day - whole) * steps + 1e-6) + 1.0) / steps
            ticks = (tick - stop) * steps < 1e-6
            until = tick if ticks else stop
            middle = (day + until) / 2
            _feed(feed, contacts, commuting, people.counts, work.tables, width, middle)
            _draw_keys(work.keys, keys, to_bits(day))
            for state in infected:
                for first in range(0, size, width):
                    some = people.counts[state, first:]
                    for run in range(width):
                        ended[run] = select(some[run] > 0.0, until, ended[run])
            outcome = call_at(plan.step, (plan, people, work, until - day, 1.0 / steps, ticks))
            if outcome >= 0:
                return outcome, middle
            day = until
        if len(out):
            record(people, feed.groups, width, runs, out, at)
            at[0] += at[5]
    return outcome, middle
