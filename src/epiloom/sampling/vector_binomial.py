"""Binomial draws for a row of SIMD lanes: the same draws as `distributions.binomial`, from the same keys.

One pass settles most lanes. The others are packed side by side: those with a small mean for inversion, and those that
need the full test of rejection for as many rounds as it takes.
"""

from __future__ import annotations

import math

import numpy as np

from epiloom.jit.calls import inlined, inner, wide
from epiloom.jit.intrinsics import select
from epiloom.jit.maths import decay, log, log1p, to_bits
from epiloom.sampling.distributions import FARTHEST, SMALL_MEAN, STIRLING
from epiloom.sampling.streams import vector_uniform

# The lanes of a row. Rows lie at fixed offsets of one array, which tells the vectoriser that they never overlap. They
# are a cache line longer, since rows a multiple of 4 kB apart would fight for the same places in the cache.
PIECE = 512
_ROW = PIECE + 8
# A key is kept as the bits of a float.
PEOPLE, CHANCE, KEY, DRAWN, _LEFT, _N, _P, _KEY, _K, _MASS, _ODDS = (row * _ROW for row in range(11))
TABLE_SIZE = 11 * _ROW
_SETTLED, _SMALL, _DOUBTFUL = 0.0, 1.0, 2.0
_STIRLING_0, _STIRLING_1, _STIRLING_2 = STIRLING[:3]
_FEW = 64


@inlined
def _stirling(k: float) -> float:
    x = 1.0 / (k + 1.0)
    y = x * x
    series = (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - y * (1 / 1188)) * y) * y) * y) * x
    return select(k < 2.0, select(k < 1.0, _STIRLING_0, _STIRLING_1), select(k < 3.0, _STIRLING_2, series))


@inner
def _first_try(table: np.ndarray, lanes: int) -> None:
    """Settle the lanes that the quick test of BTRS accepts, or whose draw is plainly 0, and mark the others."""
    for lane in range(min(lanes, PIECE)):
        n, chance, key = table[PEOPLE + lane], table[CHANCE + lane], to_bits(table[KEY + lane])
        p = select(chance > 0.5, 1.0 - chance, chance)
        u, v, mean = vector_uniform(key, 0), vector_uniform(key, 1), n * p
        b = 1.15 + 2.53 * math.sqrt(mean * (1.0 - p))
        a = -0.0873 + 0.0248 * b + 0.01 * p
        edge = 0.5 - abs(u - 0.5)
        large = mean >= SMALL_MEAN
        k = select(large, np.floor((2.0 * a / edge + b) * (u - 0.5) + (mean + 0.5)), 0.0)
        table[DRAWN + lane] = select(chance > 0.5, n - k, k)
        accepted = (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)
        table[_LEFT + lane] = select(
            large, select(accepted, _SETTLED, _DOUBTFUL), select(u > 1.0 - mean, _SMALL, _SETTLED)
        )


@inner
def _invert(table: np.ndarray, lanes: int) -> None:
    """Inversion, for the packed lanes with a small mean."""
    for lane in range(min(lanes, PIECE)):
        n, p = table[_N + lane], table[_P + lane]
        table[_MASS + lane] = mass = decay(-n * log1p(-p))[0]
        table[_ODDS + lane] = p / (1.0 - p)
        table[_LEFT + lane] = vector_uniform(to_bits(table[_KEY + lane]), 0) - mass
        table[_K + lane] = 0.0
    for first in range(0, lanes, _FEW):
        some = table[first:]
        for step in range(FARTHEST):
            going, k, inverse = 0, np.float64(step), 1.0 / (step + 1)
            for lane in range(min(lanes - first, _FEW)):
                further = (some[_LEFT + lane] > 0.0) & (k < some[_N + lane])
                # A lane that has ended is cleared, or it would sink into slow, subnormal numbers.
                mass = select(further, some[_MASS + lane] * (some[_ODDS + lane] * (some[_N + lane] - k) * inverse), 0.0)
                some[_MASS + lane] = mass
                some[_LEFT + lane] -= mass
                some[_K + lane] += select(further, 1.0, 0.0)
                going += further
            if not going:
                break


@inner
def _try_in_full(table: np.ndarray, lanes: int, counter: int) -> None:
    """A lane that is rejected gets -1."""
    for lane in range(min(lanes, PIECE)):
        n, p, key = table[_N + lane], table[_P + lane], to_bits(table[_KEY + lane])
        u, v, sd = vector_uniform(key, counter) - 0.5, vector_uniform(key, counter + 1), math.sqrt(n * p * (1.0 - p))
        b = 1.15 + 2.53 * sd
        a = -0.0873 + 0.0248 * b + 0.01 * p
        edge = 0.5 - abs(u)
        table[_K + lane] = np.floor((2.0 * a / edge + b) * u + (n * p + 0.5))
        table[_LEFT + lane] = log(v * (2.83 * b + 5.1) * sd * edge * edge / (b * (a + b * edge * edge)))
    for lane in range(min(lanes, PIECE)):
        n, p, tried = table[_N + lane], table[_P + lane], table[_K + lane]
        mode, possible = np.floor((n + 1.0) * p), (tried >= 0.0) & (tried <= n)
        k = select(possible, tried, mode)
        gap = k - mode
        ratio = gap * log(p * (n - k + 1.0) / ((1.0 - p) * (k + 1.0)))
        ratio -= (mode + 0.5) * log1p(gap / (mode + 1.0)) + (n - mode + 0.5) * log1p(-gap / (n - mode + 1.0))
        ratio += _stirling(mode) + _stirling(n - mode) - _stirling(k) - _stirling(n - k)
        table[_K + lane] = select(possible & (table[_LEFT + lane] <= ratio), k, -1.0)


@inner
def binomials(table: np.ndarray, lists: np.ndarray, lanes: int) -> None:
    """Fill the row DRAWN from PEOPLE, CHANCE (in [0, 1]) and KEY. `lists` is room for (2, PIECE) unsigned integers."""
    _first_try(table, lanes)
    small = doubtful = np.uint64(0)
    for lane in range(lanes):
        lists[0, small] = lists[1, doubtful] = lane
        small += np.uint64(table[_LEFT + lane] == _SMALL)
        doubtful += np.uint64(table[_LEFT + lane] == _DOUBTFUL)
    for which in range(2):
        waiting, count, counter = lists[which], wide(doubtful if which else small), wide(0)
        while count:
            # Copies fill up the last vector, which costs less than finishing lane by lane.
            packed = count if count < 3 else (count + 7) & -8
            for index in range(packed):
                lane = wide(waiting[min(index, count - 1)])
                chance = table[CHANCE + lane]
                table[_N + index], table[_KEY + index] = table[PEOPLE + lane], table[KEY + lane]
                table[_P + index] = select(chance > 0.5, 1.0 - chance, chance)
            if which:
                _try_in_full(table, packed, counter)
            else:
                _invert(table, packed)
            rejected = 0
            for index in range(count):
                lane, k = wide(waiting[index]), table[_K + index]
                table[DRAWN + lane] = select(table[CHANCE + lane] > 0.5, table[_N + index] - k, k)
                waiting[np.uint64(rejected)] = lane
                rejected += k < 0.0
            count, counter = rejected, counter + 2
