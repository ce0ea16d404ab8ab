"""The next scheduled event of a tracked person: a timed exit, or the passage to another phase or age group."""

from __future__ import annotations

import math

import numpy as np

from epiloom.engines.discrete.event_queue import BORN, ENTERED, REVIEW, TrackedPeople, enlist, enrol, schedule
from epiloom.engines.gillespie.arrays import GRAIN, GROUP, LIVING, LOGITS, NOW, EventModel
from epiloom.engines.gillespie.hazards import first_law, tiny
from epiloom.jit.calls import inlined, inner
from epiloom.jit.kernels import kernel
from epiloom.model.population import DAYS_A_YEAR
from epiloom.sampling.streams import branch, uniform

_LOWEST, _SPACING = float(LOGITS[0]), float(LOGITS[1] - LOGITS[0])


@inner
def draw_dwell_time(quantiles: np.ndarray, elapsed: float, stream: float) -> float:
    """Draw a dwell time by inversion from a table of quantiles, given that it has lasted `elapsed` already."""
    last, left = len(quantiles) - 1, stream
    if elapsed >= quantiles[last]:  # beyond the table, the last hazard goes on
        return elapsed - math.log(stream) * (quantiles[last] - quantiles[last - 1]) / _SPACING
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
def next_event(
    model: EventModel,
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
    groups, due, exit_, near = len(model.ages) - 1, np.inf, REVIEW, day + tiny(day) / 4
    if model.ageing and model.traits[LIVING, state]:
        while group < groups and born + model.ages[group + 1] * DAYS_A_YEAR <= near:
            group += 1
        if group == groups:
            return -1, due, exit_
        due = born + model.ages[group + 1] * DAYS_A_YEAR
    kind, own, laws = model.first_kind[state] + group, constants[group], first_law(model)
    end = laws + len(model.first_share) - 1
    while kind + groups < model.first_kind[state + 1]:
        if entered + own[end] > near:
            due = min(due, entered + own[end])
            break
        kind, end = kind + groups, end + 1
    for timed in range(model.first_exit[state + 1] - 1, model.first_exit[state] - 1, -1):
        stay = draw_dwell_time(quantiles[int(own[laws + timed])], day - entered, uniform(key, 4 + timed))
        # Rounding makes stays of 0.1 and 0.9 end on a whole day. Of two exits at once, the first in the file is taken.
        leaves = max(np.floor((entered + stay) * (1 / GRAIN) + 0.5) / np.floor(1 / GRAIN + 0.5), day)
        if leaves <= due:
            due, exit_ = leaves, timed
    return kind, due, exit_


@kernel(bare=True)
def enrol_everyone(model: EventModel, levels: np.ndarray, tracked: TrackedPeople, keys: np.ndarray) -> None:
    """Start to follow the people of day 0, each with an age drawn evenly in their group."""
    kinds = len(model.kinds)
    for run in range(len(keys)):
        for bin_ in range((levels.shape[1] - 1) * kinds):
            kind, key = bin_ % kinds, branch(keys[run], bin_)
            youngest, oldest = model.ages[model.kinds[kind, GROUP]], model.ages[model.kinds[kind, GROUP] + 1]
            for turn in range(int(levels[run, bin_ // kinds, kind, NOW]) if tracked.is_tracked[kind] else 0):
                person = enrol(tracked, run)
                schedule(tracked, run, person, 0.0, REVIEW)
                enlist(tracked, run, person, bin_)
                tracked.clocks[run, person, ENTERED] = 0.0
                tracked.clocks[run, person, BORN] = -DAYS_A_YEAR * (youngest + uniform(key, turn) * (oldest - youngest))
