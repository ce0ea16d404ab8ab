"""What the kernels of the thinned engine know of a model and of its runs.

A kind is `row * groups + group`, where a row is a state, or a phase of the stay in a state whose rates read `days`.
A sum is a state, the living, or another set of states that a rate adds up, in that order. Each place has levels: the
people of each kind, then those of each sum by group, then with commuting the same among those who make their contacts
there. One more place holds the totals: as its group 0, unless the sum is kept BY_GROUP.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# A level is NOW within bounds, LOW and HIGH, under which the bounds of the hazards hold.
NOW, LOW, HIGH = range(3)
# A channel is a transition for one kind. It has its least and its most hazard, and a running sum of the most events.
SUM = 0
TRANSITION, KIND, GROUP, PHASE = range(4)
STATE = 0
# The day of the last draw; the end and the length of the window of time that bounds hold for; how loose the bounds of
# the levels are, from 0 to 1; the last day when somebody was infected; and how many are.
CLOCK, WINDOW, SPAN, SLACK, ENDED, ILL = range(6)
# The draws made; the rejections in a row; the timed exits at one instant; what the run waits for; and the stops passed.
DRAWS, REJECTED, INSTANT, STATUS, DONE = range(5)
# From 0 up, a status is the state whose rules were out of bounds.
GOING, STOPPED, CHANGED, FULL, UNBOUNDED, ENDLESS = range(-1, -7, -1)
# Stays and ages are told apart to this, in days.
GRAIN = 1e-9
# A law of a stay is a table of its quantiles, at even steps of the logit of the share that has left.
LOGITS = np.linspace(-20.0, 20.0, 1025)


class RuleRows(NamedTuple):
    """Compiled rates, and the rows where they take their inputs. One that they never read goes to a spare row."""

    address: int
    first_constant: int
    first_result: int
    # Over (NOW, LOW or HIGH; input). The inputs are the model's `reads`, then t, days and age.
    rows: np.ndarray


class EventModel(NamedTuple):
    """The transition table and the population, as the thinning kernels read them."""

    point: RuleRows  # the weight of each transition, then the validity of each state
    bounds: RuleRows  # the least of each of those, then the most
    follows_time: bool
    ends: np.ndarray
    first_exit: np.ndarray
    first_share: np.ndarray
    keeps: np.ndarray
    traits: np.ndarray  # over (LIVING, INFECTED, AS_MET, BY_GROUP or FAMILY; sum). The outside has the number of N
    holds: np.ndarray  # over (sum, state and the outside)
    sums_of: np.ndarray  # the sums that hold state k are `sums_of[sums_of[k] : sums_of[k + 1]]`
    reads: np.ndarray  # the scope and the sum of each count that a rate reads
    kinds: np.ndarray  # the STATE, GROUP and PHASE of each kind
    first_kind: np.ndarray  # of each state
    channels: np.ndarray
    margins: np.ndarray  # over (place or totals, level): its bounds' margin as a share and in people; -1 for none
    ages: np.ndarray  # the bounds of the groups when people age; else their midpoints and one more number
    ageing: bool
    # The addresses of the kernels that are compiled apart.
    refresh: int = 0
    run_events: int = 0


# States are of one FAMILY if the same sums hold them, apart from their own.
LIVING, INFECTED, AS_MET, BY_GROUP, FAMILY = range(5)


class Mixing(NamedTuple):
    """Who meets whom. Commuting has a route from each place to itself, and no route at all if nobody commutes."""

    layers: np.ndarray
    firsts: np.ndarray  # over (outgoing or incoming, place): the first of its entries in `routes`
    routes: np.ndarray  # over (outgoing or incoming, entry): the route, and the place at its other end
    quantiles: np.ndarray  # over (law, LOGITS)


class RunArrays(NamedTuple):
    """The state of the runs of a batch. Each array has the runs first, or is that of one run."""

    levels: np.ndarray  # over (place, level, NOW or a bound)
    channels: np.ndarray  # over (place, channel, SUM or a bound)
    tree: np.ndarray  # sums of the places' most events a day, two by two
    clocks: np.ndarray
    counters: np.ndarray
    tallies: np.ndarray  # over (named transition, place, group)
    # Over (place, group): the constants of `point`, those of `bounds`, the law of each timed exit, then the stays at
    # which a phase ends.
    constants: np.ndarray
    mixing: np.ndarray  # the weight of each (layer, place), then the share of contacts along each route


class EventScratch(NamedTuple):
    """One thread's working memory."""

    point: np.ndarray
    bounds: np.ndarray
    met: np.ndarray  # over (NOW or a bound, sum, group), and a last sum as room
    hazards: np.ndarray  # the results of `bounds`, over (result, phase and group)
    stale: np.ndarray  # whether each place's bounds are out of date; then a stack of those places; then its height
