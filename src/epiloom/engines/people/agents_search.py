"""Counting who is within a radius, through a cell list.

Only those to be counted are sorted into cells, and there are about as many cells as there are of them. So time and
memory follow the people, whatever the room and the radius. The cells of a row lie side by side in memory, and a
stretch of them is tested in one vector operation.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epiloom.compiler.intrinsics import select
from epiloom.compiler.kernels import kernel

LANES = 8
# From this many people in a circle, whole cells are counted without a look at who is in them.
CROWDED = 150
# Far more than rounding can move a point, as a share of the room.
_SLACK = 1e-13


class Grid(NamedTuple):
    """Cells over a band of the room that starts at y = `floor`."""

    rows: int
    columns: int
    floor: float
    rows_per_unit: float
    columns_per_unit: float
    radius: float
    slack: float
    crowded: bool


class CellList(NamedTuple):
    """One thread's working memory. What is never written costs nothing."""

    seekers: np.ndarray
    sought: np.ndarray
    cells: np.ndarray  # that of each of the sought
    starts: np.ndarray  # where each cell starts in `x` and `y`
    x: np.ndarray
    y: np.ndarray
    found: np.ndarray  # by each seeker


def cell_list(people: int) -> CellList:
    seekers, sought, cells, found = np.empty((4, people), np.uint32)
    x, y = np.zeros((2, people + LANES))
    return CellList(seekers, sought, cells, np.empty(2 * people + 2, np.uint32), x, y, found)


@kernel(bare=True)
def count_near(
    work: CellList, seekers: int, sought: int, x: np.ndarray, y: np.ndarray, width: float, height: float, radius: float
) -> None:
    """For each of the first `seekers` of `work`, find how many of its first `sought` are within the radius."""
    radius, slack = min(radius, 2 * (width + height)), _SLACK * (width + height)
    floor, ceiling = 0.0, height
    if work.seekers[seekers - 1] - work.seekers[0] < 0.6 * len(x):
        # People are numbered from the bottom of the room up, so a thread's seekers need only a band of it.
        floor, ceiling = height, 0.0
        for person in work.seekers[:seekers]:
            floor, ceiling = min(floor, y[person]), max(ceiling, y[person])
        floor, ceiling = max(floor - radius - slack, 0.0), min(ceiling + radius + slack, height)
        kept = 0
        for person in work.sought[:sought]:
            work.sought[np.uintp(kept)] = person
            kept += (y[person] >= floor) & (y[person] <= ceiling)
        sought = kept
    grid = _grid(max(sought, 1), width, floor, ceiling - floor, radius, slack)
    _sort(grid, x, y, work.sought[:sought], work.cells, work.starts[: grid.rows * grid.columns + 2], work.x, work.y)
    if grid.crowded:
        _count_crowded(grid, work.starts, work.x, work.y, x, y, work.seekers[:seekers], work.found)
    else:
        _count(grid, work.starts, work.x, work.y, x, y, work.seekers[:seekers], work.found)


@kernel(bare=True, inline="always")
def _grid(people: int, width: float, floor: float, height: float, radius: float, slack: float) -> Grid:
    cells = 2 * people
    crowded = people * min(1.8 * radius / width, 1.0) * min(1.8 * radius / height, 1.0) > CROWDED
    if crowded:
        cells = 1 if radius > math.sqrt(width * width + height * height) + 4 * slack else cells
        tall = math.sqrt(2 * LANES * width * height / people)
    else:
        # A circle then lies within two rows.
        tall = max(2 * radius + 4 * slack, math.sqrt(width * height / cells))
    rows = max(np.intp(min(height / tall, cells)), 1)
    columns = cells // rows
    return Grid(rows, columns, floor, rows / height, columns / width, radius, slack, crowded)


