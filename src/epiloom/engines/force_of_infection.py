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
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.counts import ALL_PEERS, MET, PEERS, TOTAL
from epiloom.scenario.parameters import Values


class RateInputs(NamedTuple):
    """Which counts the rates of a block of runs read, and the room to work them out in."""

    living: np.ndarray  # a boolean for each state
    counted: np.ndarray  # `TransitionTable.counted`, as `listed` lays it out
    met_states: np.ndarray  # those of `counted` that are read as met
    reads: np.ndarray  # for each count that is read: its row in the rates' table, its scope and its place in `counted`
    time_row: int
    groups: np.ndarray  # the age group of each cohort. Cohorts are the groups, unless an engine splits those
    width: int  # the runs side by side
    grouped: np.ndarray  # the counts, over (state, group, lane)
    met: np.ndarray  # each of `counted`, as met
    work: np.ndarray


def rate_inputs(
    table: TransitionTable, rules: Rules, population: Population, groups: np.ndarray, width: int, blocks: int = 1
) -> list[RateInputs]:
    """The inputs of some blocks of `width` runs, whose cohorts lie in these age `groups`."""
    reads = np.array([(rules.row(key), *how) for key, how in table.counts.items() if key in rules.inputs], np.int64)
    reads, (places, ages), states = reads.reshape(-1, 3), population.people.shape, table.states
    met = reads[(reads[:, 1] == MET) & (reads[:, 2] != states), 2].copy()
    counted, row = listed(table.counted), rules.row("t")
    return [
        RateInputs(table.living, counted, met, reads, row, groups, width, room[:states], room[states:-5], room[-5:])
        for room in aligned((blocks, states + len(table.counted) + 5, ages, places * width))
    ]


def listed(lists: list[list[int]]) -> np.ndarray:
    """Lists as one array, in which list k is `array[array[k] : array[k + 1]]`."""
    starts = len(lists) + 1 + np.cumsum([0, *map(len, lists)])
    return np.array([*starts, *(item for some in lists for item in some)], np.int64)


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
    meet(counts, inputs.living, inputs.counted, inputs.met_states, contacts, commuting, inputs.work, inputs.met)
    for read in range(len(inputs.reads)):
        row, scope, state = inputs.reads[read, 0], inputs.reads[read, 1], inputs.reads[read, 2]
        by_group = inputs.met[state] if scope == MET else inputs.work[0]
        if scope != MET:
            _add_up(counts, inputs.counted, state, by_group)
            period = inputs.width if scope == TOTAL or scope == ALL_PEERS else lanes  # noqa: SIM109  (Numba)
            if scope < PEERS:
                _pool(by_group.reshape(by_group.size), period)
            for group in range(len(by_group) if scope == ALL_PEERS else 0):
                _pool(by_group[group], period)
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
def _add_up(counts: np.ndarray, counted: np.ndarray, which: int, out: np.ndarray) -> None:
    """The people of one of `counted` in each cell. A count below zero, as in a solver's trial, is read as zero."""
    flat = out.reshape(out.size)
    for member in range(counted[which], counted[which + 1]):
        source = counts[counted[member]].reshape(out.size)
        if member == counted[which]:
            for cell in range(len(flat)):
                flat[cell] = max(source[cell], 0.0)
        else:
            for cell in range(len(flat)):
                flat[cell] += max(source[cell], 0.0)
    for cell in range(len(flat) if counted[which] == counted[which + 1] else 0):
        flat[cell] = 0.0


@inner
def _pool(flat: np.ndarray, period: int) -> None:
    """Replace each cell by the sum of all those that lie a multiple of `period` from it."""
    for first in range(period, len(flat), period):
        for cell in range(period):
            flat[cell] += flat[first + cell]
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
    counted: np.ndarray,
    wanted: np.ndarray,
    contacts: Any,
    commuting: Any,
    work: np.ndarray,
    met: np.ndarray,
) -> None:
    """Fill `met[state]` for those of `counted` that are `wanted`, and for N. `work` is over (5, group, lane).

    `living` has a boolean for each state. The dead and other species are met as plain counts.
    """
    groups, lanes = counts.shape[1], counts.shape[2]
    alive, seen, present, spare, there = work[0], work[1], work[2], work[3, 0], work[4, 0]
    everyone = met[len(living), 0]
    for lane in range(lanes):
        everyone[lane] = 0.0
    _add_up(counts, counted, len(living), alive)
    for group in range(groups):
        for lane in range(lanes):
            everyone[lane] += alive[group, lane]
        if commuting is not None:
            _commute(alive[group], present[group], commuting[0], commuting[1], commuting)
    for state in wanted:
        _add_up(counts, counted, state, seen)
        is_living = counted[state] < counted[state + 1] and living[counted[counted[state]]]
        for group in range(groups):
            if commuting is not None:  # noqa: SIM102  (Numba prunes only a plain test for None)
                if is_living:
                    _commute(seen[group], there, commuting[0], commuting[1], commuting)
                    for lane in range(lanes):
                        there[lane] = select(present[group, lane] > 0, there[lane] / present[group, lane], 0.0)
                    _commute(there, spare, commuting[1], commuting[0], commuting)
                    for lane in range(lanes):
                        seen[group, lane] = spare[lane] * alive[group, lane]
        if contacts is not None:  # noqa: SIM102
            if is_living:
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
