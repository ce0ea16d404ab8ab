"""How many people each way of counting covers in a world: all, those of a place, and those whom one person meets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiloom.scenario.types import Scenario
from epiloom.simulation import load, simulate
from epiloom.simulation.columns import counted
from epiloom.worlds.compartmental import Compartmental
from epiloom.worlds.individuals import Individuals


class Crowds(NamedTuple):
    """What N counts for the average person at the start, or the ratio of that between two worlds."""

    total: float
    met: float
    here: float
    resident: float  # as arrivals, shared flows and other species read it. On a map it is a density

    def over(self, other: Crowds) -> Crowds:
        ratios = (mine / theirs for mine, theirs in zip(self, other, strict=True))
        return Crowds(*(ratio if abs(ratio - 1) > 1e-9 else 1.0 for ratio in ratios))


def census(scenario: Scenario) -> tuple[float, float]:
    """Return the population, and the mean number of contacts: the N in a person's rates at the start."""
    if isinstance(scenario.world, Compartmental):
        places = scenario.world.population.people.sum(axis=1)
        return float(places.sum()), float(places @ places / places.sum())
    around = scenario.world.surroundings(scenario)
    assert around is not None
    return around.people, sum(ring.mean * ring.weight for ring in around.rings) or around.density


def crowds(scenario: Scenario) -> Crowds:
    total, met = census(scenario)
    places = people_of(scenario).sum(axis=1) if scenario.world.places else np.array([total])
    here = float(places @ places / places.sum())
    return Crowds(total, met, here, met if scenario.world.by_cell else here)


def people_of(scenario: Scenario) -> np.ndarray:
    """Return the people at the start, over (place, age group), in a world that has places or ages."""
    world = scenario.world
    if isinstance(world, Compartmental | Individuals):
        return 1.0 * (world.population.people if isinstance(world, Compartmental) else world.people)
    record = simulate(load(scenario, {"run.days": 0}), replicates=0, seed=0)
    return counted(scenario.model, record.by_age, "N")[0]
