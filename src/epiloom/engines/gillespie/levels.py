"""For thinning: the counts that rates read, which are called levels, each kept within an interval.

The bounds of the hazards hold for as long as every level stays in its interval. A place whose level escapes is marked
as stale, and its bounds are found again.
"""

from __future__ import annotations

import numpy as np

from epiloom.engines.gillespie.arrays import (
    AS_MET,
    BY_GROUP,
    FAMILY,
    GROUP,
    HIGH,
    ILL,
    INFECTED,
    LIVING,
    LOW,
    NOW,
    SLACK,
    STATE,
    EventModel,
    EventScratch,
    Mixing,
    RunArrays,
)  # fmt: skip
from epiloom.jit.calls import inlined, inner, short_loops


@inlined
def centre(levels: np.ndarray, margins: np.ndarray, level: int, slack: float) -> None:
    """Set a level's bounds around it. Zero is bounded by zero, so that what cannot happen costs nothing."""
    now = levels[level, NOW]
    margin = slack * (margins[level, 0] * now + margins[level, 1] * min(now, 1.0))
    watched = margins[level, 0] >= 0.0
    levels[level, LOW] = max(now - margin, min(now, 1.0) / 4) if watched else -np.inf
    levels[level, HIGH] = now + margin if watched else np.inf


@inlined
def _escapes(levels: np.ndarray, place: int, level: int, change: float) -> bool:
    now = levels[place, level, NOW] + change
    levels[place, level, NOW] = now
    return (now < levels[place, level, LOW]) | (now > levels[place, level, HIGH])


