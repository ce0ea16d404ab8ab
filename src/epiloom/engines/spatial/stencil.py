"""The kernels of movement: people cross the faces between side cells, and no others."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epiloom.engines.spatial.terrain import BLOCK
from epiloom.jit.calls import inner
from epiloom.jit.intrinsics import select
from epiloom.jit.kernels import kernel
from epiloom.jit.simd_floats import ahead, behind, fused, if_below, load, splat, store, summed

SEA, ROUGH, PLAIN = 0, 1, 2


class Faces(NamedTuple):
    """A day's net flow through a face is its weight times the difference in level between its two cells.

    A level is a cell's people times its `scale`: 1 when they diffuse, and 1 / population when they exchange.
    """

    east: np.ndarray  # the weight of each cell's face at +1
    north: np.ndarray  # and at +stride
    scale: np.ndarray
    kinds: np.ndarray  # of each block. A PLAIN one has the weights below on all its faces, and a scale of 1
    spans: np.ndarray  # for each row of the field, its first block with land, and the one after its last
    stride: int
    plain_east: float
    plain_north: float


@kernel(bare=True, inline="always")
def _rough_inflow(east: np.ndarray, north: np.ndarray, stride: int, level: np.ndarray, cell: int, here: Any) -> Any:
    west = load(east, cell - 1) * (load(level, cell - 1) - here)
    along = fused(load(east, cell), load(level, cell + 1) - here, west)
    below = load(north, cell - stride) * (load(level, cell - stride) - here)
    return along + fused(load(north, cell), load(level, cell + stride) - here, below)


@inner
def _stage(faces: Faces, row: int, terms: np.ndarray, level: np.ndarray, last: np.ndarray, older: np.ndarray) -> None:
    """One row of a three-term recurrence, written over its older term."""
    east, north, scale, kinds, stride = faces.east, faces.north, faces.scale, faces.kinds, faces.stride
    keep, pull, recall, feed = splat(terms[0]), splat(terms[1]), splat(terms[2]), splat(terms[3])
    pull_east, pull_north = splat(terms[1] * faces.plain_east), splat(terms[1] * faces.plain_north)
    twice = splat(-2.0)
    for block in range(faces.spans[row, 0], faces.spans[row, 1]):
        kind, cell = kinds[np.uint64(block)], block * BLOCK
        if kind == SEA:
            continue
        here = load(last, cell)
        rest = fused(keep, here, fused(recall, load(older, cell), feed * load(level, cell)))
        if kind == PLAIN:
            along = fused(twice, here, behind(load(last, cell - BLOCK), here) + ahead(here, load(last, cell + BLOCK)))
            across = fused(twice, here, load(last, cell - stride) + load(last, cell + stride))
            store(older, cell, fused(pull_north, across, fused(pull_east, along, rest)))
        else:
            inflow = _rough_inflow(east, north, stride, last, cell, here)
            store(older, cell, fused(pull * load(scale, cell), inflow, rest))


@inner
def _settle(
    faces: Faces, row: int, level: np.ndarray, people: np.ndarray, out: np.ndarray, least: float, sums: np.ndarray
) -> None:
    """Add one row's net inflows. What a cell gains its neighbour loses, so nobody is made or lost."""
    zero, floor = splat(0.0), splat(least)
    total, lacking = zero, zero
    for block in range(faces.spans[row, 0], faces.spans[row, 1]):
        cell = block * BLOCK
        if faces.kinds[block] != SEA:
            inflow = _rough_inflow(faces.east, faces.north, faces.stride, level, cell, load(level, cell))
            there = load(people, cell) + inflow
            total, lacking = total + there, lacking - if_below(there, zero, there, zero)
            store(out, cell, if_below(there, floor, zero, there))
    sums[row, 0], sums[row, 1] = summed(total), summed(lacking)


@kernel(bare=True)
def spread(
    faces: Faces,
    terms: np.ndarray,
    people: np.ndarray,
    base: np.ndarray,
    out: np.ndarray,
    least: float,
    first: int,
    last: int,
    depth: int,
    room: np.ndarray,
    sums: np.ndarray,
) -> None:
    """In the rows from `first` to `last`, `out` is `base` plus the inflows under a polynomial of the people's levels.

    `terms` has a row for each stage of the polynomial. A stage needs one more row on each side than the next, and
    these are worked out here again, so bands are independent. `depth` stages sweep the rows together, each one row
    behind the one before, while their data is in cache. A result below `least` becomes 0. For each row, `sums` gets
    the people and what was lacking in the cells that went below 0.
    """
    stages, top = len(terms), len(faces.spans) - 1
    level, zero, feed = room[2], splat(0.0), splat(terms[0, 3])
    for start in range(0, stages + 1, depth):
        reach = stages - start
        for front in range(max(first - reach, 1), min(last + reach, top) + depth):
            for stage in range(start, min(start + depth, stages + 1)):
                row, margin = front - stage + start, stages - stage
                if row < max(first - margin, 1) or row >= min(last + margin, top):
                    continue
                if stage == stages:
                    _settle(faces, row, room[(stage - 1) & 1], base, out, least, sums)
                elif stage > 0:
                    _stage(faces, row, terms[stage], level, room[(stage - 1) & 1], room[stage & 1])
                else:
                    for cell in range(faces.spans[row, 0] * BLOCK, faces.spans[row, 1] * BLOCK, BLOCK):
                        here = load(people, cell) * load(faces.scale, cell)
                        store(level, cell, here)
                        store(room[0], cell, feed * here)
                        store(room[1], cell, zero)


@kernel(bare=True)
def occupied_rows(people: np.ndarray, stride: int) -> tuple[int, int]:
    """The first row with anybody, and the one after the last. Both are 0 in an empty field."""
    first, last, zero = 0, len(people), splat(0.0)
    while first < last and summed(if_below(zero, load(people, first), splat(1.0), zero)) == 0:
        first += BLOCK
    if first == last:
        return 0, 0
    while summed(if_below(zero, load(people, last - BLOCK), splat(1.0), zero)) == 0:
        last -= BLOCK
    return first // stride, (last - 1) // stride + 1


@kernel(bare=True)
def weigh_exchange(open_faces: np.ndarray, people: np.ndarray, beyond: np.ndarray, out: np.ndarray) -> None:
    """A face's weight is its rate times the harmonic mean of its two populations, so none leads to an empty cell."""
    for cell in range(len(beyond)):
        both = people[cell] + beyond[cell]
        out[cell] = select(both > 0.0, open_faces[cell] * 2.0 * people[cell] * beyond[cell] / both, 0.0)


@kernel(bare=True)
def add_sides(fields: np.ndarray, weights: np.ndarray, stride: int, out: np.ndarray) -> None:
    """The weighted sum of some fields over the four side cells of each cell."""
    for cell in range(stride, len(out) - stride - BLOCK + 1, BLOCK):
        total = splat(0.0)
        for row in range(len(weights)):
            if weights[row] != 0.0:
                at = row * fields.shape[1] + cell
                along = load(fields, at - 1) + load(fields, at + 1)
                total = fused(
                    splat(weights[row]), along + (load(fields, at - stride) + load(fields, at + stride)), total
                )
        store(out, cell, total)


@kernel(bare=True)
def distance(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """The sum of the absolute differences between two fields, and the sum of the first."""
    apart, total, zero = splat(0.0), splat(0.0), splat(0.0)
    for cell in range(0, len(one), BLOCK):
        gap = load(one, cell) - load(other, cell)
        apart, total = apart + if_below(gap, zero, zero - gap, gap), total + load(one, cell)
    return summed(apart), summed(total)
