"""Conservative regridding: sharing the pixels of a raster among the cells of a grid, so that the total is kept.

Pixels are added up into blocks if they are much smaller than a cell. Each block is projected, and cut into pieces of at
most half a cell. Each piece is shared among the cells that it overlaps, in proportion to area.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiloom.worlds.land.coasts import Clip, snap_to_land
from epiloom.worlds.land.grid import CellGrid

# A function from the columns and rows of pixel corners to other coordinates.
PixelTransform = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_PIXELS_AT_ONCE = 2**22
_PIECES_AT_ONCE = 2**17
# A pixel wider than this many km lies across the cut of a map of the world.
_TORN = 10_000


class Blocks(NamedTuple):
    """Rectangles of pixels with data in them."""

    columns: np.ndarray  # over (corner, block), going round from the first pixel's corner along its row
    rows: np.ndarray
    mean: np.ndarray  # over all its pixels, those with no data counting as 0
    known: np.ndarray  # the share of its pixels that have data

    @property
    def pixels(self) -> np.ndarray:
        return (self.columns[2] - self.columns[0]) * (self.rows[2] - self.rows[0])


def blocks_of(read: Callable[[slice, slice], np.ndarray], rows: range, columns: range, side: int) -> Iterator[Blocks]:
    """A window of a raster in blocks of `side` pixels, read a part at a time to bound the memory."""
    side = min(side, math.isqrt(_PIXELS_AT_ONCE))
    wide = min(len(columns), _PIXELS_AT_ONCE // side // side * side)
    tall = side * max(1, min(_PIXELS_AT_ONCE, _PIECES_AT_ONCE * side**2) // (side * wide))
    for top in rows[::tall]:
        for left in columns[::wide]:
            values = read(slice(top, min(top + tall, rows.stop)), slice(left, min(left + wide, columns.stop)))
            down, across = (np.append(np.arange(0, length, side), length) for length in values.shape)
            sums, known = (
                np.add.reduceat(np.add.reduceat(layer, across[:-1], axis=1, dtype=float), down[:-1], axis=0)
                for layer in (np.nan_to_num(values), ~np.isnan(values))
            )
            row, column = np.nonzero(known)
            pixels = np.diff(down)[row] * np.diff(across)[column]
            if len(row):
                yield Blocks(
                    left + across[column + np.array([[0], [1], [1], [0]])],
                    top + down[row + np.array([[0], [0], [1], [1]])],
                    sums[row, column] / pixels,
                    known[row, column] / pixels,
                )


@dataclass(eq=False)
class Regridder:
    """A grid to which blocks of pixels are added. With a `clip`, only what lies inside that outline is kept."""

    grid: CellGrid
    clip: Clip | None = None

    def __post_init__(self) -> None:
        self.people = np.zeros(self.grid.shape)
        self.ground = np.zeros(self.grid.shape)  # the share of each cell that the data covers

    def add(self, blocks: Blocks, to_km: PixelTransform, density: bool) -> None:
        """Add the people of some blocks. Their values are people per km² if `density`, and else people per pixel."""
        x, y = to_km(blocks.columns, blocks.rows)
        corners = _usable_corners(x, y)
        diagonals = corners[2] - corners[0], corners[3] - corners[1]
        area = np.abs((diagonals[0].conj() * diagonals[1]).imag) / 2
        people, ground = blocks.mean * (area if density else blocks.pixels), blocks.known * area / self.grid.cell**2
        kept = np.isfinite(corners[0])
        if self.clip:
            along = zip(self.grid.in_cells(corners.real, corners.imag), self.grid.shape, strict=True)
            for cells, length in along:
                kept &= (cells.max(axis=0) >= 0) & (cells.min(axis=0) <= length)
        # Blocks of like size go together, or a few stretched ones would set the number of pieces for all.
        sizes = np.ceil(np.log2(1 + np.maximum(*np.abs(diagonals)) / self.grid.cell))
        for size in np.unique(sizes[kept]):
            alike = kept & (sizes == size)
            self._subdivide(corners[:, alike], people[alike], ground[alike])

    def _subdivide(self, corners: np.ndarray, people: np.ndarray, ground: np.ndarray) -> None:
        """Cut blocks into pieces of at most half a cell. `corners` is over (corner, block), as x + iy in km."""
        first, second, third, fourth = corners
        along_row, along_column, twist = second - first, fourth - first, first - second + third - fourth
        wide, tall = (max(1, math.ceil(2 * np.abs(side).max() / self.grid.cell)) for side in (along_row, along_column))
        pieces = wide * tall
        for start in range(0, len(first) * pieces, _PIECES_AT_ONCE):
            block, piece = np.divmod(np.arange(start, min(start + _PIECES_AT_ONCE, len(first) * pieces)), pieces)
            u, v = (piece % wide + 0.5) / wide, (piece // wide + 0.5) / tall
            one, other = along_row[block] + v * twist[block], along_column[block] + u * twist[block]
            centre = first[block] + u * one + v * along_column[block]
            share = (self.clip.holds(centre.real, centre.imag) if self.clip else 1) / pieces
            self._share_out(centre, one / wide, other / tall, people[block] * share, ground[block] * share)

    def _share_out(
        self, centre: np.ndarray, one: np.ndarray, other: np.ndarray, people: np.ndarray, ground: np.ndarray
    ) -> None:
        """Share each piece among the four cells that it may overlap.

        A piece with sides `one` and `other` is taken as the upright rectangle of the same spread.
        """
        spans = np.hypot(one.imag, other.imag), np.hypot(one.real, other.real)
        sides = []
        for middle, span, length in zip(
            self.grid.in_cells(centre.real, centre.imag), spans, self.grid.shape, strict=True
        ):
            span = np.clip(span / self.grid.cell, 1e-9, 1)
            low = np.floor(middle - span / 2)
            # Rounded, so that a pixel which ends on a cell's edge leaves no trace beyond it.
            beyond = np.round((middle + span / 2 - low - 1) / span, 9).clip(0, 1)
            cells = [(low + step).clip(0, length - 1).astype(np.intp) for step in (0, 1)]
            sides.append([(cells[0], 1 - beyond), (cells[1], beyond)])
        for row, up in sides[0]:
            for column, across in sides[1]:
                cell, share = row * self.grid.shape[1] + column, up * across
                np.add.at(self.people.ravel(), cell, people * share)
                np.add.at(self.ground.ravel(), cell, ground * share)

    def people_and_land(self) -> tuple[np.ndarray, np.ndarray]:
        """The people and the land: cells at least half covered by data. Those just off it are moved onto it."""
        mask = self.clip.cells & (self.ground > 0) if self.clip else self.ground >= 0.5 - 1e-9
        offshore = np.argwhere(~mask & (self.people > 0))
        moved = self.people[*offshore.T]
        self.people[~mask] = 0
        np.add.at(self.people, tuple(snap_to_land(mask, offshore + 0.5, 1.5).T), moved)
        return self.people, mask


def _usable_corners(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Corners as complex numbers. A block at the rim of its own projection, or torn by ours, shrinks to one corner."""
    finite = np.isfinite(x) & np.isfinite(y)
    corners = np.where(finite, x, np.nan) + 1j * np.where(finite, y, np.nan)
    whole = (np.abs(corners - corners[0]) < _TORN).all(axis=0)
    return np.where(whole, corners, corners[finite.argmax(axis=0), np.arange(corners.shape[1])])
