"""The right-hand side of the equations, compiled once for every model.

A block of runs is an array over (variable, group, lane), as in `meeting`. The variables are the states, then a counter
for each named transition.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epiloom.engines.counted.meeting import meet
from epiloom.jit.calls import inner
from epiloom.jit.intrinsics import call_rules, select
from epiloom.jit.kernels import kernel
from epiloom.jit.source import LANES


class System(NamedTuple):
    address: int
    tables: np.ndarray  # a table of the rules for each LANES of (group, lane)
    flows: np.ndarray  # for each flow, the variables of its source, its target and its counter, or -1
    first_result: int  # the hazard of each flow, then whether the rules are sound
    living: np.ndarray
    wanted: np.ndarray  # the states that the rules meet
    met_rows: np.ndarray  # the row of each state and of N, or -1
    total_rows: np.ndarray
    time_row: int
    met: np.ndarray
    work: np.ndarray
    totals: np.ndarray  # a number for each run


class Cohorts(NamedTuple):
    """Where `group` stands for finer cohorts, by age or by time in a state."""

    groups: np.ndarray  # the age group of each cohort
    entries: np.ndarray  # the cohort that each one's leavers enter
    grouped: np.ndarray  # room for the counts by age group
    met: np.ndarray
    work: np.ndarray
    gains: np.ndarray  # over (variable, cohort and lane); zero between calls


@inner
def _meet_by_cohort(system: System, contacts: Any, commuting: Any, cohorts: Cohorts, y: np.ndarray) -> None:
    grouped, flat = cohorts.grouped, cohorts.grouped.reshape(cohorts.grouped.size)
    for index in range(len(flat)):
        flat[index] = 0.0
    for state in range(len(grouped)):
        for cohort in range(y.shape[1]):
            for lane in range(y.shape[2]):
                grouped[state, cohorts.groups[cohort], lane] += y[state, cohort, lane]
    meet(grouped, system.living, system.wanted, contacts, commuting, cohorts.work, cohorts.met)
    for state in range(len(system.met)):
        if system.met_rows[state] >= 0 or state == len(grouped):
            for cohort in range(y.shape[1]):
                for lane in range(y.shape[2]):
                    system.met[state, cohort, lane] = cohorts.met[state, cohorts.groups[cohort], lane]


@inner
def _enter(cohorts: Cohorts, out: np.ndarray) -> None:
    gains = cohorts.gains.reshape(out.shape)
    for variable in range(len(out)):
        for cohort in range(out.shape[1]):
            for lane in range(out.shape[2]):
                out[variable, cohorts.entries[cohort], lane] += gains[variable, cohort, lane]
                gains[variable, cohort, lane] = 0.0


@inner
def _fill(tables: np.ndarray, row: int, by_run: np.ndarray, size: int) -> None:
    run = 0
    for index in range(size):
        tables[index // LANES, row, index % LANES] = by_run[run]
        run = select(run + 1 == len(by_run), 0, run + 1)


@inner
def _feed(system: System, times: np.ndarray, y: np.ndarray) -> None:
    tables, totals, states = system.tables, system.totals, len(system.living)
    size = y.shape[1]
    met = system.met.reshape(states + 1, size)
    for state in range(states + 1):
        row = system.met_rows[state]
        if row >= 0:
            for chunk in range(len(tables)):
                source, target = met[state, chunk * LANES :], tables[chunk, row]
                for lane in range(min(LANES, len(source))):
                    target[lane] = source[lane]
        if system.total_rows[state] >= 0:
            for run in range(len(totals)):
                totals[run] = 0.0
                for other in range(states):
                    if other == state or (state == states and system.living[other]):
                        for index in range(run, size, len(totals)):
                            totals[run] += max(y[other, index], 0.0)
            _fill(tables, system.total_rows[state], totals, size)
    if system.time_row >= 0:
        _fill(tables, system.time_row, times, size)


@kernel(bare=True)
def derivative(
    system: System,
    contacts: Any,
    commuting: Any,
    travel: Any,
    flows: Any,
    cohorts: Any,
    times: np.ndarray,
    y: np.ndarray,
    out: np.ndarray,
) -> None:
    """`y` and `out` are over (variable, group and lane). `times` has the day of each run."""
    variables, size = y.shape
    shape = (variables, system.met.shape[1], system.met.shape[2])
    if cohorts is None:
        meet(y.reshape(shape), system.living, system.wanted, contacts, commuting, system.work, system.met)
    else:
        _meet_by_cohort(system, contacts, commuting, cohorts, y.reshape(shape))
    _feed(system, times, y)
    flat = out.reshape(variables * size)
    for index in range(len(flat)):
        flat[index] = 0.0
    for chunk in range(len(system.tables)):
        table, first = system.tables[chunk], chunk * LANES
        lanes = min(LANES, size - first)
        call_rules(system.address, table, lanes)
        for flow in range(len(system.flows)):
            people, source = table[system.first_result + flow], system.flows[flow, 0]
            if source >= 0:
                there, change = y[source, first:], out[source, first:]
                for lane in range(lanes):
                    people[lane] *= there[lane]
                    change[lane] -= people[lane]
            for end in range(1, 3):
                if system.flows[flow, end] >= 0:
                    if cohorts is None:
                        change = out[system.flows[flow, end], first:]
                    else:
                        change = cohorts.gains[system.flows[flow, end], first:]
                    for lane in range(lanes):
                        change[lane] += people[lane]
    if cohorts is not None:
        _enter(cohorts, out.reshape(shape))
    if travel is not None:
        _travel(system, travel, y.reshape(shape), out.reshape(shape))
    if flows is not None:
        _follow_routes(system, flows, y.reshape(shape), out.reshape(shape))


@inner
def _pull(rates: np.ndarray, order: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """target[i] = Σj min(rates[i], rates[j]) source[j], in two passes over lanes sorted by rate."""
    above = 0.0
    for rank in range(len(order) - 1, -1, -1):
        above += source[order[rank]]
        target[order[rank]] = rates[order[rank]] * above
    below = 0.0
    for lane in order:
        target[lane] += below
        below += rates[lane] * source[lane]


@kernel(bare=True)
def _travel(system: System, travel: Any, y: np.ndarray, out: np.ndarray) -> None:
    rates, orders = travel
    everyone, leaving, coming = system.met[len(system.living), 0], system.work[3, 0], system.work[4, 0]
    for run in range(len(orders)):
        order, world = orders[run], 1e-300
        for lane in order:
            world += everyone[lane]
        _pull(rates, order, everyone, leaving)
        for state in range(len(system.living)):
            if system.living[state]:
                for group in range(y.shape[1]):
                    people = y[state, group]
                    _pull(rates, order, people, coming)
                    for lane in order:
                        out[state, group, lane] += (
                            coming[lane] * everyone[lane] - people[lane] * leaving[lane]
                        ) / world


@inner
def _follow_routes(system: System, flows: Any, y: np.ndarray, out: np.ndarray) -> None:
    origins, destinations, people, leaving = flows
    everyone, each, width = system.met[len(system.living), 0], system.work[3, 0], people.shape[1]
    for state in range(len(system.living)):
        if system.living[state]:
            for group in range(y.shape[1]):
                for lane in range(len(each)):
                    each[lane] = y[state, group, lane] / max(everyone[lane], leaving[lane], 1e-300)
                    out[state, group, lane] -= leaving[lane] * each[lane]
                for route in range(len(origins)):
                    start, end = origins[route] * width, destinations[route] * width
                    for run in range(width):
                        out[state, group, end + run] += people[route, run] * each[start + run]
