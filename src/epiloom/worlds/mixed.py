"""A well-mixed population, with age groups or without."""

from __future__ import annotations

import numpy as np

from epiloom.engines.counted.population import Population
from epiloom.scenario.reading import Table
from epiloom.worlds.counted import Counted


class Mixed(Counted):
    kind = "mixed"

    @classmethod
    def read(cls, table: Table) -> Mixed:
        return cls(
            Population(np.array([[table.number("population", positive=True, high=1e15)]]), origin=table.origin())
        )
