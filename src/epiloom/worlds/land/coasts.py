"""From polygons to a mask of land, and from just off that mask back onto it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiloom.io.polygons import Polygon
from epiloom.io.projection import Projection
from epiloom.worlds.land.grid import CellGrid

# An edge is straight in longitude and latitude, so a long one is cut up before it is projected.
_LONGEST_EDGE = 0.25
_LONGEST_NECK = 6


def vertices(polygons: Sequence[Polygon]) -> np.ndarray:
    """The points of the outer rings, over (point, lon and lat)."""
    return np.vstack([_densified(polygon[0]) for polygon in polygons])


def _densified(ring: np.ndarray) -> np.ndarray:
    """A ring with points added along its long edges."""
    pieces = np.ceil(np.abs(np.diff(ring, axis=0)).max(axis=1) / _LONGEST_EDGE).clip(1)
    marks = np.append(0, pieces.cumsum())
    return np.column_stack([np.interp(np.arange(marks[-1] + 1), marks, axis) for axis in ring.T])


@dataclass(frozen=True, eq=False)
class Shape:
    """The edges of projected polygons. Edge k goes from vertex k to the next, unless `owner` is 0 there."""

    x: np.ndarray
    y: np.ndarray
    owner: np.ndarray  # the number of the polygon, from 1

    @classmethod
    def of(cls, polygons: Sequence[Polygon], projection: Projection) -> Shape:
        rings = [(number, _densified(ring)) for number, polygon in enumerate(polygons, 1) for ring in polygon]
        x, y = projection.to_km(*np.vstack([ring for _, ring in rings]).T)
        return cls(x, y, np.concatenate([np.append(np.full(len(ring) - 1, number), 0) for number, ring in rings]))

    def _windings(self, grid: CellGrid, weights: np.ndarray) -> np.ndarray:
        """At each cell's centre, the sum of the weights of the polygons around it, by a scan along each row."""
        rows, columns = grid.in_cells(self.x, self.y)
        above = np.ceil(rows - 0.5).clip(0, grid.shape[0]).astype(np.intp)
        crossed = np.abs(np.diff(above)) * (self.owner[:-1] > 0)
        edge = np.repeat(np.arange(len(crossed)), crossed)
        row = np.minimum(above[edge], above[edge + 1]) + np.arange(len(edge)) - (crossed.cumsum() - crossed)[edge]
        rise = rows[edge + 1] - rows[edge]
        at = columns[edge] + (row + 0.5 - rows[edge]) / rise * (columns[edge + 1] - columns[edge])
        changes = np.zeros((grid.shape[0], grid.shape[1] + 1), weights.dtype)
        column = np.ceil(at - 0.5).clip(0, grid.shape[1]).astype(np.intp)
        np.add.at(changes, (row, column), np.where(rise < 0, weights[edge], -weights[edge]))
        return np.cumsum(changes, axis=1, out=changes)[:, :-1]

    def covers(self, grid: CellGrid) -> np.ndarray:
        """The cells whose centre is inside."""
        return self._windings(grid, np.ones(len(self.x), np.int8)) > 0

    def land(self, grid: CellGrid) -> np.ndarray:
        """The same, with each peninsula tied back to its mainland where the neck is narrower than a cell."""
        from scipy import ndimage

        mask, owners = self.covers(grid), self._windings(grid, self.owner.astype(np.int32))
        pieces, _ = ndimage.label(mask)
        sizes = np.bincount(pieces.ravel())
        for piece, box in enumerate(ndimage.find_objects(pieces), 1):
            if sizes[piece] == sizes[1:].max():
                continue
            near = tuple(slice(max(side.start - _LONGEST_NECK, 0), side.stop + _LONGEST_NECK) for side in box)
            own = pieces[near] == piece
            larger = (sizes[pieces[near]] > sizes[piece]) | ((sizes[pieces[near]] == sizes[piece]) & ~own)
            mainland = larger & (owners[near] == owners[near][own][0])
            if mainland.any():
                _bridge(mask[near], own, mainland)
        return mask


def _bridge(mask: np.ndarray, one: np.ndarray, other: np.ndarray) -> None:
    """Join two pieces of land with a path of cells, if they are near enough."""
    starts = np.argwhere(one)
    gaps, ends = nearest_land(other, starts + 0.5)
    if gaps.min() <= _LONGEST_NECK:
        (row, column), (last_row, last_column) = starts[gaps.argmin()], ends[gaps.argmin()]
        mask[min(row, last_row) : max(row, last_row) + 1, column] = True
        mask[last_row, min(column, last_column) : max(column, last_column) + 1] = True


def nearest_land(mask: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For points off the mask, over (point, row and column): how many cells to the nearest land, and that cell."""
    from scipy.spatial import KDTree

    framed = np.pad(mask, 1)
    inland = framed[:-2, 1:-1] & framed[2:, 1:-1] & framed[1:-1, :-2] & framed[1:-1, 2:]
    shore = np.argwhere(mask & ~inland)
    gaps, index = KDTree(shore + 0.5).query(points)
    return gaps, shore[index]


def snap_to_land(mask: np.ndarray, points: np.ndarray, reach: float) -> np.ndarray:
    """The cell of each point. One that is off the mask goes to land within `reach` cells, or else makes an islet."""
    cells = points.astype(np.intp).clip(0, np.subtract(mask.shape, 1))
    offshore = np.flatnonzero(~mask[*cells.T])
    if len(offshore) and mask.any():
        gaps, shore = nearest_land(mask, points[offshore])
        cells[offshore[gaps <= reach]] = shore[gaps <= reach]
    mask[*cells.T] = True
    return cells


@dataclass(frozen=True, eq=False)
class Clip:
    """An `outline` on a grid: its cells, and a finer mask that decides who lives inside."""

    cells: np.ndarray
    fine: CellGrid
    fine_cells: np.ndarray

    @classmethod
    def of(cls, shape: Shape, grid: CellGrid) -> Clip:
        fine = grid.finer(max(4, 2000 // max(grid.shape)))
        return cls(shape.land(grid), fine, shape.covers(fine))

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which points, in km, lie inside the outline."""
        return self.fine.look_up(self.fine_cells, x, y)
