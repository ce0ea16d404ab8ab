"""The hazards of one person now, and bounds on those of a whole place."""

from __future__ import annotations

import numpy as np

from epiloom.engines.counted.population import DAYS_A_YEAR
from epiloom.engines.exact.arrays import (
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
    UNBOUNDED,
    WAY,
    WINDOW,
    Links,
    Plan,
    Runs,
    Work,
)  # fmt: skip
from epiloom.engines.exact.levels import centre, meet
from epiloom.engines.whole.persons import BORN, ENTERED, Persons, member
from epiloom.engines.whole.ways import SOURCE
from epiloom.jit.calls import inlined, inner, short_loops, wide
from epiloom.jit.intrinsics import call_rules
from epiloom.jit.source import LANES


@inlined
def first_law(plan: Plan) -> int:
    """Where the laws start among the constants of a place and group. The ends of the phases follow them."""
    return plan.point.first_result - plan.point.first_constant + plan.bounds.first_result - plan.bounds.first_constant


@inlined
def tiny(day: float) -> float:
    return GRAIN * max(day, 1.0)


@inner
def evaluate(
    plan: Plan, links: Links, run: Runs, work: Work, place: int, group: int, entered: float, born: float
) -> None:
    """Run the rules for one person, in the first lane of `work.point`."""
    short_loops()
    table, rows, met, day = work.point, plan.point.rows[NOW], work.met[NOW], run.clocks[CLOCK]
    kinds, inputs, groups = len(plan.kinds), len(plan.first_kind), len(plan.ages) - 1
    meet(plan.traits, links, run.levels, run.mixing, kinds, place, wide(NOW), group, group + 1, met)
    for state in range(inputs):
        table[rows[state], 0] = met[state, group]
        table[rows[inputs + state], 0] = run.levels[len(run.levels) - 1, kinds + state * groups, NOW]
    table[rows[2 * inputs], 0], table[rows[2 * inputs + 1], 0] = day, max(day - entered, GRAIN)
    table[rows[2 * inputs + 2], 0] = (day - born) / DAYS_A_YEAR if plan.ageing else plan.ages[group]
    for row in range(plan.point.first_constant, plan.point.first_result):
        table[row, 0] = run.constants[place, group, row - plan.point.first_constant]
    call_rules(plan.point.address, table, 1)


@inner
def _bound(plan: Plan, links: Links, run: Runs, work: Work, place: int) -> None:
    """Fill `work.hazards`."""
    short_loops()
    table, reader, day = work.bounds, plan.bounds, run.clocks[CLOCK]
    kinds, inputs, groups, lanes = len(plan.kinds), len(plan.first_kind), len(plan.ages) - 1, work.hazards.shape[1]
    # A window is open at its end. One that cannot be cut shorter is taken as an instant.
    window = run.clocks[WINDOW]
    until = day if window - day <= 2 * tiny(day) else window * (1 - 2.0**-52)
    ends, constants = first_law(plan) + len(plan.first_share) - 1, plan.point.first_result - plan.point.first_constant
    for side in range(LOW, HIGH + 1):
        meet(plan.traits, links, run.levels, run.mixing, kinds, place, side, wide(0), groups, work.met[side])
    phase, group = 0, 0
    for first in range(0, lanes, LANES):
        count = min(LANES, lanes - first)
        for lane in range(count):
            own = run.constants[place, group]
            shortest = max(own[ends + phase - 1] if phase else 0.0, 0.0) + GRAIN
            longest = max(min(own[ends + phase] - GRAIN if ends + phase < len(own) else np.inf, until), shortest)
            for side in range(LOW, HIGH + 1):
                rows, high = reader.rows[side], side == HIGH
                for state in range(inputs):
                    table[rows[state], lane] = work.met[side, state, group]
                    table[rows[inputs + state], lane] = run.levels[len(run.levels) - 1, kinds + state * groups, side]
                table[rows[2 * inputs], lane] = until if high else day
                table[rows[2 * inputs + 1], lane] = longest if high else shortest
                age = plan.ages[group + 1] - GRAIN if high else plan.ages[group] + GRAIN
                table[rows[2 * inputs + 2], lane] = age if plan.ageing else plan.ages[group]
            for row in range(reader.first_constant, reader.first_result):
                table[row, lane] = own[constants + row - reader.first_constant]
            phase, group = (phase + 1, 0) if group + 1 == groups else (phase, group + 1)
        call_rules(reader.address, table, count)
        for result in range(len(work.hazards)):
            for lane in range(count):
                work.hazards[result, first + lane] = table[reader.first_result + result, lane]


@inner
def refresh(plan: Plan, links: Links, run: Runs, work: Work, persons: Persons, number: int, place: int) -> int:
    """Bound the events of a place, around its levels as they are. Returns a status."""
    short_loops()
    levels, hazards, groups, ways = run.levels[place], work.hazards, len(plan.ages) - 1, len(plan.ends)
    for level in range(len(plan.kinds) + len(plan.first_kind) * groups):
        centre(levels, plan.margins[0], level, run.clocks[SLACK])
    _bound(plan, links, run, work, place)
    total, status, channels = 0.0, GOING, run.channels[place]
    for channel in range(len(channels)):
        way, kind, group = plan.channels[channel, WAY], plan.channels[channel, KIND], plan.channels[channel, GROUP]
        people, lane = levels[kind, HIGH] if kind >= 0 else 1.0, plan.channels[channel, PHASE] * groups + group
        if people > 0.0:
            least, most = hazards[way, lane], hazards[len(hazards) // 2 + way, lane]
            if hazards[ways + plan.ends[way, SOURCE], lane] == 0.0:
                # The rules may be out of bounds: try them on somebody now, and at every event.
                least, entered, born = 0.0, 0.0, run.clocks[CLOCK]
                if kind >= 0 and persons.followed[kind]:
                    person = member(persons, number, place * len(plan.kinds) + kind, 0)
                    entered, born = persons.clocks[number, person, ENTERED], persons.clocks[number, person, BORN]
                evaluate(plan, links, run, work, place, group, entered, born)
                if work.point[plan.point.first_result + ways + plan.ends[way, SOURCE], 0] == 0.0:
                    return plan.ends[way, SOURCE]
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
