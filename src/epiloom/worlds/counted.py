"""What the worlds that count people by place and age group have in common."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from epiloom.engines.base import Batch, Engine
from epiloom.engines.counted.population import Population
from epiloom.engines.seeding import seed_bins
from epiloom.errors import InputError, Problem
from epiloom.scenario.types import Scenario, World

# Each module has `make_engine(scenario, population, batch)`, `batch_size(scenario, population)` and
# `check(scenario, population, problems)`.
_ENGINES = {method: f"epiloom.engines.{method}" for method in ("ode", "exact", "binomial")}


@dataclass(frozen=True, eq=False)
class Counted(World):
    population: Population
    names: tuple[str, ...] = ()
    bounds: tuple[float, ...] = ()

    methods = tuple(_ENGINES)

    @property
    def places(self) -> tuple[str, ...]:
        return self.names

    @property
    def age_bounds(self) -> tuple[float, ...]:
        return self.bounds

    def _engines(self, scenario: Scenario) -> Any:
        return import_module(_ENGINES[scenario.run.method])

    def check(self, scenario: Scenario, problems: list[Problem]) -> None:
        try:
            seed_bins(scenario, scenario.values(), self.population.people.astype(np.float64), 1, self.population.mask)
        except InputError as error:
            problems += error.problems
        self._engines(scenario).check(scenario, self.population, problems)

    def engine(self, scenario: Scenario, batch: Batch) -> Engine:
        return self._engines(scenario).make_engine(scenario, self.population, batch)

    def batch_size(self, scenario: Scenario) -> int:
        return self._engines(scenario).batch_size(scenario, self.population)
