"""One step of transitions in a chunk of cells, compiled once for every model: Kutta's 3/8 rule, or a Patankar step.

They are the methods of `reaction_steps`, with the same error. Each stage works out the counts of all ages, and then
takes one age group at a time, whose rows stay in the nearest cache.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epiloom.engines.spatial.reaction_table import (
    BROKEN,
    NEGATIVE,
    OF_CROWD,
    OF_TURNOVER,
    PER_AREA,
    RAMP,
    RAMP_RATE,
    SLIDING_STEP,
    SMALLEST_SIZE,
    STEADY_GROWTH,
    STEP,
    TIME,
    TOLERANCE,
)
from epiloom.engines.spatial.terrain import BLOCK, CHUNK
from epiloom.jit.calls import call_at, inlined, inner, short_loops, wide
from epiloom.jit.intrinsics import call_rules, select
from epiloom.jit.simd_floats import fused, if_below, load, splat, store

# Whom an age group counts: all groups alike, itself alone, or each by the contact matrix.
POOLED, OWN_GROUP, BY_CONTACTS = range(3)
INVERT = -1


class Tables(NamedTuple):
    """A model as the kernels read it. Whole numbers that are not counts are rows of a `ReactionTable`."""

    address: int  # of the rules
    groups: int
    states: int
    variables: int
    start: int
    at_home: int
    later: int  # how many rows apart those met in side cells are, at the start and at the end of a span
    first_count: int  # before it are the living by age, and as many rows to work in
    first_rule: int
    first_result: int  # the hazard of each flow, then whether the rates are valid
    people: int  # the variables of one age group, and then their changes
    time: int
    counts: np.ndarray  # for each count in a cell: whom a group counts, and the row of its side cells or -1
    members: np.ndarray  # lists of states, where list k is `members[members[k] : members[k + 1]]`: those of each count,
    species: np.ndarray  # of each species,
    held: np.ndarray  # and of each count that a threshold tests
    copies: np.ndarray  # a row of the rules, and the row that it takes for the first age group
    numbers: np.ndarray  # the same for a plain number, and how far on its value at the end of a span is, or 0
    terms: np.ndarray  # a hazard, and the variables of its source, its target and its counter
    first_flow: np.ndarray  # out of each state
    stages: np.ndarray  # THREE_EIGHTHS, by stage
    contacts: np.ndarray
    elimination: np.ndarray  # rows a, b, c, d for a = b × c + d, or for a = c / d where b is INVERT
    # The addresses of the kernels that are compiled apart.
    meet: int = 0
    hazards: int = 0
    judge: int = 0


@inlined
def _sum(table: np.ndarray, lists: np.ndarray, which: int, at: int, apart: int) -> float:
    """A vector that adds up one list of states, which lie `apart` from each other."""
    total = splat(0.0)
    for member in range(lists[which], lists[which + 1]):
        total = total + load(table, at + lists[member] * apart)
    return total  # type: ignore[no-any-return]


@inner
def meet(model: Tables, table: np.ndarray, ramp: float) -> int:
    """Work out each count, as each age group reads it."""
    short_loops()
    groups, zero, per_area = model.groups, splat(0.0), splat(table[0, PER_AREA])
    apart, end = groups * CHUNK, (model.start + model.variables * groups) * CHUNK
    alive, first = model.first_count * CHUNK - 2 * apart, model.first_count * CHUNK
    for count in range(len(model.counts)):
        way, sides, work = model.counts[count, 0], model.counts[count, 1] * CHUNK, alive + min(count, 1) * apart
        for lane in range(0, CHUNK, BLOCK):
            total = zero
            for at in range(lane, apart, CHUNK):
                met = _sum(table, model.members, count, end + at, apart)
                if sides >= 0:
                    met = fused(
                        splat(1.0 - ramp), load(table, sides + at), met * load(table, model.at_home * CHUNK + lane)
                    )
                    met = fused(splat(ramp), load(table, sides + model.later * CHUNK + at), met)
                met = if_below(zero, met, met * per_area, zero)
                if way == BY_CONTACTS:
                    living = load(table, alive + at)
                    met = if_below(zero, living, met / living, zero) * load(table, first + lane)
                store(table, work + at, met)
                total = total + met
            for group in range(groups):
                if way == OWN_GROUP:
                    total = load(table, work + group * CHUNK + lane)
                elif way == BY_CONTACTS:
                    total = zero
                    for other in range(groups):
                        total = fused(
                            splat(model.contacts[group, other]), load(table, work + other * CHUNK + lane), total
                        )
                store(table, first + count * apart + group * CHUNK + lane, total)
    return wide(0)


@inlined
def _copy(table: np.ndarray, source: int, target: int) -> None:
    for lane in range(0, CHUNK, BLOCK):
        store(table, target * CHUNK + lane, load(table, source * CHUNK + lane))


@inlined
def _set(table: np.ndarray, row: int, value: float) -> None:
    for lane in range(0, CHUNK, BLOCK):
        store(table, row * CHUNK + lane, splat(value))


@inner
def hazards(model: Tables, table: np.ndarray, stage: int, part: float, group: int) -> int:
    """Take up the variables of one age group, with no change yet, and work out their hazards.

    The first group also starts the stage. The first stage notes the fastest hazard, and where the rules are broken.
    """
    short_loops()
    step, size, zero = table[0, STEP], model.variables * model.groups, splat(0.0)
    ramp, verdicts = table[0, RAMP] + part * step * table[0, RAMP_RATE], model.start + 4 * size
    if group == 0:
        for row in range(model.start, model.start + size * (stage == 0)):
            _copy(table, row, row + size)
        for row in range(verdicts, verdicts + 3 * (stage == 0)):
            _set(table, row, 0.0)
        # A step's last stage stays short of its end, where a rate may jump.
        _set(table, model.time, table[0, TIME] + step * min(max(part, 1e-10), 1.0 - 1e-10))
        call_at(model.meet, (model, table, ramp))
    for variable in range(model.variables):
        _copy(table, model.start + size + variable * model.groups + group, model.people + variable)
        _set(table, model.people + model.variables + 1 + variable, 0.0)
    _set(table, model.people + model.variables, 1.0)
    for index in range(len(model.copies)):
        _copy(table, model.copies[index, 1] + group, model.copies[index, 0])
    for index in range(len(model.numbers)):
        at, later = model.numbers[index, 1] + group, model.numbers[index, 2]
        before, after = table[at // CHUNK, at % CHUNK], table[(at + later) // CHUNK, (at + later) % CHUNK]
        _set(table, model.numbers[index, 0], select(later == 0, before, (1.0 - ramp) * before + ramp * after))
    call_rules(model.address, table[model.first_rule], CHUNK)
    for lane in range(0, CHUNK * (stage == 0), BLOCK):
        crowd = fastest = zero
        for state in range(model.states):
            leaving = zero
            for flow in range(model.first_flow[state], model.first_flow[state + 1]):
                leaving = leaving + load(table, (model.first_result + flow) * CHUNK + lane)
            crowd = crowd + load(table, (model.people + state) * CHUNK + lane)
            fastest = if_below(fastest, leaving, leaving, fastest)
        at, valid = (verdicts + 1) * CHUNK + lane, load(table, (model.people - 1) * CHUNK + lane)
        known, broken = load(table, at), load(table, at + CHUNK)
        store(table, at, if_below(zero, crowd, if_below(known, fastest, fastest, known), known))
        store(table, at + CHUNK, if_below(zero, crowd * (splat(1.0) - valid), splat(1.0), broken))
    return wide(0)


@inner
def judge(model: Tables, table: np.ndarray, stiff: bool) -> int:
    """Write the error of a step. That of a stiff one is the gap between its two tries, which is of first order."""
    short_loops()
    step, tolerance, zero, most = table[0, STEP], table[0, TOLERANCE], splat(0.0), splat(1e100)
    apart, start = model.groups * CHUNK, model.start * CHUNK
    size, verdicts = model.variables * apart, model.start + 4 * model.variables * model.groups
    thresholds = (model.held[0] - 1) * (step < SLIDING_STEP)
    for at in range(0, apart, BLOCK):
        worst, least = load(table, verdicts * CHUNK + at % CHUNK), splat(select(thresholds > 0, 1e300, 0.0))
        for threshold in range(thresholds):
            held = _sum(table, model.held, threshold, start + at, apart)
            least = if_below(held, least, held, least)
        for species in range(model.species[0] - 1):
            crowd = turnover = zero
            for member in range(model.species[species], model.species[species + 1]):
                row = start + model.species[member] * apart + at
                change = load(table, row + size) - load(table, row)
                crowd, turnover = crowd + load(table, row), turnover + if_below(change, zero, zero - change, change)
            slack = splat(OF_TURNOVER) * turnover + splat(OF_CROWD) * crowd
            for member in range(model.species[species], model.species[species + 1]):
                row = start + model.species[member] * apart + at
                a, b, error = load(table, row), load(table, row + size), load(table, row + 2 * size) * splat(step)
                more = if_below(b, a, slack, if_below(b, splat(STEADY_GROWTH) * a, zero, slack))
                if stiff:  # the slope's row has the state's hazard
                    more, error = if_below(error, splat(1.0), more, slack), b - load(table, row + 3 * size)
                scale = if_below(a, b, b, a) + more + least + splat(SMALLEST_SIZE)
                error = if_below(error, zero, zero - error, error) / scale
                error = if_below(error, most, error, most)  # which is also what an error that is no number becomes
                worst = if_below(worst, error, error, worst)
                negative = splat(NEGATIVE * tolerance)
                worst = if_below(b, splat(-1e-15) * crowd, if_below(worst, negative, negative, worst), worst)
        store(table, verdicts * CHUNK + at % CHUNK, worst)
    for lane in range(CHUNK):
        gap = table[verdicts, lane]
        gap = min(gap * select(stiff, 4.0 * math.sqrt(gap), 1.0) / tolerance, 1e100)
        table[verdicts, lane] = select(table[verdicts + 2, lane] != 0.0, BROKEN, gap)
    return wide(0)


@inner
def explicit_step(model: Tables, table: np.ndarray, stages: int) -> int:
    """See `ReactionSteps.explicit`."""
    short_loops()
    step, zero, size = table[0, STEP], splat(0.0), model.variables * model.groups * CHUNK
    people, changes = model.people * CHUNK, (model.people + model.variables + 1) * CHUNK
    for at in range(0, 2 * size, BLOCK):
        store(table, model.start * CHUNK + 2 * size + at, zero)
    for stage in range(stages):
        numbers = model.stages[stage]
        weight, error_weight = splat(numbers[1] * step), splat(select(stages == 1, 1.0, numbers[2]))
        by_gain, by_error, by_slope = splat(numbers[3]), splat(numbers[4] * step), splat(numbers[5] * step)
        for group in range(model.groups):
            call_at(model.hazards, (model, table, stage, numbers[0], group))
            for term in range(len(model.terms)):
                hazard, source = (model.first_result + model.terms[term, 0]) * CHUNK, model.terms[term, 1] * CHUNK
                target, counter = changes + model.terms[term, 2] * CHUNK, changes + model.terms[term, 3] * CHUNK
                for lane in range(0, CHUNK, BLOCK):
                    # Where nobody is in a state, its hazard need not be a number.
                    there = load(table, people + source + lane)
                    flow = if_below(zero, there * there, there * load(table, hazard + lane), zero)
                    store(table, changes + source + lane, load(table, changes + source + lane) - flow)
                    store(table, target + lane, load(table, target + lane) + flow)
                    store(table, counter + lane, load(table, counter + lane) + flow)
            for variable in range(model.variables):
                row = (model.start + variable * model.groups + group) * CHUNK
                for at in range(row, row + CHUNK, BLOCK):
                    slope = load(table, changes + variable * CHUNK + at - row)
                    gain = fused(weight, slope, load(table, at + 3 * size))
                    error = fused(error_weight, slope, load(table, at + 2 * size))
                    point = fused(by_slope, slope, fused(by_error, error, load(table, at)))
                    store(table, at + 3 * size, gain)
                    store(table, at + 2 * size, error)
                    store(table, at + size, fused(by_gain, gain, point))
    return call_at(model.judge, (model, table, False))  # type: ignore[no-any-return]


@inner
def _patankar(model: Tables, table: np.ndarray, span: float, group: int) -> None:
    """A Patankar-Euler step of one age group, in place. The rows of its slopes get each state's sum of hazards."""
    zero, slopes = splat(0.0), model.start + 2 * model.variables * model.groups + group
    for lane in range(0, CHUNK, BLOCK):
        crowd = zero
        for state in range(model.states):
            crowd = crowd + load(table, (model.people + state) * CHUNK + lane)
        for state in range(model.states):
            leaving = zero
            for flow in range(model.first_flow[state], model.first_flow[state + 1]):
                at = (model.first_result + flow) * CHUNK + lane
                hazard = if_below(zero, crowd, load(table, at), zero)
                leaving = leaving + hazard
                store(table, at, hazard * splat(span))
            store(table, (slopes + state * model.groups) * CHUNK + lane, leaving)
        for row in range(model.first_result + model.first_flow[model.states], model.people - 1):
            store(table, row * CHUNK + lane, load(table, row * CHUNK + lane) * splat(span))
    for index in range(len(model.elimination)):
        rows = model.elimination[index]
        for lane in range(0, CHUNK, BLOCK):
            right, more = load(table, rows[2] * CHUNK + lane), load(table, rows[3] * CHUNK + lane)
            if rows[1] == INVERT:
                store(table, rows[0] * CHUNK + lane, right / more)
            else:
                store(table, rows[0] * CHUNK + lane, fused(load(table, rows[1] * CHUNK + lane), right, more))


