"""Events by thinning, compiled once for every model.

Candidates come at a rate that bounds the true one for as long as the counts and the time stay within bounds, and each
is kept with the ratio of the two. So an event seldom needs a hazard to be worked out, and never that of another place.
A candidate that lies past a stop is left undrawn, to be found again: stops change nothing.
"""

from __future__ import annotations

import numpy as np

from epiloom.engines.discrete.event_queue import (
    BIN,
    BORN,
    ENTERED,
    EXIT,
    QUEUED,
    REVIEW,
    TrackedPeople,
    enlist,
    enrol,
    member,
    release,
    schedule,
    unlist,
)  # fmt: skip
from epiloom.engines.gillespie.arrays import (
    CHANGED,
    CLOCK,
    DONE,
    DRAWS,
    ENDED,
    ENDLESS,
    FULL,
    GOING,
    GROUP,
    HIGH,
    ILL,
    INSTANT,
    KIND,
    LOW,
    NOW,
    REJECTED,
    SLACK,
    SPAN,
    STATE,
    STATUS,
    STOPPED,
    SUM,
    TRANSITION,
    UNBOUNDED,
    WINDOW,
    EventModel,
    EventScratch,
    Mixing,
    RunArrays,
)  # fmt: skip
from epiloom.engines.gillespie.hazards import evaluate, tiny
from epiloom.engines.gillespie.levels import rebuild, shift
from epiloom.engines.gillespie.scheduling import next_event
from epiloom.jit.calls import call_at, inlined, inner, short_loops, wide
from epiloom.jit.kernels import kernel
from epiloom.jit.maths import log
from epiloom.model.transitions import COLUMN, SOURCE, TARGET
from epiloom.sampling.streams import branch, uniform

_LEAST_SLACK = 1 / 64


@inner
def _open_window(clocks: np.ndarray, follows_time: bool, factor: float) -> None:
    """Start a window of time now, with bounds tighter or looser by a factor than they were."""
    day, slack = clocks[CLOCK], clocks[SLACK] * factor
    clocks[SLACK] = min(max(slack, _LEAST_SLACK), 1.0) if factor > 1.0 or slack >= _LEAST_SLACK else 0.0
    clocks[SPAN] = min(max(clocks[SPAN] * factor, tiny(day)), 1.0)
    lasting = not follows_time and clocks[SLACK] == 1.0
    clocks[WINDOW] = np.inf if lasting else min(day + clocks[SPAN], np.floor(day) + 1.0)


