"""For thinning: the hazards of one person now, and upper and lower bounds on those of a whole place."""

from __future__ import annotations

import numpy as np

from epiloom.engines.discrete.event_queue import BORN, ENTERED, TrackedPeople, member
from epiloom.engines.gillespie.arrays import (
    CLOCK,
    GOING,
    GRAIN,
    GROUP,
    HIGH,
    KIND,
    LOW,
    NOW,
    PHASE,
    SLACK,
    SUM,
    TRANSITION,
    UNBOUNDED,
    WINDOW,
    EventModel,
    EventScratch,
    Mixing,
    RunArrays,
)  # fmt: skip
from epiloom.engines.gillespie.levels import centre, people_met
from epiloom.jit.calls import inlined, inner, short_loops, wide
from epiloom.jit.intrinsics import call_rules
from epiloom.jit.source import LANES
from epiloom.model.population import DAYS_A_YEAR
from epiloom.model.transitions import SOURCE
from epiloom.scenario.counts import ALL_PEERS, MET, PEERS, RESIDENT, TOTAL


@inlined
def first_law(model: EventModel) -> int:
    """Where the laws start among the constants of a place and group. The ends of the phases follow them."""
    return (
        model.point.first_result - model.point.first_constant + model.bounds.first_result - model.bounds.first_constant
    )


@inlined
def tiny(day: float) -> float:
    return GRAIN * max(day, 1.0)


@inlined
def _write_counts(
    model: EventModel,
    levels: np.ndarray,
    place: int,
    group: int,
    side: int,
    met: np.ndarray,
    rows: np.ndarray,
    lane: np.ndarray,
) -> None:
    """Write in a lane the counts that one age group reads: NOW, or a bound. `met` is over (sum, group)."""
    groups = len(model.ages) - 1
    for read in range(len(model.reads)):
        scope, which = model.reads[read, 0], model.reads[read, 1]
        where = len(levels) - 1 if scope == TOTAL or scope == ALL_PEERS else place  # noqa: SIM109  (Numba)
        first = len(model.kinds) + which * groups + (group if scope >= PEERS else 0)
        people = met[which, group] if scope == MET else 0.0
        for level in range(first, first + (groups if scope == RESIDENT else wide(scope != MET))):
            people += levels[where, level, side]
        lane[rows[read]] = people


@inner
def evaluate(
    model: EventModel,
    links: Mixing,
    run: RunArrays,
    work: EventScratch,
    place: int,
    group: int,
    entered: float,
    born: float,
) -> None:
    """Run the rules for one person, in the first lane of `work.point`."""
    short_loops()
    table, rows, met, day = work.point, model.point.rows[NOW], work.met[NOW], run.clocks[CLOCK]
    kinds, states, inputs = len(model.kinds), len(model.first_kind) - 1, len(model.reads)
    people_met(model.traits, links, run.levels, run.mixing, kinds, states, place, wide(NOW), group, group + 1, met)
    _write_counts(model, run.levels, place, group, wide(NOW), met, rows, table[:, 0])
    table[rows[inputs], 0], table[rows[inputs + 1], 0] = day, max(day - entered, GRAIN)
    table[rows[inputs + 2], 0] = (day - born) / DAYS_A_YEAR if model.ageing else model.ages[group]
    for row in range(model.point.first_constant, model.point.first_result):
        table[row, 0] = run.constants[place, group, row - model.point.first_constant]
    call_rules(model.point.address, table, 1)


