"""A filter and a smoother for the logarithm of the expected count and its growth, which follows the model's R.

Time is in periods. The state is that in the middle of a period, and its covariance is (a, b, c): the level's variance,
the two's covariance, and the growth's variance.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epiloom.forecasting.method.assumptions import Assumptions
from epiloom.forecasting.method.cleaning import Series

# The settings that are averaged: factors on the walk's size and on its pull, and the noise of a weekly count.
_SIZES, _PULLS, _NOISES = (0.35, 0.6, 1, 1.7, 2.8), (0.5, 1, 2), (0.02, 0.05, 0.1, 0.2, 0.4)
_MEMORY = 300.0  # days over which the evidence for a setting fades
_HINDSIGHT = 60.0  # the smoother takes the settings that were favoured so many days later
_BORROWED = 2.0  # the other places weigh as so many of a place's own
_TAILS = 4.0  # the degrees of freedom of a count's Student law
DISPERSION = 1.3  # the variance of a small count over its mean
_LOWEST, _VAGUEST = np.log(0.01), 4.0

State = tuple[Any, Any, Any, Any, Any]


@dataclass(frozen=True)
class Law:
    """How the state moves, and how it is seen. Arrays broadcast against the state."""

    drift: Any
    pull: Any
    noise: Any  # the variance of the logarithm of a large count
    goal: float

    def at(self, periods: Any) -> Law:
        """Of a law over (place, period), that of some periods."""
        return Law(self.drift[:, periods], self.pull[:, periods], self.noise[:, periods], self.goal)

    def over(self, span: float) -> tuple[Any, ...]:
        """The share of growth that is kept, the level that a unit of it adds, and the covariance that is gained."""
        pull = np.maximum(self.pull, 1e-4 / span)
        kept, adds, both = np.exp(-pull * span), -np.expm1(-pull * span) / pull, -np.expm1(-2 * pull * span) / 2 / pull
        level = self.drift * (span - 2 * adds + both) / pull**2
        return kept, adds, level, self.drift * adds**2 / 2, self.drift * both, self.goal, span


def moved(state: State, step: tuple[Any, ...]) -> State:
    (x, g, a, b, c), (kept, adds, qa, qb, qc, goal, span) = state, step
    x, g = x + adds * (g - goal) + goal * span, goal + kept * (g - goal)
    return x, g, a + adds * (2 * b + adds * c) + qa, kept * (b + adds * c) + qb, kept**2 * c + qc


def _updated(state: State, count: np.ndarray, factor: np.ndarray, noise: Any) -> tuple[State, np.ndarray]:
    """The state after a count, and the log-likelihood of that count. A count far from the rest is given less say."""
    x, g, a, b, c = state
    seen, count = np.isfinite(count), np.nan_to_num(count)
    mean, noise = np.exp(x) * factor, noise / np.minimum(factor, 1)
    variance = ((a + noise) * mean**2 + DISPERSION * (mean + 0.25)) / (mean + 1) ** 2
    surprise = np.log((count + 1) / (mean + 1)) ** 2 / variance
    fit = -0.5 * np.log(variance) - (_TAILS + 1) / 2 * np.log1p(surprise / _TAILS)
    whole = a + noise * np.maximum((_TAILS + surprise) / (_TAILS + 1), 1)
    # The likeliest shift of the logarithm solves shift / whole = (count - mean × exp(shift)) / DISPERSION.
    before = np.log(mean * whole / DISPERSION)
    known = special.wrightomega(before + count * whole / DISPERSION)
    shift, gain = seen * (np.log(known) - before) / whole, seen * known / (1 + known) / whole
    x, g = x + a * shift, g + b * shift
    a, b, c = a - a * a * gain, b - a * b * gain, c - b * b * gain
    shrink = np.minimum(_VAGUEST / a, 1)
    return (np.clip(x, _LOWEST, 50), g * (x > _LOWEST), a * shrink, b * np.sqrt(shrink), c), fit * seen


def _first(series: Series, model: Assumptions, law: Law) -> tuple[np.ndarray, State]:
    """The period in which each place is first counted, and a vague state for it."""
    begins = np.isfinite(series.counts).argmax(axis=1)
    rows = np.arange(len(begins))
    level = np.log(np.nan_to_num(series.counts[rows, begins] / series.factors[rows, begins].clip(0.2)) + 0.3)
    spread = law.drift / np.maximum(2 * law.pull, series.days / 60) + (0.3 * series.days / model.generation) ** 2
    return begins, (level, model.first * series.days, 1.0, 0.0, spread)


@dataclass(frozen=True)
class Track:
    """The filter's state after each count, and the settings that the counts so far favour. All over (place, period)."""

    state: State
    law: Law