@inlined
def _pick(run: RunArrays, stream: float) -> tuple[int, int]:
    """A place and a channel, each as often as its bound."""
    tree, node = run.tree, np.uint64(1)
    point = stream * tree[1]
    while node < np.uint64(len(tree) // 2):
        node += node
        right = (point >= tree[node]) & (tree[node + np.uint64(1)] > 0.0)
        point -= tree[node] * right
        node += np.uint64(right)
    place, point = wide(node) - len(tree) // 2, min(point, tree[node] * (1 - 2.0**-52))
    channel, count = 0, run.channels.shape[1]
    while count > 1:
        half = count >> 1
        channel += half * (run.channels[place, channel + half - 1, SUM] <= point)
        count -= half
    return place, channel


@inner
def _record(model: EventModel, run: RunArrays, out: np.ndarray, strides: np.ndarray) -> None:
    """Write one run's counts and named transitions in a row, and start its tallies again."""
    short_loops()
    states, (named, places, groups) = len(model.first_kind) - 1, run.tallies.shape
    for place in range(places):
        for group in range(groups):
            cell = place * strides[3] + group
            for state in range(states):
                out[state * strides[0] + cell] = run.levels[place, len(model.kinds) + state * groups + group, NOW]
            for column in range(named):
                out[(states + column) * strides[0] + cell] = run.tallies[column, place, group]
                run.tallies[column, place, group] = 0.0


@inner
def run_events(
    model: EventModel,
    links: Mixing,
    run: RunArrays,
    work: EventScratch,
    tracked: TrackedPeople,
    number: int,
    stream: np.uint64,
    stop: float,
    budget: np.ndarray,
) -> int:
    """Go on with run `number` to a stop, while `budget[0]` lasts. Returns its status."""
    short_loops()
    clocks, counters, stale, kinds, results = (
        run.clocks,
        run.counters,
        work.stale,
        len(model.kinds),
        work.point[model.point.first_result :],
    )
    places, outside, transitions = len(run.levels) - 1, len(model.first_kind) - 1, len(model.ends)
    rescale = 1.0 if counters[STATUS] == CHANGED else 0.0
    while True:
        while rescale or stale[2 * places]:
            if rescale:
                _open_window(clocks, model.follows_time, rescale)
                rebuild(model, links, run, work)
                rescale, counters[REJECTED] = 0.0, 0
            stale[2 * places] -= 1
            place = stale[places + stale[2 * places]]
            stale[place] = 0
            status = call_at(model.refresh, (model, links, run, work, tracked, number, place))
            budget[0] -= 2 + work.hazards.shape[1]
            if status == UNBOUNDED and (clocks[SLACK] > 0.0 or clocks[SPAN] > tiny(clocks[CLOCK])):
                rescale = 0.5
            elif status != GOING:
                return status
        queued = tracked.sizes[number, QUEUED]
        if budget[0] <= 0 or (queued == tracked.queue.shape[1] and len(tracked.lists[number])):
            return GOING if budget[0] <= 0 else FULL
        key = branch(stream, counters[DRAWS])
        candidate = clocks[CLOCK] - log(uniform(key, 0)) / run.tree[1]
        due = tracked.dues[number, 0] if queued else np.inf
        day = min(candidate, due)
        if clocks[WINDOW] < min(day, stop):
            clocks[CLOCK], rescale = clocks[WINDOW], 2.0
            counters[DRAWS] += 1
            continue
        if day > stop:
            return STOPPED
        counters[INSTANT] *= day == clocks[CLOCK]
        counters[DRAWS] += 1
        clocks[CLOCK], budget[0] = day, budget[0] - 1

        # Who is it, and which transition might they take?
        person, transition, exit_, level = -1, -1, REVIEW, 0.0
        if due <= candidate:
            person = wide(tracked.queue[number, 0])
            place, old = divmod(wide(tracked.links[number, person, BIN]), kinds)
            group, exit_ = model.kinds[old, GROUP], wide(tracked.links[number, person, EXIT])
            unsure = False
            if exit_ != REVIEW:
                transition = model.first_share[exit_]
                unsure = model.first_share[exit_ + 1] > transition + 1
                counters[INSTANT] += 1
                if counters[INSTANT] > 2 * outside * tracked.queue.shape[1]:
                    return ENDLESS
        else:
            place, channel = _pick(run, uniform(key, 1))
            transition, old, group = (
                model.channels[channel, TRANSITION],
                model.channels[channel, KIND],
                model.channels[channel, GROUP],
            )
            counters[REJECTED] += 1
            if counters[REJECTED] > 64 + 4 * places * work.hazards.shape[1]:
                rescale = 0.5
            if old >= 0:
                rank = uniform(key, 2) * run.levels[place, old, HIGH]
                if rank >= run.levels[place, old, NOW]:
                    continue
                if tracked.is_tracked[old]:
                    person = member(tracked, number, place * kinds + old, int(rank))
            level = uniform(key, 3) * run.channels[place, channel, HIGH]
            unsure = not level < run.channels[place, channel, LOW]
        entered = tracked.clocks[number, person, ENTERED] if person >= 0 else day
        born = tracked.clocks[number, person, BORN] if person >= 0 else day
        if unsure:
            evaluate(model, links, run, work, place, group, entered, born)
            if results[transitions + model.ends[transition, SOURCE], 0] == 0.0:
                return model.ends[transition, SOURCE]
            if exit_ != REVIEW:
                level = uniform(key, 3) - results[transition, 0]
                while level >= 0.0 and transition + 1 < model.first_share[exit_ + 1]:
                    transition += 1
                    level -= results[transition, 0]
            elif not level < results[transition, 0]:
                continue
        if due > candidate:
            counters[REJECTED] = 0

        # Take it.
        state = model.ends[transition, TARGET] if transition >= 0 else model.kinds[old, STATE]
        new = model.first_kind[state] + group if state < outside else -1
        if transition >= 0:
            entered = entered if model.keeps[transition] else day
            if model.ends[transition, COLUMN] >= 0:
                run.tallies[model.ends[transition, COLUMN], place, group] += 1.0
        if new >= 0 and tracked.is_tracked[new]:
            new, due, exit_ = next_event(
                model, links.quantiles, run.constants[place], state, group, entered, born, day, key
            )
        if person >= 0 and new != old:
            unlist(tracked, number, person)
        if new >= 0 and tracked.is_tracked[new]:
            person = person if person >= 0 else enrol(tracked, number)
            tracked.clocks[number, person, ENTERED], tracked.clocks[number, person, BORN] = entered, born
            schedule(tracked, number, person, due, exit_)
            if new != old:
                enlist(tracked, number, person, place * kinds + new)
        elif person >= 0:
            release(tracked, number, person)
        if clocks[ILL] > 0.0:
            clocks[ENDED] = day
        # A sum that holds both kinds stays as it is.
        apart = min(old, new) < 0 or model.kinds[new, GROUP] != group
        for turn in range(2 if new != old else 0):
            kind, other = (new, old) if turn else (old, new)
            if kind >= 0:
                other = outside if apart else model.kinds[other, STATE]
                shift(model, links, run, work, place, kind, 1.0 if turn else -1.0, other)


@kernel(bare=True)
def advance(
    model: EventModel,
    links: Mixing,
    runs: RunArrays,
    work: EventScratch,
    tracked: TrackedPeople,
    keys: np.ndarray,
    first: int,
    last: int,
    stops: np.ndarray,
    out: np.ndarray,
    strides: np.ndarray,
    budget: np.ndarray,
) -> int:
    """Take runs towards the last stop, for about `budget[0]` events. Returns a run whose rules are at fault, or -1."""
    short_loops()
    for number in range(first, last):
        run = RunArrays(
            runs.levels[number], runs.channels[number], runs.tree[number], runs.clocks[number], runs.counters[number],
            runs.tallies[number], runs.constants[number], runs.mixing[number],
        )  # fmt: skip
        counters = run.counters
        while counters[DONE] < len(stops):
            stop = stops[counters[DONE]]
            status = call_at(model.run_events, (model, links, run, work, tracked, number, keys[number], stop, budget))
            counters[STATUS] = status
            if status != STOPPED:
                return -1 if status in (GOING, FULL) else number
            _record(model, run, out[number * strides[1] + counters[DONE] * strides[2] :], strides)
            counters[DONE] += 1
    return -1
