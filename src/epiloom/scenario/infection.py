"""Which transitions infect, and which states carry the infection, worked out from the model alone."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from epiloom.scenario.disease import Transition
from epiloom.scenario.expressions import OPERATIONS, untagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.strata import without_index
from epiloom.scenario.types import Scenario


@dataclass(frozen=True)
class Infection:
    """Positions in the model's transitions and states. All are empty for a model in which nobody infects anybody."""

    transitions: tuple[int, ...]  # those that meeting an infectious person makes likelier, and that lead to another
    infectious: tuple[int, ...]
    infected: tuple[int, ...]  # the infectious, and the states on the way there. With none left, the epidemic is over


# In a run, beds / H is 0 while H is empty. Here it is huge, or the first patient would seem to attract others.
_AT_THE_LIMIT = OPERATIONS | {"share": lambda top, bottom: np.divide(top, np.where(bottom == 0, 1e-30, bottom))}
_KNOWN: WeakKeyDictionary[Scenario, Infection] = WeakKeyDictionary()


def infection_of(scenario: Scenario) -> Infection:
    """The infection transitions, the infectious states and the infected states of a scenario's model."""
    if scenario not in _KNOWN:
        healthy = set(scenario.model.first)
        found = _infection(scenario, by_value=True, healthy=healthy)
        if not found.transitions:  # with beta = 0 as written, the form of the rates still tells
            found = _infection(scenario, by_value=False, healthy=healthy)
        if not found.transitions and any(t.source in healthy for t in scenario.model.transitions):
            found = _infection(scenario, by_value=True, healthy=set())  # the infectious may be listed first
        _KNOWN[scenario] = found
    return _KNOWN[scenario]


def reachable(start: Collection[Any], edges: Collection[tuple[Any, Any]]) -> set[Any]:
    """All the nodes to which directed `edges` lead from those of `start`, which are among them."""
    found = set(start)
    while more := {end for begin, end in edges if begin in found} - found:
        found |= more
    return found


def targets_of(transition: Transition) -> set[int]:
    """The states to which a transition leads."""
    return {target for target, _ in transition.targets if target is not None}


def probe_hazard(scenario: Scenario, transition: Transition, present: Collection[int], added: int | None = None) -> Any:
    """A transition's rate or chance with one person in each state of `present`, and a few more in the state `added`.

    The array holds it at several times and for each age group, with no intervention and with all of them.
    """
    hazard, model = transition.rate or transition.chance, scenario.model
    assert hazard is not None
    late = np.linspace(0, 1, 8).reshape(-1, 1, 1)
    names: dict[str, Any] = {}
    for key in hazard.names & model.counts:
        members = set(model.members(plain := untagged(key)[1]))
        # Whoever is added takes the place of someone else among the living.
        more = 0.01 * (added in members and without_index(plain) != "N")
        names[key] = float(len(present)) if plain == "N" else len(members.intersection(present)) + more
    names |= {"t": late * scenario.run.days, "days": 1 + 30 * late, "x": 0.5, "y": 0.5}
    values = Values(scenario.parameters, age=scenario.values().age, operations=_AT_THE_LIMIT)
    names |= {"age": 40.0} if values.age is None else {}
    regimes = (values, values.under([1.0] * len(scenario.interventions)))
    return np.array([np.broadcast_to(regime(hazard, names), (8, *scenario.shape)) for regime in regimes])


def states_read(scenario: Scenario, transition: Transition) -> set[int]:
    """The compartments of the states that a transition's hazard names."""
    hazard, model = transition.rate or transition.chance, scenario.model
    read = {untagged(key)[1] for key in hazard.names & model.counts} if hazard else set()
    return {member for key in read if without_index(key) != "N" for member in model.members(key)}


def _infection(scenario: Scenario, by_value: bool, healthy: set[int]) -> Infection:
    """`healthy` are the states that cannot be infectious. With `by_value`, a state must raise the hazard to count."""
    transitions = scenario.model.transitions
    drivers = {
        index: read for index, t in enumerate(transitions) if (read := states_read(scenario, t) - {t.source, *healthy})
    }
    if by_value:  # R is read in beta * I / (S + I + R), but more of it infects nobody
        for index, read in drivers.items():
            t = transitions[index]
            present = healthy | {t.source or 0}
            alone = probe_hazard(scenario, t, present)
            drivers[index] = {state for state in read if (probe_hazard(scenario, t, present, state) > alone).any()}
    # Births that follow the number of susceptible parents are no infection.
    susceptible = {transitions[index].source for index, read in drivers.items() if read}
    drivers |= {index: read - susceptible for index, read in drivers.items() if transitions[index].source is None}
    if not healthy:
        drivers = {index: read for index, read in drivers.items() if transitions[index].source is not None}
    everyone = range(len(scenario.model.states))
    progression = [
        (t.source, target)
        for index, t in enumerate(transitions)
        if t.source is not None and t.source not in (healthy or susceptible) and not drivers.get(index)
        if not (by_value and (t.rate or t.chance) and not probe_hazard(scenario, t, everyone).any())
        for target in targets_of(t)
    ]
    infecting = {index for index, read in drivers.items() if read}
    while True:
        after = {index: reachable(targets_of(transitions[index]), progression) for index in infecting}
        reached = set().union(*after.values())
        infectious = reached & set().union(*(drivers[index] for index in infecting))
        kept = {index for index in infecting if drivers[index] & infectious and after[index] & infectious}
        if kept == infecting:
            infected = reached & reachable(infectious, [(end, begin) for begin, end in progression])
            return Infection(tuple(sorted(kept)), tuple(sorted(infectious)), tuple(sorted(infected)))
        infecting = kept