def filtered(series: Series, model: Assumptions) -> Track:
    """Follow each place under every setting, and average them by how well they have lately foretold the next count."""
    days, (places, length) = series.days, series.counts.shape
    size, pull, noise = np.array(list(itertools.product(_SIZES, _PULLS, _NOISES))).T[..., None]
    noise = noise**2 * np.sqrt(max(7 / days, 1))
    law = Law(model.drift * days**3 * size**2, model.pull * days * pull, noise, model.goal * days)
    prior = -0.5 * (np.log(size) / 0.6) ** 2 - 0.5 * (np.log(pull) / 0.6) ** 2
    begins, first = _first(series, model, law)
    state, step, fading = first, law.over(1), np.exp(-days / _MEMORY)
    evidence, found = np.zeros((len(size), places)), np.empty((8, places, length))
    for period in range(length):
        state = moved(state, step)
        if period <= begins.max():
            state = tuple(np.where(period <= begins, *pair) for pair in zip(first, state, strict=True))  # type: ignore[assignment]
        state, fit = _updated(state, series.counts[:, period], series.factors[:, period], noise)
        evidence = fading * evidence + fit / np.sqrt(series.week)
        others = (evidence.sum(axis=1, keepdims=True) - evidence) / max(places - 1, _BORROWED) * _BORROWED
        weights = prior + (evidence + others) / 2
        weights = np.exp(weights - weights.max(axis=0))
        weights /= weights.sum(axis=0)
        x, g, a, b, c = state
        level, growth = (weights * x).sum(axis=0), (weights * g).sum(axis=0)
        x, g = x - level, g - growth
        found[:5, :, period] = (
            level,
            growth,
            *((weights * part).sum(axis=0) for part in (a + x * x, b + x * g, c + g * g)),
        )
        found[5:, :, period] = np.hstack([law.drift, law.pull, noise]).T @ weights
    return Track(tuple(found[:5]), Law(found[5], found[6], found[7], law.goal))


def smoothed(series: Series, model: Assumptions, track: Track) -> np.ndarray:
    """The state of each period given all the counts, over (part, place, period)."""
    length = series.counts.shape[1]
    later = np.minimum(np.arange(length) + round(_HINDSIGHT / series.days), length - 1)
    law = track.law.at(later)
    steps, noise = np.broadcast_arrays(*law.over(1)), law.noise
    begins, first = _first(series, model, law.at(0))
    before, after = np.empty((2, 5, *series.counts.shape))
    state = start = np.array(np.broadcast_arrays(*first))
    for t in range(length):
        before[..., t] = np.where(t <= begins, start, moved(tuple(state), tuple(part[:, t] for part in steps)))
        state = np.array(_updated(tuple(before[..., t]), series.counts[:, t], series.factors[:, t], noise[:, t])[0])
        after[..., t] = state
    for t in range(length - 2, -1, -1):
        (a, b, c), (pa, pb, pc), kept, adds = after[2:, :, t], before[2:, :, t + 1], *(s[:, t + 1] for s in steps[:2])
        determinant = np.maximum(pa * pc - pb**2, 1e-300)
        rows = ((a + adds * b, kept * b), (b + adds * c, kept * c))
        (j, k), (m, n) = (((u * pc - v * pb) / determinant, (v * pa - u * pb) / determinant) for u, v in rows)
        dx, dg, da, db, dc = after[..., t + 1] - before[..., t + 1]
        after[..., t] += (
            j * dx + k * dg,
            m * dx + n * dg,
            j * j * da + 2 * j * k * db + k * k * dc,
            j * m * da + (j * n + k * m) * db + k * n * dc,
            m * m * da + 2 * m * n * db + n * n * dc,
        )
    return after
