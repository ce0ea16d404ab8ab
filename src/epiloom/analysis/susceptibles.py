"""The classes of susceptible hosts, such as two towns or two risk groups, and the states that belong to each."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from epiloom.scenario.hosts import Hosts, state_edges
from epiloom.scenario.infection import (
    Graph,
    HazardProbe,
    at_any_level,
    infection_of,
    states_read,
    targets_of,
    written_states,
)
from epiloom.scenario.types import Scenario

# A state that people leave faster than this, per day, is a stage of the illness rather than immunity.
_FASTEST_WANING = 1 / 30


class SusceptibleClasses:
    """`states` has the susceptible state of each class: where its hosts would be had the disease never come.

    Each level of such a state is a class. Other states that can be infected, such as that of a leaky vaccine, are
    partly immune.
    """

    def __init__(self, scenario: Scenario, hosts: Hosts) -> None:
        self.scenario, self.model, self.hosts = scenario, scenario.model, hosts
        self._graph = Graph(state_edges(scenario))
        self.states = [state for population in hosts.populations for state in self._classes(population)]
        self._distances = {state: self._graph.distances([state]) for state in self.states}
        self._owners: dict[int, list[int]] = {}

    def entries(self, state: int) -> set[int]:
        """The infected states to which an infection leads from this one."""
        infection, transitions = infection_of(self.scenario), self.model.transitions
        own = [transitions[index] for index in infection.transitions if transitions[index].source == state]
        return {target for t in own for target in targets_of(t)}.intersection(infection.infected)

    def _classes(self, population: frozenset[int]) -> list[int]:
        model, candidates = self.model, sorted(population & self.hosts.susceptible)
        levels = {name: set(model.members(name)) for name in written_states(model, candidates)}
        # The first is one from which the others follow, as the recovered follow from the susceptible.
        reach = {name: self._graph.distances(members).keys() for name, members in levels.items()}
        first = max(levels, key=lambda name: len(written_states(model, reach[name] & set(candidates))))
        without_infection = Graph(state_edges(self.scenario, infections=False)).distances(levels[first]).keys()
        seeded = {*model.first, *(state for seeding in self.scenario.initial for state in seeding.states)}

        def entered(name: str) -> list[str]:
            return written_states(model, set[int]().union(*map(self.entries, levels[name])))

        def is_class(name: str) -> bool:
            follows = not levels[name].isdisjoint(without_infection)
            if levels[name].isdisjoint(seeded) or not (follows or levels[name].isdisjoint(reach[first])):
                return False
            named_alike = name[0] == first[0]  # S1 and S2, against S and V
            return named_alike or (not follows and entered(name) != entered(first))

        found = {state for name in levels if name == first or is_class(name) for state in levels[name]}
        return sorted(found.difference(infection_of(self.scenario).infected))

    def owners(self, state: int) -> list[int]:
        """The classes of the same levels from which the fewest transitions lead to a state.

        If none does, they are those of its population. Germs have none, nor has a species that is never infected.
        """
        if state not in self._owners:
            self._owners[state] = [] if state in self.hosts.environment else self._nearest(state)
        return self._owners[state]

    def _nearest(self, state: int) -> list[int]:
        own = [home for states in self.hosts.populations if state in states for home in self.states if home in states]
        own = own or ([] if state in self.model.other_species else self.of_people)
        levels = self.model.columns[state].levels
        own = [
            home
            for home in own
            if all(levels.get(key, level) == level for key, level in self.model.columns[home].levels.items())
        ] or own
        steps = {home: self._distances[home][state] for home in own if state in self._distances[home]}
        return [home for home, number in steps.items() if number == min(steps.values())] or own

    @property
    def of_people(self) -> list[int]:
        return [state for state in self.states if state not in self.hosts.vectors]

    def all_susceptible(self, counts: np.ndarray) -> np.ndarray:
        """Counts over (state, ...) with every host put back in the susceptible state of its class, and no germs."""
        naive, peopled = np.zeros_like(counts), [state for state, _ in self.model.start]
        for state in range(len(self.model.states)):
            if not counts[state].any() or state in self.hosts.environment:
                continue
            owners = self.owners(state) or [state]
            # First cases in a level that is otherwise empty were taken from the other levels.
            if set(owners) <= set(self.model.first).difference(peopled) and not counts[owners].any():
                owners = peopled
            owners = [home for home in owners if counts[home].any() or home in peopled] or owners
            weights = counts[owners] + 1e-300
            naive[owners] += counts[state] * (weights / weights.sum(axis=0))
        return naive

    def immune_state(self, home: int) -> int | None:
        """The state of a class's immune, if it has one: among the healthy who cannot be infected, the longest stay."""
        own = [state for state in self._distances[home] if state in self._exit_rates and home in self.owners(state)]
        in_denominator = [state for state in own if state in self.read_by_infections]
        lasting = [state for state in own if self._exit_rates[state] <= _FASTEST_WANING]
        return min(in_denominator or lasting, key=lambda state: (self._exit_rates[state], state), default=None)

    @cached_property
    def read_by_infections(self) -> set[int]:
        infections = (self.model.transitions[index] for index in infection_of(self.scenario).transitions)
        return set[int]().union(*(states_read(self.scenario, t) for t in infections))

    @cached_property
    def _exit_rates(self) -> dict[int, float]:
        """Roughly, the rate a day at which people leave each state that may be one of immunity."""
        model, values, probe = self.model, self.scenario.values(), HazardProbe(self.scenario)
        unfit = {*at_any_level(model, infection_of(self.scenario).infected), *model.dead, *self.hosts.susceptible}
        rates = {state: 0.0 for state in range(len(model.states)) if state not in unfit}
        for t in model.transitions:
            if t.source is None or t.source not in rates or model.changes_level_alone(t):
                continue
            if t.rate or t.chance:
                rates[t.source] += probe.typical(t)
            elif stay := t.duration.mean if t.duration else t.after:
                rates[t.source] += 1 / max(float(np.mean(values(stay))), 1e-9)
        return rates
