"""Binomial and Poisson draws, and rounding at random, for use inside kernels.

The draws are exact. Small means are drawn by inversion, and large ones by Hörmann's transformed rejection (BTRS and
PTRS, 1993). A draw is a function of its key, so give each its own: `branch(branch(stream, step), place)`.
"""

from __future__ import annotations

import math

import numpy as np

from epiloom.jit.calls import inner
from epiloom.jit.kernels import kernel
from epiloom.sampling.streams import uniform

# Rejection holds from a mean of 10.
SMALL_MEAN = 10.0
# Inversion stops here: with a small mean, less than 1e-25 of the law lies beyond.
FARTHEST = 64
STIRLING = np.array([math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 for k in range(16)])
STIRLING -= math.log(2 * math.pi) / 2


@inner
def _stirling(k: float) -> float:
    """What Stirling's formula in k + 1 leaves out of log(k!)."""
    if k < len(STIRLING):
        return STIRLING[int(k)]
    x = 1.0 / (k + 1.0)
    y = x * x
    return (1 / 12 - (1 / 360 - (1 / 1260 - y / 1680) * y) * y) * x


@inner
def _binomial_by_inversion(u: float, n: float, p: float) -> float:
    """Walk up the cumulative distribution until it passes the uniform draw `u`. It needs a small mean."""
    if u <= 1.0 - n * p:  # (1 - p)^n is no less, so most draws of a rare event need no logarithm
        return 0.0
    mass, odds, k = math.exp(n * math.log1p(-p)), p / (1.0 - p), 0.0
    while u > mass and k < min(n, FARTHEST):
        u -= mass
        mass *= odds * (n - k) / (k + 1.0)
        k += 1.0
    return k


@inner
def _binomial_by_rejection(key: np.uint64, n: float, p: float) -> float:
    """Hörmann's BTRS, for a mean of 10 or more and p up to a half."""
    sd = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    counter = 0
    while True:
        u, v = uniform(key, counter) - 0.5, uniform(key, counter + 1)
        counter += 2
        edge = 0.5 - abs(u)
        k = np.floor((2.0 * a / edge + b) * u + (n * p + 0.5))
        if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
            return k
        if k < 0.0 or k > n:
            continue
        mode = np.floor((n + 1.0) * p)
        # The logarithm of P(k) / P(mode), in a form whose error grows with their gap and not with n.
        gap = k - mode
        ratio = gap * math.log(p * (n - k + 1.0) / ((1.0 - p) * (k + 1.0)))
        ratio -= (mode + 0.5) * math.log1p(gap / (mode + 1.0)) + (n - mode + 0.5) * math.log1p(-gap / (n - mode + 1.0))
        ratio += _stirling(mode) + _stirling(n - mode) - _stirling(k) - _stirling(n - k)
        if math.log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)) <= ratio:
            return k


@inner
def binomial(key: np.uint64, people: float, chance: float) -> int:
    """How many of `people` (whole, up to 2^53) are chosen. A chance that is not a number counts as 0."""
    n = np.float64(people)
    if not (n > 0.0 and chance > 0.0):
        return 0
    if chance >= 1.0:
        return int(n)
    p = min(chance, 1.0 - chance)
    k = _binomial_by_inversion(uniform(key, 0), n, p) if n * p < SMALL_MEAN else _binomial_by_rejection(key, n, p)
    return int(k if chance <= 0.5 else n - k)


@kernel(bare=True)
def poisson(key: np.uint64, mean: float) -> int:
    """A Poisson draw. A mean that is not a number counts as 0, and one above 2^60 as 2^60."""
    if not mean > 0.0:
        return 0
    if mean < SMALL_MEAN:
        u, k = uniform(key, 0), 0.0
        if u <= 1.0 - mean:
            return 0
        mass = math.exp(-mean)
        while u > mass and k < FARTHEST:
            u -= mass
            k += 1.0
            mass *= mean / k
        return int(k)
    mean = min(mean, 2.0**60)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    counter = 0
    while True:
        u, v = uniform(key, counter) - 0.5, uniform(key, counter + 1)
        counter += 2
        edge = 0.5 - abs(u)
        k = np.floor((2.0 * a / edge + b) * u + (mean + 0.43))
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return int(k)
        if k < 0.0 or (edge < 0.013 and v > edge):
            continue
        gap = k + 1.0 - mean
        log_mass = gap - k * math.log1p(gap / mean) - 0.5 * math.log(2.0 * math.pi * (k + 1.0)) - _stirling(k)
        if math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)) <= log_mass:
            return int(k)


@kernel(bare=True)
def rounded(key: np.uint64, people: float) -> int:
    """One of the two nearest whole numbers, with `people` as its mean."""
    whole = np.floor(people)
    return int(whole) + (uniform(key, 0) < people - whole)
