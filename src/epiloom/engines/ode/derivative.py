"""The right-hand side of the equations, compiled once for every model.

A block of runs is an array over (variable, age group, lane), as in `force_of_infection`. The variables are the states,
and then a counter for each named transition.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epiloom.engines.force_of_infection import RateInputs, fill_inputs
from epiloom.jit.calls import inner
from epiloom.jit.intrinsics import call_rules
from epiloom.jit.kernels import kernel
from epiloom.jit.source import LANES


class System(NamedTuple):
    """What `derivative` needs of a model, for one block of runs."""

    address: int
    tables: np.ndarray  # a table of the rules for each LANES of (group, lane)
    flows: np.ndarray  # for each flow, the variables of its source, its target and its counter, or -1
    first_result: int  # the hazard of each flow, then whether the rates are valid
    inputs: RateInputs


class CohortArrays(NamedTuple):
    """Where `group` stands for finer cohorts, by age or by time in a state."""

    entries: np.ndarray  # the cohort that each one's leavers enter
    gains: np.ndarray  # over (variable, cohort and lane); zero between calls
    keeps: np.ndarray  # marks the flows by which people only change level, and so stay in their cohort


@inner
def _enter(cohorts: CohortArrays, out: np.ndarray) -> None:
    """Add the people who change state to the cohort that their dwell time starts in."""
    gains = cohorts.gains.reshape(out.shape)
    for variable in range(len(out)):
        for cohort in range(out.shape[1]):
            for lane in range(out.shape[2]):
                out[variable, cohorts.entries[cohort], lane] += gains[variable, cohort, lane]
                gains[variable, cohort, lane] = 0.0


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
    """Write in `out` the change a day of `y`. Both are over (variable, group and lane).

    `times` has the day of each run. `contacts`, `commuting`, `travel`, `flows` and `cohorts` are None where the world
    has none, and Numba then compiles them away.
    """
    variables, size = y.shape
    shape = (variables, len(system.inputs.groups), system.inputs.met.shape[2])
    fill_inputs(system.inputs, contacts, commuting, y.reshape(shape), times, system.tables)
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
                        change = (out if cohorts.keeps[flow] else cohorts.gains)[system.flows[flow, end], first:]
                    for lane in range(lanes):
                        change[lane] += people[lane]
    if cohorts is not None:
        _enter(cohorts, out.reshape(shape))
    if travel is not None:
        _travel(system.inputs, travel, y.reshape(shape), out.reshape(shape))
    if flows is not None:
        _follow_routes(system.inputs, flows, y.reshape(shape), out.reshape(shape))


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
def _travel(inputs: RateInputs, travel: Any, y: np.ndarray, out: np.ndarray) -> None:
    """Add the terms of `travel`: every pair of places exchanges people in proportion to both populations."""
    rates, orders = travel
    everyone, leaving, coming = inputs.met[len(inputs.living), 0], inputs.work[3, 0], inputs.work[4, 0]
    for run in range(len(orders)):
        order, world = orders[run], 1e-300
        for lane in order:
            world += everyone[lane]
        _pull(rates, order, everyone, leaving)
        for state in range(len(inputs.living)):
            if inputs.living[state]:
                for group in range(y.shape[1]):
                    people = y[state, group]
                    _pull(rates, order, people, coming)
                    for lane in order:
                        out[state, group, lane] += (
                            coming[lane] * everyone[lane] - people[lane] * leaving[lane]
                        ) / world


@inner
def _follow_routes(inputs: RateInputs, flows: Any, y: np.ndarray, out: np.ndarray) -> None:
    """Add the terms of `flows`: so many people a day on each route, or all that its origin has."""
    origins, destinations, people, leaving = flows
    everyone, each, width = inputs.met[len(inputs.living), 0], inputs.work[3, 0], people.shape[1]
    for state in range(len(inputs.living)):
        if inputs.living[state]:
            for group in range(y.shape[1]):
                for lane in range(len(each)):
                    each[lane] = y[state, group, lane] / max(everyone[lane], leaving[lane], 1e-300)
                    out[state, group, lane] -= leaving[lane] * each[lane]
                for route in range(len(origins)):
                    start, end = origins[route] * width, destinations[route] * width
                    for run in range(width):
                        out[state, group, end + run] += people[route, run] * each[start + run]
