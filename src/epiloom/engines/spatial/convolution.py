"""Diffusion on a box where D is the same everywhere. The two axes then commute, and each is a plain convolution.

Its weights are the law of a random walk, and a closed edge is a mirror. So nobody is lost and nothing goes below 0.
"""

from __future__ import annotations

import functools

import numpy as np

from epiloom.engines.spatial.polynomials import beyond
from epiloom.engines.spatial.terrain import BLOCK, NOBODY, CellGrid
from epiloom.engines.threads import in_slices
from epiloom.jit.calls import inlined
from epiloom.jit.kernels import kernel
from epiloom.jit.rules import aligned
from epiloom.jit.simd_floats import fused, load, prefetch, splat, store

# Past this many crossings of a face in a span, the series of `stencil.spread` are as good, and need less room.
MOST_CROSSINGS = 10_000
# Cells that are summed at once. Four vectors are enough to hide the wait for each sum.
_STRIP = 4 * BLOCK


@functools.lru_cache(maxsize=64)
def walk(crossings: float, error: float) -> np.ndarray:
    """The share of a cell's people who end 0, 1, 2... cells to one side."""
    from scipy import special

    gaps = np.arange(int(15 * crossings**0.5) + 20)
    shares = special.ive(gaps, 2 * crossings)
    # As for the series, the share of the variance that is left out bounds the error in slow waves.
    left_out = beyond(shares * gaps**2)
    shares = shares[: max(np.count_nonzero(left_out > error * crossings), 2)]
    # The farthest share makes up for those beyond it, so that the variance is exact.
    shares[-1] = left_out[len(shares) - 1] / (len(shares) - 1) ** 2
    shares[0] = 1 - 2 * shares[1:].sum()
    return shares


@inlined
def _weigh(line: np.ndarray, at: int, gap: int, shares: np.ndarray, strip: np.ndarray) -> None:
    """Each of a strip of cells from `at` gets its share of those that lie whole numbers of `gap` away."""
    share = splat(shares[0])
    one, two = share * load(line, at), share * load(line, at + BLOCK)
    three, four = share * load(line, at + 2 * BLOCK), share * load(line, at + 3 * BLOCK)
    for far in range(1, len(shares)):
        share, low, high = splat(shares[far]), at - far * gap, at + far * gap
        one = fused(share, load(line, low) + load(line, high), one)
        two = fused(share, load(line, low + BLOCK) + load(line, high + BLOCK), two)
        three = fused(share, load(line, low + 2 * BLOCK) + load(line, high + 2 * BLOCK), three)
        four = fused(share, load(line, low + 3 * BLOCK) + load(line, high + 3 * BLOCK), four)
    store(strip, 0, one)
    store(strip, BLOCK, two)
    store(strip, 2 * BLOCK, three)
    store(strip, 3 * BLOCK, four)


@inlined
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for cell in range(count):
        target[cell] = source[cell] * (source[cell] >= NOBODY)


@kernel(bare=True)
def _along(
    people: np.ndarray, stride: int, first: int, last: int, mirrored: np.ndarray, shares: np.ndarray, line: np.ndarray
) -> None:
    """Blur some rows in place. `mirrored` has the column for each place of a row with its margins."""
    reach = len(shares) - 1
    columns = len(mirrored) - 2 * reach
    for row in range(first, last):
        cells = people[(row + 1) * stride :]
        _copy(cells, line[_STRIP + reach :], columns)
        for place in range(reach):
            line[_STRIP + place] = cells[mirrored[place]]
            line[_STRIP + reach + columns + place] = cells[mirrored[reach + columns + place]]
        for column in range(0, columns, _STRIP):
            _weigh(line, _STRIP + reach + column, 1, shares, line)
            _copy(line, cells[column:], min(_STRIP, columns - column))


@kernel(bare=True)
def _across(
    people: np.ndarray,
    out: np.ndarray,
    stride: int,
    first: int,
    last: int,
    mirrored: np.ndarray,
    shares: np.ndarray,
    line: np.ndarray,
) -> None:
    """Blur the columns from `first` to `last`, a strip at a time. A strip is laid out flat, to stay in the cache."""
    reach = len(shares) - 1
    for column in range(first, last, _STRIP):
        count = min(_STRIP, last - column)
        for place in range(len(mirrored)):
            at = (mirrored[place] + 1) * stride + column
            for lane in range(0, count, BLOCK):
                prefetch(people, at + 4 * stride + lane)
                store(line, (place + 1) * _STRIP + lane, load(people, at + lane))
            if place >= 2 * reach:
                at = (place - 2 * reach + 1) * stride + column
                for lane in range(0, count, BLOCK):
                    prefetch(out, at + lane)
                _weigh(line, (place - reach + 1) * _STRIP, _STRIP, shares, line)
                _copy(line, out[at:], count)


def blur(
    grid: CellGrid, people: np.ndarray, out: np.ndarray, fields: list[int], walks: list[np.ndarray], threads: int
) -> None:
    """Give `out` some of the fields of `people` after a walk along x, and one along y. `people` is spoilt."""
    rows, columns = grid.mask.shape
    sideways = np.pad(np.arange(columns), len(walks[0]) - 1, "symmetric")
    upright = np.pad(np.arange(rows), len(walks[1]) - 1, "symmetric")

    def along(first: int, last: int) -> None:
        line = aligned((len(sideways) + 2 * _STRIP,))
        for field in fields:
            _along(people[field], grid.stride, first, last, sideways, walks[0], line)

    def across(first: int, last: int) -> None:
        ends, line = (first * _STRIP, min(last * _STRIP, columns)), aligned((len(upright) + 1, _STRIP)).ravel()
        for field in fields:
            _across(people[field], out[field], grid.stride, *ends, upright, walks[1], line)

    in_slices(along, rows, threads)
    in_slices(across, -(-columns // _STRIP), threads)
