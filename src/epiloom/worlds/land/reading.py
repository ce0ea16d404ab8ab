"""The keys of [world] that say what the land is."""

from __future__ import annotations

import numpy as np

from epiloom.scenario.reading import Table
from epiloom.worlds.land.land import Land


def read_land(table: Table) -> Land | None:
    """The land of a map, or None once its problems are noted on the table."""
    size = [int(cells) for cells in table.numbers("size", whole=True, low=1)]
    extent = table.numbers("extent", [1] * len(size), positive=True)
    population = table.number("population", positive=True) if "population" in table else None
    if table.failed & {"size", "extent", "population"}:
        return None
    (columns, rows), (width, height) = (*size, 1)[:2], (*extent, 1.0)[:2]
    dx, dy = width / columns, height / rows
    people = None if population is None else np.full((rows, columns), population / (rows * columns))
    x, y = (np.arange(columns) + 0.5) * dx, (np.arange(rows) + 0.5) * dy
    return Land(people, np.ones((rows, columns), bool), x, y, dx, dy, len(size))
