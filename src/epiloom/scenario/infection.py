"""Which transitions infect, and which states carry the infection, worked out from the model alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from epiloom.scenario.disease import Model, Transition
from epiloom.scenario.expressions import NOW, OPERATIONS, untagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.strata import without_index
from epiloom.scenario.types import Scenario


@dataclass(frozen=True)
class Infection:
    """Positions in the model's transitions and compartments. All are empty if nobody infects anybody."""

    transitions: tuple[int, ...]  # those that meeting an infectious person makes likelier, and that lead to another
    infectious: tuple[int, ...]
    infected: tuple[int, ...]  # the infectious, and the states on the way there. With none left, the epidemic is over


# In a run, beds / H is 0 while H is empty. Here it is huge, or the first patient would seem to attract others.
_AT_THE_LIMIT = OPERATIONS | {"share": lambda top, bottom: np.divide(top, np.where(bottom == 0, 1e-30, bottom))}
# Hazards are probed at this many even times, and on at most so many of the days on which a series changes.
_TIMES, _MOST_KNOTS = 8, 64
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


class Graph:
    """Directed edges, for many searches."""

    def __init__(self, edges: Iterable[tuple[Any, Any]]) -> None:
        self._ends: dict[Any, set[Any]] = {}
        for begin, end in edges:
            self._ends.setdefault(begin, set()).add(end)

    def distances(self, start: Iterable[Any]) -> dict[Any, int]:
        """By breadth-first search, the fewest edges from the nodes of `start` to each one that they lead to."""
        found = dict.fromkeys(start, 0)
        for node in (pending := list(found)):
            for end in self._ends.get(node, set()) - found.keys():
                found[end] = found[node] + 1
                pending.append(end)
        return found


def reachable(start: Collection[Any], edges: Collection[tuple[Any, Any]]) -> set[Any]:
    """All the nodes to which directed `edges` lead from those of `start`, which are among them."""
    return set(Graph(edges).distances(start))


def written_states(model: Model, compartments: Iterable[int]) -> list[str]:
    """The states, as written and in their order, to which some compartments belong."""
    return list(dict.fromkeys(model.columns[compartment].name for compartment in sorted(compartments)))


def at_any_level(model: Model, compartments: Iterable[int]) -> set[int]:
    """Some compartments, with the other levels of their states."""
    return {member for state in written_states(model, compartments) for member in model.members(state)}


def targets_of(transition: Transition) -> set[int]:
    """The states to which a transition leads."""
    return {target for target, _ in transition.targets if target is not None}


