"""The force of infection in a compartmental population: the formulas of `Population`, compiled.

The equations and tau-leaping share these kernels, which turn counts into what the rates read: the people met through
contact matrices and commuting, the residents of a place, and totals. Counts are over (state, age group, lane), where a
lane is `place * width + run`, for `width` runs side by side.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epiloom.jit.calls import inner
from epiloom.jit.intrinsics import select
from epiloom.jit.rules import Rules, aligned
from epiloom.jit.source import LANES
from epiloom.model.population import Population
from epiloom.model.transitions import MET, TOTAL, TransitionTable
from epiloom.scenario.parameters import Values


class RateInputs(NamedTuple):
    """Which counts the rates of a block of runs read, and the room to work them out in."""

    living: np.ndarray  # a boolean for each state
    met_states: np.ndarray  # the states that are read as met
    reads: np.ndarray  # for each count that is read: its row in the rates' table, its scope and its state
    time_row: int
    groups: np.ndarray  # the age group of each cohort. Cohorts are the groups, unless an engine splits those
    width: int  # the runs side by side
    grouped: np.ndarray  # the counts, over (state, group, lane)
    met: np.ndarray  # the same as met, and then N
    work: np.ndarray


def rate_inputs(
    table: TransitionTable, rules: Rules, population: Population, groups: np.ndarray, width: int, blocks: int = 1
) -> list[RateInputs]:
    """The inputs of some blocks of `width` runs, whose cohorts lie in these age `groups`."""
    reads = np.array([(rules.row(key), *how) for key, how in table.counts.items() if key in rules.inputs], np.int64)
    reads, (places, ages), states = reads.reshape(-1, 3), population.people.shape, table.states
    met = reads[(reads[:, 1] == MET) & (reads[:, 2] < states), 2].copy()
    return [
        RateInputs(table.living, met, reads, rules.row("t"), groups, width, room[:states], room[states:-5], room[-5:])
        for room in aligned((blocks, 2 * states + 6, ages, places * width))
    ]


def in_blocks(array: np.ndarray, width: int) -> np.ndarray:
    """From (run, ...) to (block, ..., run in the block). The last run fills up the last block."""
    blocks = -(-len(array) // width)
    if spare := blocks * width - len(array):
        array = np.concatenate([array, np.repeat(array[-1:], spare, axis=0)])
    return np.ascontiguousarray(
        array.reshape(blocks, width, *array.shape[1:]).transpose(0, *range(2, array.ndim + 1), 1)
    )


def meeting_arguments(
    population: Population, values: Values, runs: int, width: int, day: float
) -> list[tuple[Any, Any]]:
    """The arguments `contacts` and `commuting` of `fill_inputs` under some values, for each block of runs."""
    blocks = -(-runs // width)
    contacts: list[Any] = [None] * blocks
    commuting: list[Any] = [None] * blocks
    if population.layers is not None:
        weights = in_blocks(population.layer_weights(values, runs, day), width)
        contacts = [(population.layers, block.reshape(len(block), -1)) for block in weights]
    if routes := population.commuting:
        away, home = (in_blocks(shares, width) for shares in population.commuting_shares(values, runs, day))
        commuting = [(routes.origins, routes.destinations, a, h.ravel()) for a, h in zip(away, home, strict=True)]
    return list(zip(contacts, commuting, strict=True))


@inner
def fill_inputs(
    inputs: RateInputs, contacts: Any, commuting: Any, counts: np.ndarray, times: np.ndarray, tables: np.ndarray
) -> None:
    """Write all that the rates read into their tables, from counts over (state, cohort, lane) and each run's time."""
    cohorts, lanes, split = counts.shape[1], counts.shape[2], counts.shape[1] > inputs.met.shape[1]
    if split:
        grouped, flat = inputs.grouped, inputs.grouped.reshape(inputs.grouped.size)
        for index in range(len(flat)):
            flat[index] = 0.0
        for state in range(len(grouped)):
            for cohort in range(cohorts):
                for lane in range(lanes):
                    grouped[state, inputs.groups[cohort], lane] += counts[state, cohort, lane]
        counts = grouped
    meet(counts, inputs.living, inputs.met_states, contacts, commuting, inputs.work, inputs.met)
    for read in range(len(inputs.reads)):
        row, scope, state = inputs.reads[read, 0], inputs.reads[read, 1], inputs.reads[read, 2]
        by_group = inputs.met[state] if scope == MET else inputs.work[0]
        if scope != MET:
            _count_residents(counts, inputs.living, state, inputs.width if scope == TOTAL else lanes, by_group)
        if not split:
            _write_row(tables, row, by_group.reshape(by_group.size))
        for cohort in range(cohorts if split else 0):
            source = by_group[inputs.groups[cohort]]
            for lane in range(lanes):
                at = np.uint64(cohort * lanes + lane)
                tables[at // np.uint64(LANES), row, at % np.uint64(LANES)] = source[lane]
    run = 0
    for cell in range(cohorts * lanes if inputs.time_row >= 0 else 0):
        tables[cell // LANES, inputs.time_row, cell % LANES] = times[run]
        run = select(run + 1 == len(times), 0, run + 1)


@inner
def _write_row(tables: np.ndarray, row: int, cells: np.ndarray) -> None:
    for chunk in range(len(tables)):
        source, target = cells[chunk * LANES :], tables[chunk, row]
        for lane in range(min(LANES, len(source))):
            target[lane] = source[lane]


@inner
def _count_residents(counts: np.ndarray, living: np.ndarray, state: int, period: int, out: np.ndarray) -> None:
    """The plain count of a state, or of N, among all the cells that lie a multiple of `period` apart."""
    flat = out.reshape(out.size)
    for cell in range(period):
        flat[cell] = 0.0
    for other in range(len(living)):
        if other == state or (state == len(living) and living[other]):
            source = counts[other].reshape(out.size)
            for first in range(0, len(flat), period):
                for cell in range(period):
                    flat[cell] += max(source[first + cell], 0.0)
    for cell in range(period, len(flat)):
        flat[cell] = flat[cell - period]


@inner
def _commute(source: np.ndarray, target: np.ndarray, starts: np.ndarray, ends: np.ndarray, commuting: Any) -> None:
    """Carry counts along the commuting routes, from `starts` to `ends`, each route taking its share."""
    _, _, away, home = commuting
    width = away.shape[1]
    for lane in range(len(home)):
        target[lane] = home[lane] * source[lane]
    for route in range(len(starts)):
        start, end = starts[route] * width, ends[route] * width
        for run in range(width):
            target[end + run] += away[route, run] * source[start + run]


@inner
def meet(
    counts: np.ndarray,
    living: np.ndarray,
    wanted: np.ndarray,
    contacts: Any,
    commuting: Any,
    work: np.ndarray,
    met: np.ndarray,
) -> None:
    """Fill `met[state]` for the states in `wanted`, and `met[-1]` with N. `work` is over (5, group, lane).

    `living` has a boolean for each state. A count below zero, as in a solver's trial, is read as zero.
    """
    groups, lanes = counts.shape[1], counts.shape[2]
    alive, seen, present, spare, there = work[0], work[1], work[2], work[3, 0], work[4, 0]
    everyone = met[len(living), 0]
    for lane in range(lanes):
        everyone[lane] = 0.0
    for group in range(groups):
        for lane in range(lanes):
            alive[group, lane] = 0.0
        for state in range(len(living)):
            if living[state]:
                for lane in range(lanes):
                    alive[group, lane] += max(counts[state, group, lane], 0.0)
        for lane in range(lanes):
            everyone[lane] += alive[group, lane]
        if commuting is not None:
            _commute(alive[group], present[group], commuting[0], commuting[1], commuting)
    for state in wanted:
        for group in range(groups):
            for lane in range(lanes):
                seen[group, lane] = max(counts[state, group, lane], 0.0)
            if commuting is not None:  # noqa: SIM102  (Numba prunes only a plain test for None)
                if living[state]:
                    _commute(seen[group], there, commuting[0], commuting[1], commuting)
                    for lane in range(lanes):
                        there[lane] = select(present[group, lane] > 0, there[lane] / present[group, lane], 0.0)
                    _commute(there, spare, commuting[1], commuting[0], commuting)
                    for lane in range(lanes):
                        seen[group, lane] = spare[lane] * alive[group, lane]
        if contacts is not None:  # noqa: SIM102
            if living[state]:
                _through_contacts(seen, alive, everyone, contacts, spare, met[state])
                continue
        for group in range(1, groups):
            for lane in range(lanes):
                seen[0, lane] += seen[group, lane]
        for group in range(groups):
            for lane in range(lanes):
                met[state, group, lane] = seen[0, lane]
    for group in range(1, groups):
        for lane in range(lanes):
            met[len(living), group, lane] = everyone[lane]


@inner
def _through_contacts(
    seen: np.ndarray, alive: np.ndarray, everyone: np.ndarray, contacts: Any, spare: np.ndarray, met: np.ndarray
) -> None:
    """The people met by each age group: N × the contact matrix applied to the prevalence by group."""
    layers, weights = contacts
    groups, lanes = seen.shape
    for group in range(groups):
        for lane in range(lanes):
            seen[group, lane] = select(alive[group, lane] > 0, seen[group, lane] / alive[group, lane], 0.0)
            met[group, lane] = 0.0
    for layer in range(len(layers)):
        for group in range(groups):
            if lanes == 1:  # the same sum, without a loop of one turn inside it
                total = 0.0
                for other in range(groups):
                    total += layers[layer, group, other] * seen[other, 0]
                spare[0] = total
            else:
                for lane in range(lanes):
                    spare[lane] = 0.0
                for other in range(groups):
                    contact = layers[layer, group, other]
                    for lane in range(lanes):
                        spare[lane] += contact * seen[other, lane]
            for lane in range(lanes):
                met[group, lane] += weights[layer, lane] * spare[lane] * everyone[lane]