@intrinsic
def _within(typing: Any, xs: Any, ys: Any, at: Any, end: Any, x: Any, y: Any, square: Any) -> Any:
    """How many of the LANES points from `at`, and before `end`, are at a squared distance of `square` or less."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def spread(value: Any) -> Any:
            lanes = ir.VectorType(value.type, LANES)(ir.Undefined)
            first = builder.insert_element(lanes, value, cgutils.int32_t(0))
            return builder.shuffle_vector(first, lanes, ir.VectorType(cgutils.int32_t, LANES)(None))

        def squared_gap(axis: int) -> Any:
            data = context.make_array(signature.args[axis])(context, builder, args[axis]).data
            address = builder.bitcast(builder.gep(data, [args[2]]), ir.VectorType(ir.DoubleType(), LANES).as_pointer())
            gap = builder.fsub(builder.load(address, align=8), spread(args[4 + axis]))
            return builder.fmul(gap, gap)

        near = builder.fcmp_ordered("<=", builder.fadd(squared_gap(0), squared_gap(1)), spread(args[6]))
        left = builder.trunc(builder.sub(args[3], args[2]), cgutils.int32_t)
        present = builder.icmp_signed("<", ir.VectorType(left.type, LANES)(list(range(LANES))), spread(left))
        return builder.ctpop(
            builder.zext(builder.bitcast(builder.and_(near, present), ir.IntType(LANES)), args[2].type)
        )

    return types.intp(xs, ys, types.intp, types.intp, types.float64, types.float64, types.float64), build


@kernel(bare=True, inline="always")
def _bin(position: float, per_unit: float, bins: int) -> int:
    return min(max(np.intp(position * per_unit), 0), bins - 1)


@kernel(bare=True)
def _sort(
    grid: Grid,
    x: np.ndarray,
    y: np.ndarray,
    chosen: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
) -> None:
    for cell in range(len(starts)):
        starts[cell] = 0
    for at in range(len(chosen)):
        person = chosen[at]
        row = _bin(y[person] - grid.floor, grid.rows_per_unit, grid.rows)
        cell = row * grid.columns + _bin(x[person], grid.columns_per_unit, grid.columns)
        cells[at] = cell + 1
        starts[np.uintp(cell + 2)] += 1
    total = 0
    for cell in range(len(starts)):
        total += starts[cell]
        starts[cell] = total
    # Placing its people moves the start of a cell on to that of the next, which is why all were one entry late.
    for at in range(len(chosen)):
        place = starts[cells[at]]
        starts[cells[at]] = place + 1
        xs[place], ys[place] = x[chosen[at]], y[chosen[at]]


@kernel(bare=True, inline="always")
def _in_stretch(xs: np.ndarray, ys: np.ndarray, at: int, end: int, x: float, y: float, square: float) -> int:
    # One test nearly always does, and making it even for an empty stretch spares a branch that nobody could foresee.
    found = _within(xs, ys, at, end, x, y, square)
    while at + LANES < end:
        at += LANES
        found += _within(xs, ys, at, end, x, y, square)
    return found


@kernel(bare=True)
def _count(
    grid: Grid,
    starts: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    seekers: np.ndarray,
    found: np.ndarray,
) -> None:
    square, reach = grid.radius * grid.radius, grid.radius + grid.slack
    for seeker in range(len(seekers)):
        here, there = x[seekers[seeker]], y[seekers[seeker]]
        left = _bin(here - reach, grid.columns_per_unit, grid.columns)
        right = _bin(here + reach, grid.columns_per_unit, grid.columns) + 1
        low = _bin(there - grid.floor - reach, grid.rows_per_unit, grid.rows) * grid.columns
        high = _bin(there - grid.floor + reach, grid.rows_per_unit, grid.rows) * grid.columns
        at, end = np.intp(starts[np.uintp(low + left)]), np.intp(starts[np.uintp(low + right)])
        near = _in_stretch(xs, ys, at, end, here, there, square)
        at, end = np.intp(starts[np.uintp(high + left)]), np.intp(starts[np.uintp(high + right)])
        found[seeker] = near + _in_stretch(xs, ys, at, select(high > low, end, at), here, there, square)


@kernel(bare=True)
def _count_crowded(
    grid: Grid,
    starts: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    seekers: np.ndarray,
    found: np.ndarray,
) -> None:
    """In each row, only the cells that the circle cuts are searched."""
    square, outer, inner = grid.radius * grid.radius, grid.radius + grid.slack, max(grid.radius - grid.slack, 0.0)
    tall, across, columns = 1 / grid.rows_per_unit, grid.columns_per_unit, grid.columns
    for seeker in range(len(seekers)):
        here, there, near = x[seekers[seeker]], y[seekers[seeker]], 0
        level = there - grid.floor
        low = _bin(level - outer, grid.rows_per_unit, grid.rows)
        for row in range(low, _bin(level + outer, grid.rows_per_unit, grid.rows) + 1):
            off = abs((row + 0.5) * tall - level)
            nearest, farthest = max(off - tall / 2, 0.0), off + tall / 2
            wide = math.sqrt(max(outer * outer - nearest * nearest, 0.0))
            narrow = math.sqrt(max(inner * inner - farthest * farthest, 0.0))
            left, right = _bin(here - wide, across, columns), _bin(here + wide, across, columns) + 1
            inside = min(max(np.intp(np.ceil((here - narrow) * across)), left), right)
            beyond = min(max(np.intp((here + narrow) * across), inside), right)
            cells = starts[row * columns :]
            near += np.intp(cells[beyond]) - np.intp(cells[inside])
            near += _in_stretch(xs, ys, np.intp(cells[left]), np.intp(cells[inside]), here, there, square)
            near += _in_stretch(xs, ys, np.intp(cells[beyond]), np.intp(cells[right]), here, there, square)
        found[seeker] = near