class HazardProbe:
    """Rates and chances in made-up populations, at several times, with no intervention and with all of them."""

    def __init__(self, scenario: Scenario) -> None:
        self.model, last = scenario.model, scenario.run.days
        knots = np.unique(np.concatenate([[], *(some.between(0, last) for some in scenario.parameters.knots)]))
        days = np.concatenate([np.linspace(0, last, _TIMES), knots[:: len(knots) // _MOST_KNOTS + 1]]).reshape(-1, 1, 1)
        stays = 1 + 30 * np.linspace(0, 1, len(days)).reshape(-1, 1, 1)
        values = Values(scenario.parameters, {NOW: days}, age=scenario.values().age, operations=_AT_THE_LIMIT)
        self._clocks = {"t": days, "days": stays, "x": 0.5, "y": 0.5} | ({"age": 40.0} if values.age is None else {})
        self._regimes = [values, values.under([1.0] * len(scenario.interventions))][: 1 + bool(scenario.interventions)]

    def _hazards(
        self, transition: Transition, present: Collection[int], added: Sequence[int | None], many: float = 0.01
    ) -> list[Any]:
        """In each regime, with one person in each state of `present`, and along a first axis more in one of `added`."""
        hazard, names = transition.rate or transition.chance, dict[str, Any](self._clocks)
        assert hazard is not None
        for key in hazard.names & self.model.counts:
            members = set(self.model.members(plain := untagged(key)[1]))
            # Whoever is added takes the place of someone else among the living.
            more = many * np.array([state in members and without_index(plain) != "N" for state in added])
            there = len(present) if plain == "N" else len(members.intersection(present))
            names[key] = there + more.reshape(-1, 1, 1, 1)
        return [regime(hazard, names) + np.zeros((len(added), 1, 1, 1)) for regime in self._regimes]

    def typical(self, transition: Transition) -> float:
        """The mean rate or chance of a transition, with one person in every state."""
        return float(
            np.mean([some.mean() for some in self._hazards(transition, range(len(self.model.states)), [None])])
        )

    def raised_by(self, transition: Transition, present: Collection[int], states: Iterable[int]) -> set[int]:
        """Those of `states` in which a few people make a transition likelier, among one in each state of `present`."""
        tried = list(states)
        hazards = self._hazards(transition, present, [None, *tried])
        raised = np.any([(some[1:] > some[:1]).any(axis=(1, 2, 3)) for some in hazards], axis=0)
        return {state for state, does in zip(tried, raised, strict=True) if does}

    def lowered_by(self, transition: Transition, present: Collection[int], states: Iterable[int]) -> set[int]:
        """Those of `states` in which a crowd makes a transition less likely, as a full ward does."""
        tried = list(states)
        hazards = self._hazards(transition, present, [None, *tried], 1e15)[0]
        return {state for state, some in zip(tried, hazards[1:], strict=True) if (some < hazards[0]).any()}


def states_read(scenario: Scenario, transition: Transition) -> set[int]:
    """The compartments of the states that a transition's hazard names."""
    hazard, model = transition.rate or transition.chance, scenario.model
    read = {untagged(key)[1] for key in hazard.names & model.counts} if hazard else set()
    return {member for key in read if without_index(key) != "N" for member in model.members(key)}


def _others_read(scenario: Scenario, healthy: set[int], by_value: bool) -> dict[int, set[int]]:
    """For each transition that may be an infection, the compartments that it reads which may be infectious."""
    model, found = scenario.model, {}
    # A dose that the healthy get too is no infection, even if cases prompt it. One strain may replace another.
    doses = {
        t.written for t in model.transitions if model.changes_level_alone(t) and (t.source in healthy or not by_value)
    }
    for index, t in enumerate(model.transitions):
        own = set() if t.source is None else {t.source}
        own = own if model.changes_level_alone(t) or not healthy else at_any_level(model, own)
        if t.written not in doses and (read := states_read(scenario, t) - own - healthy):
            found[index] = read
    return found


def _at_every_level(model: Model, read: dict[int, set[int]], drivers: dict[int, set[int]]) -> dict[int, set[int]]:
    """What is an infection at one level is so at all, even where a parameter of 0 shuts it, as a vaccine may."""
    by_entry: dict[int, set[int]] = {}
    for index, states in drivers.items():
        by_entry.setdefault(model.transitions[index].written, set()).update(states)
    anywhere = set[int]().union(*by_entry.values())
    alike = {entry: at_any_level(model, states) for entry, states in by_entry.items()}
    could = {index: read[index] & alike[model.transitions[index].written] for index in drivers}
    return {index: states or could[index] & anywhere or could[index] for index, states in drivers.items()}


def _infection(scenario: Scenario, by_value: bool, healthy: set[int]) -> Infection:
    """`healthy` are the states that cannot be infectious. With `by_value`, a state must raise the hazard to count."""
    model, transitions, probe = scenario.model, scenario.model.transitions, HazardProbe(scenario)
    read = _others_read(scenario, healthy, by_value)
    present = {index: healthy.union({transitions[index].source or 0}) for index in read}
    if by_value:  # R is read in beta * I / (S + I + R), but more of it infects nobody
        drivers = {index: probe.raised_by(transitions[index], present[index], read[index]) for index in read}
        drivers = _at_every_level(model, read, drivers)
    else:
        drivers = {i: read[i] - probe.lowered_by(transitions[i], present[i], read[i]) for i in read}
    # Births that follow the number of susceptible parents are no infection.
    susceptible = {transitions[index].source for index, some in drivers.items() if some}
    drivers |= {index: some - susceptible for index, some in drivers.items() if transitions[index].source is None}
    if not healthy:
        drivers = {index: some for index, some in drivers.items() if transitions[index].source is not None}
    if not (infecting := {index for index, some in drivers.items() if some}):
        return Infection((), (), ())
    progression = [
        (t.source, target)
        for index, t in enumerate(transitions)
        if t.source is not None and t.source not in (healthy or susceptible) and not drivers.get(index)
        if not (by_value and (t.rate or t.chance) and not probe.typical(t))
        for target in targets_of(t)
    ]
    backwards = [(end, begin) for begin, end in progression]
    while True:
        reached = reachable(set[int]().union(*(targets_of(transitions[index]) for index in infecting)), progression)
        # Cases may also be seeded in a level, or moved to one, to which no infection leads.
        reached |= at_any_level(model, reached) - (healthy or susceptible)
        infectious = reached & set[int]().union(*(drivers[index] for index in infecting))
        on_the_way = reachable(infectious, backwards)
        driven = {index for index in infecting if drivers[index] & infectious}
        entries = {transitions[index].written for index in driven if targets_of(transitions[index]) & on_the_way}
        if (kept := {index for index in driven if transitions[index].written in entries}) == infecting:
            return Infection(tuple(sorted(kept)), tuple(sorted(infectious)), tuple(sorted(reached & on_the_way)))
        infecting = kept
