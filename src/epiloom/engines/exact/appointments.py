"""When a person who is followed is next due: to leave by a timed exit, or to pass to another phase or age group."""

from __future__ import annotations

import math

import numpy as np

from epiloom.engines.counted.population import DAYS_A_YEAR
from epiloom.engines.exact.arrays import GRAIN, GROUP, LIVING, LOGITS, NOW, Plan
from epiloom.engines.exact.hazards import first_law, tiny
from epiloom.engines.whole.persons import BORN, ENTERED, REVIEW, Persons, enlist, enrol, schedule
from epiloom.jit.calls import inlined, inner
from epiloom.jit.kernels import kernel
from epiloom.jit.streams import branch, uniform

_LOWEST, _SPACING = float(LOGITS[0]), float(LOGITS[1] - LOGITS[0])


@inner
def draw_stay(quantiles: np.ndarray, elapsed: float, luck: float) -> float:
    """A stay, given that it has lasted so long already."""
    last, left = len(quantiles) - 1, luck
    if elapsed >= quantiles[last]:  # beyond the table, the last hazard goes on
        return elapsed - math.log(luck) * (quantiles[last] - quantiles[last - 1]) / _SPACING
    if elapsed > quantiles[0]:
        low, high = 0, last
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if quantiles[middle] <= elapsed else (low, middle)
        reached = low + (elapsed - quantiles[low]) / (quantiles[high] - quantiles[low])
        left /= 1.0 + math.exp(_LOWEST + _SPACING * reached)
    point = max((math.log((1.0 - left) / left) - _LOWEST) / _SPACING, 0.0)
    low = min(int(point), last - 1)
    return max(quantiles[low] + (point - low) * (quantiles[low + 1] - quantiles[low]), elapsed)


@inlined
def appoint(
    plan: Plan,
    quantiles: np.ndarray,
    constants: np.ndarray,
    state: int,
    group: int,
    entered: float,
    born: float,
    day: float,
    key: np.uint64,
) -> tuple[int, float, int]:
    """A person's kind now (-1 past the oldest age), the day when they are due, and the exit then.

    `constants` are those of their place. The exit is drawn afresh, which is right whatever has changed meanwhile.
    """
    groups, due, exit_, near = len(plan.ages) - 1, np.inf, REVIEW, day + tiny(day) / 4
    if plan.ageing and plan.traits[LIVING, state]:
        while group < groups and born + plan.ages[group + 1] * DAYS_A_YEAR <= near:
            group += 1
        if group == groups:
            return -1, due, exit_
        due = born + plan.ages[group + 1] * DAYS_A_YEAR
    kind, own, laws = plan.first_kind[state] + group, constants[group], first_law(plan)
    end = laws + len(plan.first_share) - 1
    while kind + groups < plan.first_kind[state + 1]:
        if entered + own[end] > near:
            due = min(due, entered + own[end])
            break
        kind, end = kind + groups, end + 1
    for timed in range(plan.first_exit[state + 1] - 1, plan.first_exit[state] - 1, -1):
        stay = draw_stay(quantiles[int(own[laws + timed])], day - entered, uniform(key, 4 + timed))
        # Rounding makes stays of 0.1 and 0.9 end on a whole day. Of two exits at once, the first in the file is taken.
        leaves = max(np.floor((entered + stay) * (1 / GRAIN) + 0.5) / np.floor(1 / GRAIN + 0.5), day)
        if leaves <= due:
            due, exit_ = leaves, timed
    return kind, due, exit_


@kernel(bare=True)
def enrol_everyone(plan: Plan, levels: np.ndarray, persons: Persons, keys: np.ndarray) -> None:
    """Start to follow the people of day 0, each with an age drawn evenly in their group."""
    kinds = len(plan.kinds)
    for run in range(len(keys)):
        for bin_ in range((levels.shape[1] - 1) * kinds):
            kind, key = bin_ % kinds, branch(keys[run], bin_)
            youngest, oldest = plan.ages[plan.kinds[kind, GROUP]], plan.ages[plan.kinds[kind, GROUP] + 1]
            for turn in range(int(levels[run, bin_ // kinds, kind, NOW]) if persons.followed[kind] else 0):
                person = enrol(persons, run)
                schedule(persons, run, person, 0.0, REVIEW)
                enlist(persons, run, person, bin_)
                persons.clocks[run, person, ENTERED] = 0.0
                persons.clocks[run, person, BORN] = -DAYS_A_YEAR * (youngest + uniform(key, turn) * (oldest - youngest))
