"""The classes of susceptible hosts, such as two towns or two risk groups, and the states that belong to each."""

from __future__ import annotations

import math

import numpy as np

from epiloom.scenario.hosts import Hosts, state_edges
from epiloom.scenario.infection import infection_of, probe_hazard, reachable, targets_of
from epiloom.scenario.types import Scenario

# A state that people leave faster than this, per day, is a stage of the illness rather than immunity.
_FASTEST_WANING = 1 / 30


class SusceptibleClasses:
    """`states` has the susceptible state of each class: where its hosts would be had the disease never come.

    Other states that can be infected, such as that of a leaky vaccine, are partly immune.
    """

    def __init__(self, scenario: Scenario, hosts: Hosts) -> None:
        self.scenario, self.hosts = scenario, hosts
        self.states = [state for population in hosts.populations for state in self._classes(population)]
        edges = state_edges(scenario)
        self._distances = {state: _distances(state, edges) for state in self.states}

    def entries(self, state: int) -> set[int]:
        """The infected states to which an infection leads from this one."""
        infection, transitions = infection_of(self.scenario), self.scenario.model.transitions
        own = [transitions[index] for index in infection.transitions if transitions[index].source == state]
        return {target for t in own for target in targets_of(t)}.intersection(infection.infected)

    def _classes(self, population: frozenset[int]) -> list[int]:
        names, edges = self.scenario.model.states, state_edges(self.scenario)
        healthy_edges = state_edges(self.scenario, infections=False)
        candidates = sorted(population & self.hosts.susceptible)
        # The first is one from which the others follow, as the recovered follow from the susceptible.
        first = max(candidates, key=lambda state: len(reachable({state}, edges).intersection(candidates)))
        without_infection = reachable({first}, healthy_edges)
        after_infection = reachable({first}, edges) - without_infection
        seeded = {0, *(state for seeding in self.scenario.initial for state in seeding.states)}

        def is_class(state: int) -> bool:
            if state in after_infection or state not in seeded:
                return False
            named_alike = names[state][0] == names[first][0]  # S1 and S2, against S and V
            return named_alike or (state not in without_infection and self.entries(state) != self.entries(first))

        return [state for state in candidates if state == first or is_class(state)]

    def owners(self, state: int) -> list[int]:
        """The classes from which the fewest transitions lead to a state. If none does, those of its population."""
        if state in self.hosts.environment:
            return []
        nearest = min(self._distances[home].get(state, math.inf) for home in self.states)
        if nearest < math.inf:
            return [home for home in self.states if self._distances[home].get(state) == nearest]
        own = [home for states in self.hosts.populations if state in states for home in self.states if home in states]
        return own or self.of_people

    @property
    def of_people(self) -> list[int]:
        return [state for state in self.states if state not in self.hosts.vectors]

    def all_susceptible(self, counts: np.ndarray) -> np.ndarray:
        """Counts over (state, ...) with every host put back in the susceptible state of its class, and no germs."""
        naive = np.zeros_like(counts)
        for state in range(len(self.scenario.model.states)):
            if counts[state].any() and (owners := self.owners(state)):
                weights = counts[owners] + 1e-300
                naive[owners] += counts[state] * (weights / weights.sum(axis=0))
        return naive

    def immune_state(self, home: int) -> int | None:
        """The state of a class's immune, if it has one: among the healthy who cannot be infected, the longest stay."""
        model, infection = self.scenario.model, infection_of(self.scenario)
        unfit = {*infection.infected, *model.dead, *self.hosts.susceptible}
        infections = [model.transitions[index] for index in infection.transitions]
        read = {name for t in infections if (hazard := t.rate or t.chance) for name in hazard.names}
        own = [state for state in self._distances[home] if state not in unfit and home in self.owners(state)]
        in_denominator = [state for state in own if model.states[state] in read]
        lasting = [state for state in own if self._exit_rate(state) <= _FASTEST_WANING]
        return min(in_denominator or lasting, key=lambda state: (self._exit_rate(state), state), default=None)

    def _exit_rate(self, state: int) -> float:
        """Roughly, the rate a day at which people leave a state."""
        model, values, rate = self.scenario.model, self.scenario.values(), 0.0
        for t in model.transitions:
            if t.source == state and (t.rate or t.chance):
                rate += float(probe_hazard(self.scenario, t, range(len(model.states))).mean())
            elif t.source == state and (stay := t.duration.mean if t.duration else t.after):
                rate += 1 / max(float(np.mean(values(stay))), 1e-9)
        return rate


def _distances(start: int, edges: list[tuple[int, int]]) -> dict[int, int]:
    """By breadth-first search, the fewest edges from `start` to each state that it leads to."""
    distances, front = {start: 0}, {start}
    while front := {end for begin, end in edges if begin in front} - distances.keys():
        distances |= dict.fromkeys(front, max(distances.values()) + 1)
    return distances
