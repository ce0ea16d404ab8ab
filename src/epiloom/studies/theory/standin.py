"""The equations that stand in for a scenario, whatever its world, and the states from which they start."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from epiloom.engines.base import steps_in
from epiloom.engines.counted.population import Population
from epiloom.engines.seeding import seed_bins
from epiloom.scenario.infection import infection_of
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario
from epiloom.studies.theory.averaging import Averaged
from epiloom.worlds.counted import Counted

# States × places × groups, past which places are pooled.
_MOST_UNKNOWNS = 600


class Undefined(Exception):
    """A figure has no meaning for this model. Holds the reason: a key of `views.checks.reasons`."""


class StandIn:
    """Counts are over (state, place, group). One more row, the last, holds bystanders: alive, and in no state."""

    def __init__(self, scenario: Scenario, most_unknowns: int = _MOST_UNKNOWNS) -> None:
        self.scenario, self.infection = scenario, infection_of(scenario)
        self.states = len(scenario.model.states)
        world, self.surroundings = scenario.world, scenario.world.surroundings(scenario)
        # How the stand-in differs from the scenario: keys of `views.checks.reasons`.
        self.approximations: list[str] = []
        self.scale, self.pooled = 1.0, False
        if isinstance(world, Counted):
            self.population = world.population
            if len(world.population.people) > 1 and world.population.people.size * self.states > most_unknowns:
                people = world.population.people.sum(axis=0, keepdims=True)
                self.population = replace(world.population, people=people, travel=None, flows=None, commuting=None)
                self.pooled = True
            self.approximations += ["pooled"] * self.pooled + ["ageing"] * bool(self.population.ageing)
        elif self.surroundings is None:
            raise Undefined("world")
        else:
            around = self.surroundings
            self.population = Population(np.array([[around.people if around.rings else around.density]]))
            self.scale = 1.0 if around.rings else around.people / around.density
            self.approximations.append("mean field" if around.rings else "density")
        if self.population.people.size * self.states > 5 * _MOST_UNKNOWNS:
            raise Undefined("size")
        self.equations = self.under(scenario.values())

    def under(self, values: Values) -> Averaged:
        rings, step = self.surroundings.rings if self.surroundings else (), 0.0
        if rings and self.scenario.run.step:
            step = 1 / steps_in(1, self.scenario.run.step)
        elif rings:  # by default, steps are so short that they hardly matter
            step = 0.02 if any(t.rate for t in self.scenario.model.transitions) else 1.0
        middle = {"x": 0.5, "y": 0.5} if "x" in self.scenario.world.coordinates else {}
        values = Values(values.parameters, {**values.given, **middle}, values.switches, values.age)
        return Averaged(self.scenario, self.population, values, rings, step)

    def with_bystanders(self, counts: np.ndarray) -> np.ndarray:
        return np.concatenate([counts, np.zeros_like(counts[:1])])

    @cached_property
    def start(self) -> np.ndarray:
        """The scenario's first row. Where that is spread over a map, a trace of infection in its place."""
        scenario, people = self.scenario, self.population.people
        if self.surroundings and not self.surroundings.rings:
            counts = np.zeros((self.states, 1, 1))
            counts[0] = people
            for state in self.infection.infected[:1]:
                counts[0], counts[state] = people * (1 - 1e-6), people * 1e-6
            return self.with_bystanders(counts)
        whole: Any = scenario.world.population if isinstance(scenario.world, Counted) else self.population
        mask = whole.mask if isinstance(scenario.world, Counted) else lambda aim: np.ones((1, 1), bool)
        counts = seed_bins(scenario, scenario.values(), whole.people.astype(np.float64), 1, mask)[:, 0]
        return self.with_bystanders(counts.sum(axis=1, keepdims=True) if self.pooled else counts)

    @cached_property
    def naive(self) -> np.ndarray:
        """Everyone susceptible. People of another kind, such as mosquitoes, keep their own first state."""
        model = self.scenario.model
        edges = [(t.source, target) for t in model.transitions for target, _ in t.targets]
        reached = {0}
        while more := {end for begin, end in edges if begin in reached and end is not None} - reached:
            reached |= more
        targets = {end for _, end in edges}
        infectable = {model.transitions[index].source for index in self.infection.transitions}
        # A vaccinated state that nothing leads to is an immunity given at the start, not another kind of host.
        hosts = [
            state
            for state in range(1, self.states)
            if state in infectable and state not in reached
            if not any(begin == state and end in reached for begin, end in edges)
        ]
        counts = np.zeros_like(self.start)
        for state in range(self.states):
            home = state if state in hosts else hosts[0] if hosts and state in targets - reached else 0
            counts[home] += self.start[state]
        return counts
