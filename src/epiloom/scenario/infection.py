"""Which transitions infect, and which states carry the infection, worked out from the model alone."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from epiloom.scenario.expressions import tagged, untagged
from epiloom.scenario.types import Scenario, Transition


@dataclass(frozen=True)
class Infection:
    """All are empty for a model in which nobody infects anybody."""

    transitions: tuple[int, ...]  # those that meeting an infectious person makes likelier, and that lead to another
    infectious: tuple[int, ...]
    infected: tuple[int, ...]  # the infectious, and the states on the way there. With none left, the epidemic is over


_KNOWN: WeakKeyDictionary[Scenario, Infection] = WeakKeyDictionary()


def infection_of(scenario: Scenario) -> Infection:
    if scenario not in _KNOWN:
        found = _infection(scenario, by_value=True)
        # With beta = 0 as written, the form of the rates still tells.
        _KNOWN[scenario] = found if found.transitions else _infection(scenario, by_value=False)
    return _KNOWN[scenario]


def _reads(scenario: Scenario, transition: Transition) -> set[int]:
    """The states, other than the first and its own source, that a transition's hazard reads."""
    hazard, states = transition.rate or transition.chance, scenario.model.states
    read = {untagged(key)[1] for key in hazard.names} if hazard else set()
    return {index for index, state in enumerate(states) if state in read} - {0, transition.source}


def _hazard(scenario: Scenario, transition: Transition, present: Collection[int], guest: int | None) -> Any:
    """The hazard among the states `present` and a few of `guest`: at several times, with and without interventions."""
    hazard, states = transition.rate or transition.chance, scenario.model.states
    assert hazard is not None
    late = np.linspace(0, 1, 8).reshape(-1, 1, 1)
    counts = {state: float(index in present) + 0.01 * (index == guest) for index, state in enumerate(states)}
    counts["N"] = float(len(present))
    names: dict[str, Any] = counts | {tagged("total", key): count for key, count in counts.items()}
    names |= {"t": late * scenario.run.days, "days": 1 + 30 * late, "x": 0.5, "y": 0.5}
    values = scenario.values()
    names |= {"age": 40.0} if values.age is None else {}
    regimes = (values, values.under([1.0] * len(scenario.interventions)))
    return np.array([np.broadcast_to(regime(hazard, names), (8, 1, scenario.shape[1])) for regime in regimes])


def _spread(start: Collection[int], edges: Collection[tuple[int, int]]) -> set[int]:
    reached = set(start)
    while more := {end for begin, end in edges if begin in reached} - reached:
        reached |= more
    return reached


def _targets(transition: Transition) -> set[int]:
    return {target for target, _ in transition.targets if target is not None}


def _infection(scenario: Scenario, by_value: bool) -> Infection:
    transitions = scenario.model.transitions
    drivers = {index: read for index, t in enumerate(transitions) if (read := _reads(scenario, t))}
    if by_value:  # R is read in beta * I / (S + I + R), but more of it infects nobody
        for index, read in drivers.items():
            transition = transitions[index]
            present = {0, transition.source or 0}
            alone = _hazard(scenario, transition, present, None)
            drivers[index] = {state for state in read if (_hazard(scenario, transition, present, state) > alone).any()}
    # Births that follow the number of susceptible parents are no infection.
    catching = {transitions[index].source for index, read in drivers.items() if read}
    drivers |= {index: read - catching for index, read in drivers.items() if transitions[index].source is None}
    everyone = range(len(scenario.model.states))
    course = [
        (t.source, target)
        for index, t in enumerate(transitions)
        if t.source and not drivers.get(index)
        if not (by_value and (t.rate or t.chance) and not _hazard(scenario, t, everyone, None).any())
        for target in _targets(t)
    ]
    infecting = {index for index, read in drivers.items() if read}
    while True:
        after = {index: _spread(_targets(transitions[index]), course) for index in infecting}
        reached = set().union(*after.values())
        infectious = reached & set().union(*(drivers[index] for index in infecting))
        kept = {index for index in infecting if drivers[index] & infectious and after[index] & infectious}
        if kept == infecting:
            infected = reached & _spread(infectious, [(end, begin) for begin, end in course])
            return Infection(tuple(sorted(kept)), tuple(sorted(infectious)), tuple(sorted(infected)))
        infecting = kept
