"""One random step of the transitions, for whole people in every cell."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epiloom.engines.draws import binomial, poisson
from epiloom.engines.map.terrain import CHUNK
from epiloom.engines.map.transitions import PLACED, arriving, watched
from epiloom.jit.calls import inner
from epiloom.jit.flows import flows, varying_names
from epiloom.jit.intrinsics import call_rules
from epiloom.jit.kernels import kernel
from epiloom.jit.rules import compile_rules
from epiloom.jit.stays import timed_exits
from epiloom.jit.streams import branch
from epiloom.scenario.expressions import number
from epiloom.scenario.types import Model


class Ways:
    """Each way out of a state, or into the world, has a result of the rules: a hazard, or its share of a timed exit."""

    def __init__(self, model: Model) -> None:
        states = len(model.states)
        self.exits = timed_exits(model)
        # A group is the ways that share one draw: the hazards out of each state, the arrivals, then each timed exit.
        groups = [
            [
                (flow.target, flow.column, arriving(model, flow) if source is None else flow.hazard)
                for flow in flows(model)
                if flow.source == source
            ]
            for source in (*range(states), None)
        ]
        groups += [[(target, e.column, share or number(1)) for target, share in e.targets] for e in self.exits]
        ways = [way for group in groups for way in group]
        self.rules = compile_rules([*(way[2] for way in ways), watched(model, True)], varying_names(model) - PLACED)
        self.bounds = np.cumsum([0, *map(len, groups)])
        self.ends = np.array([[-1 if end is None else end for end in way[:2]] for way in ways], np.int64).reshape(-1, 2)
        self.exit_sources = np.array([timed.source for timed in self.exits], np.int64)


class Plan(NamedTuple):
    address: int
    bounds: np.ndarray
    ends: np.ndarray  # each way's target and named transition, or -1
    exit_sources: np.ndarray
    first_result: int
    days_row: int
    chunks: np.ndarray
    fields: np.ndarray
    field_rows: np.ndarray
    met: np.ndarray  # over (name, state): whether the name counts the state
    met_rows: np.ndarray
    at_home: np.ndarray
    stride: int
    per_area: float


class Step(NamedTuple):
    key: np.uint64
    span: float
    spill: float
    rows: np.ndarray  # the rows of the people that are in use, those of untimed states first
    owners: np.ndarray  # the state of each
    days: np.ndarray  # the stay at the end of the step, or 0 for an untimed state
    leaving: np.ndarray  # over (row in use, timed exit)
    entries: np.ndarray  # the row that takes each state's newcomers


@inner
def _meet(plan: Plan, spill: float, table: np.ndarray, people: np.ndarray, first: int) -> None:
    for field in range(len(plan.fields)):
        for lane in range(CHUNK):
            table[plan.field_rows[field], lane] = plan.fields[field, first + lane]
    for name in range(len(plan.met)):
        met = table[plan.met_rows[name]]
        for lane in range(CHUNK):
            met[lane] = 0.0
        for state in range(plan.met.shape[1]):
            if not plan.met[name, state]:
                continue
            there = people[state]
            for cell in range(first, first + CHUNK):
                count = float(there[cell])
                if spill > 0 and plan.stride <= cell < len(there) - plan.stride:
                    sides = there[cell - 1] + there[cell + 1] + there[cell - plan.stride] + there[cell + plan.stride]
                    count = count * plan.at_home[cell] + spill * sides
                met[cell - first] += count * plan.per_area


@inner
def _send(plan: Plan, step: Step, way: int, count: int, out: np.ndarray, cell: int, taken: np.ndarray) -> None:
    target, column = plan.ends[way, 0], plan.ends[way, 1]
    if target >= 0:
        out[target, cell] += count
        if step.entries[target] != target:
            out[step.entries[target], cell] += count
    if column >= 0:
        taken[column] += count


@kernel(bare=True)
def _share_out(
    plan: Plan,
    step: Step,
    key: np.uint64,
    weights: np.ndarray,
    group: int,
    leavers: int,
    out: np.ndarray,
    cell: int,
    taken: np.ndarray,
) -> None:
    last = plan.bounds[group + 1]
    for way in range(plan.bounds[group], last):
        rest = 0.0
        for later in range(way + 1, last):
            rest += weights[later]
        count = binomial(branch(key, way + 1), leavers, weights[way] / (weights[way] + rest)) if rest > 0 else leavers
        _send(plan, step, way, count, out, cell, taken)
        leavers -= count
        if leavers == 0:
            break


@kernel(bare=True)
def change(
    plan: Plan,
    step: Step,
    table: np.ndarray,
    people: np.ndarray,
    out: np.ndarray,
    taken: np.ndarray,
    first: int,
    last: int,
) -> int:
    """Add a step's changes to `out`, a copy of `people`. Return -1, or the row in use whose rules were broken."""
    states, results = len(step.entries), table[plan.first_result :]
    known, chance = 0.0, 0.0
    for start in plan.chunks[first:last]:
        _meet(plan, step.spill, table, people, start)
        for index in range(len(step.rows)):
            row, state, anybody = step.rows[index], step.owners[index], 0
            there = people[row, start : start + CHUNK]
            for lane in range(CHUNK):
                anybody |= there[lane]
            if index == 0 or (anybody and plan.days_row >= 0 and step.days[index] > 0):
                if plan.days_row >= 0:
                    for lane in range(CHUNK):
                        table[plan.days_row, lane] = max(step.days[index], step.span)
                call_rules(plan.address, table, CHUNK)
            for way in range(plan.bounds[states], plan.bounds[states + 1] if index == 0 else 0):
                for lane in range(CHUNK):
                    if not results[way, lane] >= 0:
                        return index
                    luck = branch(branch(step.key, start + lane), len(people) + way)
                    _send(plan, step, way, poisson(luck, results[way, lane] * step.span), out, start + lane, taken)
            for lane in range(CHUNK if anybody else 0):
                left = there[lane]
                if left == 0:
                    continue
                if results[len(plan.ends), lane] == 0:
                    return index
                cell, hazard = start + lane, 0.0
                for way in range(plan.bounds[state], plan.bounds[state + 1]):
                    hazard += results[way, lane]
                if hazard == 0 and row == state:
                    continue
                if hazard != known:
                    known, chance = hazard, -math.expm1(-hazard * step.span)
                key = branch(branch(step.key, cell), row)
                # Hazards act first, and then each timed exit on those still there.
                for timed in range(-1, len(plan.exit_sources)):
                    if timed < 0 or plan.exit_sources[timed] == state:
                        luck, group = branch(key, timed + 1), state if timed < 0 else states + 1 + timed
                        count = binomial(branch(luck, 0), left, chance if timed < 0 else step.leaving[index, timed])
                        if count:
                            _share_out(plan, step, luck, results[:, lane], group, count, out, cell, taken)
                            left -= count
                out[row, cell] -= there[lane] - left
                if row != state:
                    out[state, cell] -= there[lane] - left
    return -1