@inner
def stiff_step(model: Tables, table: np.ndarray, stages: int) -> int:
    """See `ReactionSteps.stiff`."""
    short_loops()
    apart = model.groups * CHUNK
    rows, size = model.variables * model.groups, model.variables * apart
    for stage in range(stages):
        for group in range(model.groups):
            call_at(model.hazards, (model, table, stage, select(stage == 2, 0.5, 0.0), group))
            _patankar(model, table, table[0, STEP] * select(stage == 0, 1.0, 0.5), group)
            first = model.start + select(stage == 0, 3, 1) * rows + group
            for variable in range(model.variables):
                _copy(table, model.people + variable, first + variable * model.groups)
    call_at(model.judge, (model, table, True))
    # The extrapolation is trusted as far as it keeps every state from going below 0.
    for at in range(model.start * CHUNK, model.start * CHUNK + apart, BLOCK):
        trust = splat(1.0)
        for species in range(model.species[0] - 1):
            floor = _sum(table, model.species, species, at, apart) * splat(-1e-16)
            for member in range(model.species[species], model.species[species + 1]):
                row = at + size + model.species[member] * apart
                halves, gap = load(table, row), load(table, row + 2 * size) - load(table, row)
                trust = if_below(halves - trust * gap, floor, halves / gap, trust)
        for row in range(at + size, at + 2 * size, apart):
            store(table, row, fused(trust, load(table, row) - load(table, row + 2 * size), load(table, row)))
    return wide(0)
