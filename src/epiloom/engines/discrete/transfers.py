"""Transfers of whole people by hypergeometric sampling: the moves of interventions, and a day's travel.

`bins` is over (run, place, kind), where a kind is whatever an engine tells apart: state, dwell time and age. For travel
it has twice the places, and those on their way wait in the second half. `tracked` is None unless some people are
followed one by one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.engines.discrete.event_queue import (
    ENTERED,
    REVIEW,
    SIZE,
    enlist,
    enrol,
    member,
    release,
    schedule,
    unlist,
)
from epiloom.jit.calls import inner, short_loops
from epiloom.jit.kernels import kernel
from epiloom.sampling.distributions import rounded
from epiloom.sampling.hypergeometric import DRAWN, SPARE, URN, draw_from_urn
from epiloom.sampling.streams import branch, uniform

# The scratch table is as long as the longest urn. It has two more rows, for the crowds that travel.
_FIRST = SPARE + 1
SCRATCH_ROWS = 5


@inner
def _follow(tracked: Any, run: int, key: np.uint64, old: int, new: int, people: int, day: float, anew: bool) -> None:
    """Take tracked people at random from one bin to another. With `anew`, their dwell time starts again."""
    short_loops()
    kinds = len(tracked.is_tracked)
    known, kept = tracked.is_tracked[old % kinds], tracked.is_tracked[new % kinds]
    for turn in range(people if known or kept else 0):
        if known:
            person = member(tracked, run, old, int(uniform(key, turn) * tracked.lists[run, old, SIZE]))
            unlist(tracked, run, person)
        else:
            person = enrol(tracked, run)
        if not kept:
            release(tracked, run, person)
            continue
        schedule(tracked, run, person, day, REVIEW)
        enlist(tracked, run, person, new)
        if anew:
            tracked.clocks[run, person, ENTERED] = day


@kernel(bare=True)
def move_people(
    keys: np.ndarray,
    bins: np.ndarray,
    aimed: np.ndarray,
    becomes: np.ndarray,
    anew: bool,
    people: np.ndarray,
    day: float,
    scratch: np.ndarray,
    tracked: Any,
) -> None:
    """Make a morning's move, in place. Those taken from each kind join the kind that it `becomes`.

    `aimed` is true, over (place, kind), for those who may be taken. `people` is as for `Engine.move`. With `anew`,
    those who are tracked start their stay again.
    """
    short_loops()
    places, kinds = aimed.shape
    span = places // people.shape[1]
    for run in range(len(bins)):
        for part in range(people.shape[1]):
            key = branch(keys[run], part)
            for index in range(span * kinds):
                place, kind = part * span + index // kinds, index % kinds
                scratch[URN, index] = bins[run, place, kind] * aimed[place, kind]
            draw_from_urn(branch(key, -2), scratch, span * kinds, people[run, part])
            for index in range(span * kinds):
                taken = scratch[DRAWN, index]
                if taken > 0.0:
                    place, kind = part * span + index // kinds, index % kinds
                    bins[run, place, kind] -= taken
                    bins[run, place, becomes[kind]] += taken
                    if tracked is not None:
                        old, new = place * kinds + kind, place * kinds + becomes[kind]
                        _follow(tracked, run, branch(key, index), old, new, int(taken), day, anew)


@inner
def _send(
    key: np.uint64,
    bins: np.ndarray,
    run: int,
    origin: int,
    destination: int,
    people: float,
    mobile: np.ndarray,
    day: float,
    scratch: np.ndarray,
    tracked: Any,
) -> None:
    """Take so many of the living, at random, from one place to another."""
    short_loops()
    kinds = len(mobile)
    if people <= 0.0:
        return
    for kind in range(kinds):
        scratch[URN, kind] = bins[run, origin, kind] * mobile[kind]
    draw_from_urn(branch(key, -1), scratch, kinds, people)
    for kind in range(kinds):
        taken = scratch[DRAWN, kind]
        if taken > 0.0:
            bins[run, origin, kind] -= taken
            bins[run, destination, kind] += taken
            if tracked is not None:
                old, new = origin * kinds + kind, destination * kinds + kind
                _follow(tracked, run, branch(key, kind), old, new, int(taken), day, False)


@inner
def _living(people: np.ndarray, mobile: np.ndarray) -> float:
    """The living among the people of one place."""
    short_loops()
    total = 0.0
    for kind in range(len(mobile)):
        total += people[kind] * mobile[kind]
    return total


@kernel(bare=True)
def exchange(
    keys: np.ndarray,
    bins: np.ndarray,
    travel: np.ndarray,
    mobile: np.ndarray,
    day: float,
    scratch: np.ndarray,
    tracked: Any,
) -> None:
    """A day of `travel`, which is over (run, place), at a cost that grows with the places and not with their pairs.

    Two crowds of the same size are drawn from the whole world, and each fills the homes that the other left. Places
    that travel more than the rest do so again among themselves, so the lower value holds between any two.
    """
    short_loops()
    places = travel.shape[1]
    for run in range(len(bins)):
        level, turn = 0.0, 0
        while True:
            following, everyone, taking_part = np.inf, 0.0, 0.0
            for place in range(places):
                living = _living(bins[run, place], mobile)
                everyone += living
                if travel[run, place] > level:
                    following, taking_part = min(following, travel[run, place]), taking_part + living
            if taking_part == 0.0:
                break
            key = branch(keys[run], turn)
            mean = min(following - level, 1.0) * taking_part * (taking_part / everyone) / 2
            pairs = min(np.float64(rounded(branch(key, -1), mean)), np.floor(taking_part / 2))
            for phase in range(4 if pairs else 0):
                side, own = phase % 2, branch(key, phase)
                if phase < 2:
                    for place in range(places):
                        scratch[URN, place] = _living(bins[run, place], mobile) * (travel[run, place] > level)
                    draw_from_urn(branch(own, -1), scratch, places, pairs)
                    for place in range(places):
                        scratch[_FIRST + side, place] = scratch[DRAWN, place]
                for place in range(places):
                    origin, end = (place, places + side) if phase < 2 else (places + 1 - side, place)
                    people = scratch[_FIRST + side, place]
                    _send(branch(own, place), bins, run, origin, end, people, mobile, day, scratch, tracked)
            level, turn = following, turn + 1


@kernel(bare=True)
def follow_routes(
    keys: np.ndarray,
    bins: np.ndarray,
    routes: Any,
    people: np.ndarray,
    mobile: np.ndarray,
    day: float,
    scratch: np.ndarray,
    tracked: Any,
) -> None:
    """A day of `flows`. `routes` holds the first route out of each place, and each route's destination."""
    short_loops()
    firsts, destinations = routes
    places = len(firsts) - 1
    for run in range(len(bins)):
        rounding, choosing, taking = branch(keys[run], 0), branch(keys[run], 1), branch(keys[run], 2)
        for place in range(places):
            first, count = firsts[place], firsts[place + 1] - firsts[place]
            for route in range(count):
                # Both directions are rounded alike, so that equal flows leave the sizes as they are.
                other = destinations[first + route]
                pair = min(place, other) * places + max(place, other)
                scratch[URN, route] = rounded(branch(rounding, pair), people[run, first + route])
            # Where too few are left, the routes share them.
            draw_from_urn(branch(choosing, place), scratch, count, _living(bins[run, place], mobile))
            for route in range(count):
                scratch[_FIRST, route] = scratch[DRAWN, route]
            for route in range(first, first + count):
                end, going = places + destinations[route], scratch[_FIRST, route - first]
                _send(branch(taking, route), bins, run, place, end, going, mobile, day, scratch, tracked)
        for place in range(places):
            _send(
                branch(choosing, places + place),
                bins,
                run,
                places + place,
                place,
                np.inf,
                mobile,
                day,
                scratch,
                tracked,
            )