@inlined
def _mark(stale: np.ndarray, place: int) -> None:
    if not stale[place]:
        height = len(stale) - 1
        stale[place], stale[height // 2 + stale[height]] = 1, place
        stale[height] += 1


@inner
def mark_all(stale: np.ndarray) -> None:
    """Mark every place as stale."""
    short_loops()
    places = len(stale) // 2
    for place in range(places):
        stale[place], stale[places + place] = 1, place
    stale[2 * places] = places


@inner
def _gather(
    firsts: np.ndarray, routes: np.ndarray, shares: np.ndarray, levels: np.ndarray, place: int, level: int
) -> float:
    """Those who make their contacts in a place. Summed afresh, so that rounding never builds up."""
    short_loops()
    total = 0.0
    for entry in range(firsts[1, place], firsts[1, place + 1]):
        total += shares[routes[1, entry, 0]] * levels[routes[1, entry, 1], level, NOW]
    return total


@inlined
def shift(
    model: EventModel,
    links: Mixing,
    run: RunArrays,
    work: EventScratch,
    place: int,
    kind: int,
    change: float,
    other: int,
) -> None:
    """One person more or less of a kind, in its state and in each further sum that lacks the state `other`."""
    levels, firsts, routes, slack = run.levels, links.firsts, links.routes, run.clocks[SLACK]
    state, group, groups, places = (
        model.kinds[kind, STATE],
        model.kinds[kind, GROUP],
        len(model.ages) - 1,
        len(levels) - 1,
    )
    run.clocks[ILL] += change * model.traits[INFECTED, state]
    escaped = _escapes(levels, place, kind, change)
    # A state's first sum is itself. Most events change no other.
    alike = model.traits[FAMILY, state] == model.traits[FAMILY, other]
    for turn in range(1 if alike else model.sums_of[state + 1] - model.sums_of[state]):
        total = len(model.kinds) + state * groups
        level = total + group
        if turn:
            which = model.sums_of[model.sums_of[state] + turn]
            if model.holds[which, other]:
                continue
            level = len(model.kinds) + which * groups + group
            total = level if model.traits[BY_GROUP, which] else level - group
        escaped |= _escapes(levels, place, level, change)
        if _escapes(levels, places, total, change):
            centre(levels[places], model.margins[1], total, slack)
            mark_all(work.stale)
        there = level + len(model.holds) * groups
        if routes.shape[1] and model.margins[0, there, 0] >= 0.0:
            shares = run.mixing[len(links.layers) * places :]
            for entry in range(firsts[0, place], firsts[0, place + 1]):
                end = routes[0, entry, 1]
                if _escapes(levels, end, there, change * shares[routes[0, entry, 0]]):
                    levels[end, there, NOW] = _gather(firsts, routes, shares, levels, end, level)
                    centre(levels[end], model.margins[0], there, slack)
                    for incoming in range(firsts[1, end], firsts[1, end + 1]):
                        _mark(work.stale, routes[1, incoming, 1])
    if escaped:
        _mark(work.stale, place)


@inner
def rebuild(model: EventModel, links: Mixing, run: RunArrays, work: EventScratch) -> None:
    """Work out every other level from the kinds, and let every place's bounds be found again."""
    short_loops()
    levels, kinds, slack = run.levels, len(model.kinds), run.clocks[SLACK]
    groups, places = len(model.ages) - 1, len(levels) - 1
    sums, ill = len(model.holds) * groups, 0.0
    for place in range(places, -1, -1):
        for level in range(kinds, kinds + sums):
            levels[place, level, NOW] = 0.0
        for kind in range(kinds if place < places else 0):
            state, people = model.kinds[kind, STATE], levels[place, kind, NOW]
            ill += people * model.traits[INFECTED, state]
            for member in range(model.sums_of[state], model.sums_of[state + 1]):
                which, group = model.sums_of[member], model.kinds[kind, GROUP]
                levels[place, kinds + which * groups + group, NOW] += people
                levels[places, kinds + which * groups + group * model.traits[BY_GROUP, which], NOW] += people
    run.clocks[ILL], shares = ill, run.mixing[len(links.layers) * places :]
    for level in range(kinds, kinds + sums):
        centre(levels[places], model.margins[1], level, slack)
        for place in range(places if len(shares) and model.margins[0, level + sums, 0] >= 0.0 else 0):
            levels[place, level + sums, NOW] = _gather(links.firsts, links.routes, shares, levels, place, level)
            centre(levels[place], model.margins[0], level + sums, slack)
    mark_all(work.stale)


@inner
def people_met(
    traits: np.ndarray,
    links: Mixing,
    levels: np.ndarray,
    mixing: np.ndarray,
    kinds: int,
    states: int,
    place: int,
    side: int,
    first: int,
    last: int,
    met: np.ndarray,
) -> None:
    """The force of infection in one place (the formulas of `Population`), for some age groups: NOW, or a bound."""
    short_loops()
    groups, places = met.shape[1], len(levels) - 1
    other_side, alive, sums = (3 - side) % 3, kinds + states * groups, traits.shape[1] * groups
    seen, layers, shares = met[len(met) - 1], links.layers, mixing[len(links.layers) * places :]
    everyone = 0.0
    for group in range(groups):
        everyone += levels[place, alive + group, side]
    for group in range(first, last):
        met[states, group] = everyone
    for state in range(traits.shape[1]):
        if not traits[AS_MET, state] or state == states:
            continue
        plain, own = 0.0, kinds + state * groups
        by_contacts = len(layers) > 0 and traits[LIVING, state]
        for group in range(groups):
            people = levels[place, own + group, side]
            if len(shares) and traits[LIVING, state]:
                prevalence = 0.0
                for entry in range(links.firsts[0, place], links.firsts[0, place + 1]):
                    end = links.routes[0, entry, 1]
                    if levels[end, own + group + sums, side] > 0.0:
                        there = levels[end, own + group + sums, side] / levels[end, alive + group + sums, other_side]
                        prevalence += shares[links.routes[0, entry, 0]] * there
                people = prevalence * levels[place, alive + group, side]
            plain += people
            if by_contacts:
                seen[group] = people / levels[place, alive + group, other_side] if people > 0.0 else 0.0
        for group in range(first, last):
            total = 0.0
            for layer in range(len(layers) if by_contacts else 0):
                contacts = 0.0
                for other in range(groups):
                    contacts += layers[layer, group, other] * seen[other]
                total += mixing[layer * places + place] * contacts
            met[state, group] = total * everyone if by_contacts else plain
