"""A grid of cells, who lives on it, and where a named place lies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epiloom.errors import InputError


class Patch(NamedTuple):
    """The cells of a place. `weights` add up to 1, and say how its people are shared among them."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Land:
    """Arrays are over (row, column), with row 0 at the lowest y. They are shared between scenarios, so read-only."""

    people: np.ndarray | None  # in each cell; None for a segment or a box with no `population`
    mask: np.ndarray  # True on land
    x: np.ndarray  # cell centres, in km or box units
    y: np.ndarray  # a segment has one row, of height 1
    dx: float
    dy: float
    dimensions: int = 2
    real: bool = False

    def __post_init__(self) -> None:
        for array in (self.people, self.mask, self.x, self.y):
            if array is not None:
                array.flags.writeable = False

    def locate(self, at: Any) -> tuple[int, int]:
        """The row and column of an `at` as it was written."""
        if at in ("centre", "center"):
            return len(self.y) // 2, len(self.x) // 2
        if isinstance(at, dict) and "x" in at:
            at = [int(at["x"] / self.dx), int(at.get("y", 0) / self.dy)]
        if isinstance(at, list | tuple):
            return (int(at[1]) if len(at) > 1 else 0), int(at[0])
        raise InputError(f"{at} is not a place on this map.")

    def around(self, at: Any) -> Patch:
        """The cells that a town covers, or the one cell of a point."""
        row, column = self.locate(at)
        return Patch(np.array([row]), np.array([column]), np.ones(1))

    def describe(self) -> dict[str, Any]:
        """What a picture needs to know, as attributes that NetCDF can hold."""
        return {"dimensions": self.dimensions, "real": int(self.real), "dx": self.dx, "dy": self.dy}
