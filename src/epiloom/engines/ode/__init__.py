"""`method = "ode"` for counted populations."""

from __future__ import annotations

from epiloom.engines.base import Batch, Engine
from epiloom.engines.counted.population import Population
from epiloom.errors import Problem
from epiloom.scenario.types import Scenario


def make_engine(scenario: Scenario, population: Population, batch: Batch) -> Engine:
    from epiloom.engines.ode.engine import OdeEngine

    return OdeEngine(scenario, population, batch)


def batch_size(scenario: Scenario, population: Population) -> int:
    return max(min(2**14, 2**23 // (population.people.size * len(scenario.row_days))), 1)


def check(scenario: Scenario, population: Population, problems: list[Problem]) -> None:
    pass