@inner
def _bound(model: EventModel, links: Mixing, run: RunArrays, work: EventScratch, place: int) -> None:
    """Fill `work.hazards`."""
    short_loops()
    table, reader, day = work.bounds, model.bounds, run.clocks[CLOCK]
    inputs, groups, lanes = len(model.reads), len(model.ages) - 1, work.hazards.shape[1]
    kinds, states = len(model.kinds), len(model.first_kind) - 1
    # A window is open at its end. One that cannot be cut shorter is taken as an instant.
    window = run.clocks[WINDOW]
    until = day if window - day <= 2 * tiny(day) else window * (1 - 2.0**-52)
    ends, constants = (
        first_law(model) + len(model.first_share) - 1,
        model.point.first_result - model.point.first_constant,
    )
    for side in range(LOW, HIGH + 1):
        people_met(
            model.traits, links, run.levels, run.mixing, kinds, states, place, side, wide(0), groups, work.met[side]
        )
    phase, group = 0, 0
    for first in range(0, lanes, LANES):
        count = min(LANES, lanes - first)
        for lane in range(count):
            own = run.constants[place, group]
            shortest = max(own[ends + phase - 1] if phase else 0.0, 0.0) + GRAIN
            longest = max(min(own[ends + phase] - GRAIN if ends + phase < len(own) else np.inf, until), shortest)
            for side in range(LOW, HIGH + 1):
                rows, high = reader.rows[side], side == HIGH
                _write_counts(model, run.levels, place, group, side, work.met[side], rows, table[:, lane])
                table[rows[inputs], lane] = until if high else day
                table[rows[inputs + 1], lane] = longest if high else shortest
                age = model.ages[group + 1] - GRAIN if high else model.ages[group] + GRAIN
                table[rows[inputs + 2], lane] = age if model.ageing else model.ages[group]
            for row in range(reader.first_constant, reader.first_result):
                table[row, lane] = own[constants + row - reader.first_constant]
            phase, group = (phase + 1, 0) if group + 1 == groups else (phase, group + 1)
        call_rules(reader.address, table, count)
        for result in range(len(work.hazards)):
            for lane in range(count):
                work.hazards[result, first + lane] = table[reader.first_result + result, lane]


@inner
def refresh(
    model: EventModel,
    links: Mixing,
    run: RunArrays,
    work: EventScratch,
    tracked: TrackedPeople,
    number: int,
    place: int,
) -> int:
    """Bound the events of a place, around its levels as they are. Returns a status."""
    short_loops()
    levels, hazards, groups, transitions = run.levels[place], work.hazards, len(model.ages) - 1, len(model.ends)
    for level in range(len(model.kinds) + len(model.holds) * groups):
        centre(levels, model.margins[0], level, run.clocks[SLACK])
    _bound(model, links, run, work, place)
    total, status, channels = 0.0, GOING, run.channels[place]
    for channel in range(len(channels)):
        transition, kind, group = (
            model.channels[channel, TRANSITION],
            model.channels[channel, KIND],
            model.channels[channel, GROUP],
        )
        people, lane = levels[kind, HIGH] if kind >= 0 else 1.0, model.channels[channel, PHASE] * groups + group
        if people > 0.0:
            least, most = hazards[transition, lane], hazards[len(hazards) // 2 + transition, lane]
            if hazards[transitions + model.ends[transition, SOURCE], lane] == 0.0:
                # The rules may be out of bounds: try them on somebody now, and at every event.
                least, entered, born = 0.0, 0.0, run.clocks[CLOCK]
                if kind >= 0 and tracked.is_tracked[kind]:
                    person = member(tracked, number, place * len(model.kinds) + kind, 0)
                    entered, born = tracked.clocks[number, person, ENTERED], tracked.clocks[number, person, BORN]
                evaluate(model, links, run, work, place, group, entered, born)
                if work.point[model.point.first_result + transitions + model.ends[transition, SOURCE], 0] == 0.0:
                    return model.ends[transition, SOURCE]
            if not most * people < 1e300:
                status, most = UNBOUNDED, 0.0
            channels[channel, LOW], channels[channel, HIGH] = least, most
            total += people * max(most, 0.0)
        channels[channel, SUM] = total
    tree = run.tree
    node = len(tree) // 2 + place
    tree[node] = total
    while node > 1:
        node >>= 1
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return status
