"""The differential equations that approximate a scenario, whatever its world, and the counts from which they start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from epiloom.analysis.markov import MarkovEquations, Mixing
from epiloom.analysis.susceptibles import SusceptibleClasses
from epiloom.analysis.undefined import TimeLimit, Undefined
from epiloom.model.population import Population
from epiloom.model.seeding import seed_bins
from epiloom.model.step_size import steps_in
from epiloom.scenario.hosts import hosts_of
from epiloom.scenario.infection import infection_of
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario
from epiloom.simulation import load, simulate
from epiloom.worlds.compartmental import Compartmental

# States × places × groups, past which places are pooled.
_MOST_UNKNOWNS = 600


@dataclass(frozen=True, eq=False)
class _Intervened(Scenario):
    """A scenario with some interventions always in force, so that its world gives the contacts under them."""

    switches: Sequence[float] = ()

    def values(self, given: Any = None) -> Values:
        return super().values(given).under(self.switches)


class MeanFieldModel:
    """A scenario as ordinary differential equations: its own in `mixed` and `regions`, and else a mean field.

    Counts are over (state, place, group). One more row, the last, holds bystanders: alive, and in no state.
    Raises `Undefined` for a model in which nobody infects anybody, and for one that is too large.
    """

    def __init__(self, scenario: Scenario, most_unknowns: int = _MOST_UNKNOWNS) -> None:
        self.scenario, self.infection, self.hosts = scenario, infection_of(scenario), hosts_of(scenario)
        if not self.hosts.susceptible:
            raise Undefined("no infection")
        self.states = len(scenario.model.states)
        self.classes = SusceptibleClasses(scenario, self.hosts)
        world, self.surroundings = scenario.world, scenario.world.surroundings(scenario)
        # How the equations differ from the scenario: keys of `views.checks`.
        self.approximations: list[str] = []
        # The equations follow one typical place, and the world holds `scale` times as many people.
        self.scale, self.pooled = 1.0, False
        if isinstance(world, Compartmental):
            self.population, people = world.population, world.population.people
            if len(people) > 1 and people.size * self.states > most_unknowns and people.any():
                self.pooled, self.scale = True, float(people.sum() ** 2 / (people.sum(axis=1) ** 2).sum())
                typical = people.sum(axis=0, keepdims=True) / self.scale
                self.population = replace(world.population, people=typical, travel=None, flows=None, commuting=None)
            self.approximations += ["pooled"] * self.pooled + ["ageing"] * bool(self.population.ageing)
        elif self.surroundings is None:
            raise Undefined("world")
        else:
            around = self.surroundings
            self.population = Population(np.array([[around.people if around.rings else around.density]]))
            self.scale = 1.0 if around.rings else around.people / around.density
            self.approximations.append("mean field" if around.rings else "density")
        if not self.population.people.any():
            raise Undefined("nobody")
        if self.population.people.size * self.states > 5 * _MOST_UNKNOWNS:
            raise Undefined("size")
        self.time_limit = TimeLimit()
        self.equations = self.under()

    def under(self, switches: Sequence[float] = ()) -> MarkovEquations:
        """The equations with some interventions in force: `switches` has 1 for each that is, and 0 for the others."""
        scenario = self.scenario
        rings, step = self.surroundings.rings if self.surroundings else (), 0.0
        if rings and any(switches):  # they may cut edges, or shorten the radius
            parts = [getattr(scenario, field.name) for field in fields(Scenario)]
            around = scenario.world.surroundings(_Intervened(*parts, switches=switches))  # type: ignore[misc]
            rings = around.rings if around else rings
        if rings and scenario.run.step:
            step = 1 / steps_in(1, scenario.run.step)
        elif rings:  # by default, steps are so short that they hardly matter
            step = 0.02 if any(t.rate for t in scenario.model.transitions) else 1.0
        middle = {"x": 0.5, "y": 0.5} if "x" in scenario.world.coordinates else {}
        values = Values(scenario.parameters, middle, switches, scenario.values().age)
        return MarkovEquations(scenario, values, Mixing(self.population, self.scale, rings, step), self.time_limit)

    def with_bystanders(self, counts: np.ndarray) -> np.ndarray:
        return np.concatenate([counts, np.zeros_like(counts[:1])])

    @cached_property
    def people(self) -> list[int]:
        """The states of people: all but those of vectors and of the environment."""
        return [state for state in range(self.states) if state not in self.hosts.not_people]

    @cached_property
    def start(self) -> np.ndarray:
        """The scenario's first row. Where that is spread over a map, it is the same hosts with no case among them."""
        scenario, people = self.scenario, self.population.people
        if self.surroundings and not self.surroundings.rings:
            counts = np.zeros((self.states, 1, 1))
            counts[0] = people
            if any(set(s.states).difference(self.infection.infected) for s in scenario.initial if not s.is_rest):
                first = simulate(load(scenario, {"run.days": 0}), replicates=0, seed=0, details=False).columns
                counts[:, 0, 0] = [first[state][0, 0] / self.scale for state in scenario.model.states]
                cases = counts * np.isin(np.arange(self.states), self.infection.infected)[:, None, None]
                counts += self.classes.all_susceptible(cases) - cases
            return self.with_bystanders(counts)
        whole: Any = scenario.world.population if isinstance(scenario.world, Compartmental) else self.population
        mask = whole.mask if isinstance(scenario.world, Compartmental) else lambda aim: np.ones((1, 1), bool)
        counts = seed_bins(scenario, scenario.values(), whole.people.astype(np.float64), 1, mask)[:, 0]
        return self.with_bystanders(counts.sum(axis=1, keepdims=True) / self.scale if self.pooled else counts)

    @cached_property
    def naive(self) -> np.ndarray:
        """The counts of a wholly susceptible population."""
        if len(self.classes.states) == 1 and self.surroundings and not self.surroundings.rings:
            counts = np.zeros((self.states + 1, 1, 1))  # on a map, this spares seeding it
            counts[self.classes.states] = self.population.people
            return counts
        return self.classes.all_susceptible(self.start)
