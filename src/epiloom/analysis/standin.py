"""The equations that stand in for a scenario, whatever its world, and the states from which they start."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from epiloom.analysis.averaging import Averaged
from epiloom.model.population import Population
from epiloom.model.seeding import seed_bins
from epiloom.model.step_size import steps_in
from epiloom.scenario.infection import infection_of
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario
from epiloom.worlds.compartmental import Compartmental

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
        if isinstance(world, Compartmental):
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
        whole: Any = scenario.world.population if isinstance(scenario.world, Compartmental) else self.population
        mask = whole.mask if isinstance(scenario.world, Compartmental) else lambda aim: np.ones((1, 1), bool)
        counts = seed_bins(scenario, scenario.values(), whole.people.astype(np.float64), 1, mask)[:, 0]
        return self.with_bystanders(counts.sum(axis=1, keepdims=True) if self.pooled else counts)

    @cached_property
    def kinds(self) -> list[list[int]]:
        """The states of each kind of host, such as people and mosquitoes. No transition leads from one to another."""
        transitions = self.scenario.model.transitions
        links = [(t.source, end) for t in transitions for end, _ in t.targets if None not in (t.source, end)]
        links += [(end, begin) for begin, end in links]
        found = {tuple(sorted(reached({state}, links))) for state in self.infectable - {None}}
        others = sorted(list(kind) for kind in found if 0 not in kind)
        return [sorted(set(range(self.states)).difference(*others)), *others]

    @cached_property
    def infectable(self) -> set[int | None]:
        return {self.scenario.model.transitions[index].source for index in self.infection.transitions}

    @cached_property
    def people(self) -> list[list[int]]:
        """The kinds that are not vectors. A vector is of another kind than the first state, and never recovers."""
        spared = {end for t in self.scenario.model.transitions for end, _ in t.targets if t.source is not None}
        spared -= {*self.infection.infected, *self.scenario.model.dead}
        return [kind for kind in self.kinds if 0 in kind or not spared.isdisjoint(kind)]

    def immune(self, kind: list[int]) -> int:
        """Where a kind's immune are put. A state of its own counts in `S + I + R`, as bystanders do in `N` alone."""
        unfit = {*self.infection.infected, *self.scenario.model.dead, *self.infectable}
        return next((state for state in reversed(kind) if state not in unfit), self.states)

    @cached_property
    def naive(self) -> np.ndarray:
        """Everyone susceptible, in the first state of their kind."""
        counts = np.zeros_like(self.start)
        for kind in self.kinds:
            home = 0 if 0 in kind else next(state for state in kind if state in self.infectable)
            counts[home] = self.start[kind].sum(axis=0)
        return counts


def reached(start: set[Any], links: Collection[tuple[Any, Any]]) -> set[Any]:
    """All that `links` lead to from `start`, which is among them."""
    found = set(start)
    while more := {end for begin, end in links if begin in found} - found:
        found |= more
    return found
