"""A model as the engines with whole people see it: the ways out of each state, and a weight for each way."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from epiloom.engines.counted.population import Population
from epiloom.jit.flows import flows, varying_names
from epiloom.jit.stays import TimedExit, reading_days, timed_exits, timed_states
from epiloom.scenario.expressions import Expr, call, fold, name, number, tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Model
from epiloom.scenario.validity import conditions

_ARRIVING = {False: tagged("arriving", "anywhere"), True: tagged("arriving", "here")}
SOURCE, TARGET, COLUMN = range(3)


class Ways:
    """Ways are numbered: those with a hazard by source, then arrivals, then the targets of each timed exit.

    The outside is state number `states`. Make it with `model.derived(Ways)`.
    """

    def __init__(self, model: Model) -> None:
        self.states = states = len(model.states)
        self.timed = timed_states(model)
        self.exits = sorted(timed_exits(model), key=lambda timed: timed.source)
        self.reads_days = np.array([bool(reading_days(model, s)) or _gated(model, s) for s in range(states)])
        self.living = np.array([state not in model.dead for state in range(states)])
        self.met = (*model.states, "N")
        # Each way's hazard, its people a day if it comes from outside, or its share of a timed exit.
        self.weights: list[Expr] = []
        ends: list[tuple[int | None, int | None, int | None]] = []
        for flow in sorted(flows(model), key=lambda flow: states if flow.source is None else flow.source):
            arriving = name(_ARRIVING[not flow.hazard.names.isdisjoint(self.met)])
            self.weights.append(call("*", flow.hazard, arriving) if flow.source is None else flow.hazard)
            ends.append((flow.source, flow.target, flow.column))
        # The ways from first[state] to first[state + 1] lead out of a state, and likewise for each timed exit.
        sources = [states if source is None else source for source, _, _ in ends]
        self.first = np.searchsorted(sources, np.arange(states + 2)).astype(np.int64)
        self.first_exit = np.searchsorted([e.source for e in self.exits], np.arange(states + 1)).astype(np.int64)
        self.first_share = len(ends) + np.cumsum([0, *(len(timed.targets) for timed in self.exits)], dtype=np.int64)
        for timed in self.exits:
            self.weights += [share or number(1) for _, share in timed.targets]
            ends += [(timed.source, target, timed.column) for target, _ in timed.targets]
        self.ends = np.array(
            [(states if s is None else s, states if t is None else t, -1 if c is None else c) for s, t, c in ends],
            np.int64,
        ).reshape(-1, 3)
        # For each state, 1 where its rules are in bounds. They are held against it only where somebody is in it.
        varying = varying_names(model, ageing=True)
        self.sound = [
            fold("and", [c.holds() for c in conditions(model, state) if not c.value.names.isdisjoint(varying)], 1)
            for state in (*range(states), None)
        ]
        self.read = frozenset[str]().union(*(expr.names for expr in self.weights))

    def names(self, population: Population) -> dict[str, Any]:
        """What the weights read beside parameters and counts, over (place, group)."""
        return {key: population.arrivals(here) for here, key in _ARRIVING.items() if key in self.read}


def _gated(model: Model, state: int) -> bool:
    return any(t.after and (t.rate or t.chance) for t in model.transitions if t.source == state)


def distinct_stays(timed: TimedExit, values: Values, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct laws of an exit, each a row of its settings, and the number of the law over `shape`."""
    settings = [timed.after] if timed.law is None else [timed.law.mean, timed.law.sd]
    given = np.stack(np.broadcast_arrays(*(values(setting) for setting in settings if setting)), axis=-1)
    laws, which = np.unique(given.reshape(-1, len(settings)), axis=0, return_inverse=True)
    return laws, np.broadcast_to(which.reshape(given.shape[:-1]), shape)


def with_laws(timed: TimedExit, laws: np.ndarray) -> tuple[TimedExit, dict[str, Any]]:
    """The exit, and the names under which it follows each of `laws` along a first axis."""
    first, second = tagged("stay", "first"), tagged("stay", "second")
    names = {first: laws[:, :1], second: laws[:, -1:]}
    if timed.law is None:
        return replace(timed, after=name(first)), names
    return replace(timed, law=replace(timed.law, mean=name(first), sd=name(second))), names
