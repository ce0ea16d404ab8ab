"""What a map's engine is given: a grid of cells, who lives there, and how they move."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin
from epiloom.jit.source import LANES
from epiloom.model.step_size import Crowd
from epiloom.scenario.disease import Model
from epiloom.scenario.expressions import Expr
from epiloom.scenario.parameters import Values

# Cells that a kernel takes as one vector, and those on which the rules are worked out in one call.
BLOCK, CHUNK = 8, LANES
# Fewer people than this in a cell are nobody. It keeps products clear of denormal numbers, which are slow.
NOBODY = 1e-120


@dataclass(frozen=True, eq=False)
class CellGrid:
    """A field is one flat array, with a row of sea below and above the map and at least one cell of sea after each row.

    So every cell has four neighbours, at ±1 and ±`stride`, and no kernel tests for an edge.
    """

    mask: np.ndarray  # over (row, column), True on land
    x: np.ndarray
    y: np.ndarray
    dx: float
    dy: float

    @property
    def stride(self) -> int:
        return (self.mask.shape[1] // BLOCK + 1) * BLOCK

    @property
    def rows(self) -> int:
        return self.mask.shape[0]

    @property
    def size(self) -> int:
        return math.ceil((self.rows + 2) * self.stride / CHUNK) * CHUNK

    @property
    def area(self) -> float:
        return self.dx * self.dy

    @property
    def closeness(self) -> tuple[float, float]:
        """1 / dx² and 1 / dy², or 0 along an axis that has a single cell."""
        return (len(self.x) > 1) / self.dx**2, (len(self.y) > 1) / self.dy**2

    def index(self, row: Any, column: Any) -> Any:
        return (row + 1) * self.stride + column

    def inside(self, fields: np.ndarray) -> np.ndarray:
        """A view over (..., row, column)."""
        rows = fields[..., self.stride : (self.rows + 1) * self.stride]
        return rows.reshape(*fields.shape[:-1], self.rows, self.stride)[..., : len(self.x)]

    def field(self, value: Any, dtype: Any = np.float64) -> np.ndarray:
        """From whatever broadcasts against (row, column). The sea holds 0."""
        flat = np.zeros(self.size, dtype)
        np.copyto(self.inside(flat), value, "unsafe", where=self.mask)
        return flat

    @cached_property
    def land(self) -> np.ndarray:
        return self.field(True, bool)

    @cached_property
    def chunks(self) -> np.ndarray:
        """The first cell of each chunk that has land."""
        return np.flatnonzero(self.land.reshape(-1, CHUNK).any(axis=1)) * CHUNK

    @property
    def position(self) -> dict[str, np.ndarray]:
        return {"x": self.x[None, :], "y": self.y[:, None]}


@dataclass(frozen=True, eq=False)
class Place:
    """A town or a point of the map, as the target of a seeding, a move or a link, or as a watched place."""

    label: str
    x: float
    y: float
    cells: np.ndarray  # in a field
    parts: np.ndarray  # the share of each cell's people who belong to the place


@dataclass(frozen=True)
class Link:
    ends: tuple[Place, Place]
    people: Expr  # a day, each way


@dataclass(frozen=True, eq=False)
class Terrain:
    """The grid, its first population, and the options of movement and contact."""

    grid: CellGrid
    people: np.ndarray | None  # over (row, column); None where [initial] gives them as densities
    diffusion: Expr
    exchange: bool
    still: frozenset[int]
    spill: Expr | None
    links: tuple[Link, ...]
    watch: tuple[Place, ...]
    description: Mapping[str, Any]
    units: str
    origins: Mapping[str, Origin]  # of the options, and of the table under ""

    def moving(self, model: Model) -> list[int]:
        return [state for state in model.living if state not in self.still]

    def option(
        self, key: str, expr: Expr, values: Values, day: float, names: Mapping[str, Any] | None = None
    ) -> float | np.ndarray:
        """The value of `diffusion`, `spill` or a link's people: a number, or a field where it varies by place."""
        value = np.asarray(values(expr, {"t": day, **self.grid.position, **(names or {})}), np.float64)
        value = value.reshape(()) if value.size == 1 else self.grid.field(value.reshape(value.shape[-2:]))
        low, high = float(value.min()), float(value.max())
        if not 0 <= low <= high <= (1 if key == "spill" else 1e300):
            fault = f"negative ({low:g})" if low < 0 else f"above 1 ({high:g})" if high < 1e300 else "not finite"
            raise InputError(f"[world] {key} is {fault} on day {day:g}.", self.origins[key])
        return value if value.ndim else low

    def crowd(self, living: np.ndarray) -> Crowd:
        """For the choice of a step: the density at which the average person lives, at a sample of positions."""
        grid = self.grid
        x, y = np.meshgrid(grid.x[:: len(grid.x) // 12 + 1], grid.y[:: grid.rows // 12 + 1])
        typical = np.square(living, dtype=np.float64).sum() / living.sum() if living.any() else 1.0
        return Crowd(typical / grid.area, names={"x": x.reshape(1, -1, 1), "y": y.reshape(1, -1, 1)})

    def spill_share(self, values: Values, day: float) -> float:
        """The share of contacts made in each side cell. Those aimed at the sea or over an edge are made at home."""
        sides = 2 * sum(map(bool, self.grid.closeness))
        return float(self.option("spill", self.spill, values, day)) / sides if self.spill and sides else 0.0


def on_grid(value: Any) -> Any:
    """Drop the leading axes that a batch's values bring, leaving a number or an array against (row, column)."""
    value = np.asarray(value, np.float64)
    return float(value.reshape(())) if value.size == 1 else value.reshape(value.shape[-2:])
