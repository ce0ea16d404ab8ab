"""The forecast for one horizon: the model's, averaged with the regression's, and a spread from their past errors.

Every past period is an origin too, so the same arrays hold the forecast and the record of how it would have done.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from epiloom.forecasting.method.cleaning import Series, shifted
from epiloom.forecasting.method.regression import OFFSET, Regression, common
from epiloom.forecasting.method.renewal import DISPERSION, Track, moved
from epiloom.inference.scoring import LEVELS

_SHARED = 0.25  # the part of a place's growth that is taken from all the places
_MEMORY, _ERROR_MEMORY = 400.0, 300.0  # days over which an outcome fades, for the regression and for the spread
_POWER = 0.3  # errors follow a Student law on this power of a large count, and on the square root of a small one
_TAILS, _UP, _DOWN = 3, 0.69, 0.88
_MOVING = 0.2  # the spread grows with the change that is expected
_PRIOR_ERRORS = 60.0  # the model's own spread weighs as so many past errors
_USUAL_ERROR = 0.9  # the mean size of an error, in spreads, when they are right
_MOST_OUTCOMES = 100_000  # beyond so many, only some of the past periods are origins
_HIGHEST = 60.0  # a logarithm beyond any count


class Forecaster:
    """What all horizons share. Arrays are over (place, origin)."""

    def __init__(self, series: Series, track: Track, populations: np.ndarray | None, weight: float) -> None:
        self.series, self.weight = series, weight
        (level, growth), seen, week = track.state[:2], np.isfinite(series.counts), series.week
        expected, reports = np.exp(level), np.cumsum(seen, axis=1)
        trust = expected / (expected + 20 / week) * (reports > 0) * np.where(seen, 1, 0.3) + 1e-12
        growth = growth + _SHARED * (common(growth, trust) - growth) * (expected * week > 0.5)
        self.origins = origins = _origins(len(level), level.shape[1], series.days)
        self.regression = Regression(series, expected, growth, trust, populations, origins)
        self.state = tuple(part[:, origins] for part in (level, growth, *track.state[2:]))
        self.law = track.law.at(origins)
        self.age = (origins[-1] - origins) * series.days
        # Errors matter most in a wave. Places rise and fall together, so each is worth less than one outcome.
        level = np.log(expected + OFFSET / week)
        size = np.exp(0.5 * np.clip(level - level.mean(axis=1, keepdims=True), -3, 2)) * trust
        places = max(int((trust.max(axis=1) > 0.1).sum()), 1)
        self.worth = (size / max(size.mean(), 0.1) * (reports > 2 * week) / np.sqrt(places) / week)[:, origins]

    def quantiles(self, horizon: int) -> np.ndarray:
        """Over (place, level), in cases."""
        series, law = self.series, self.law
        centre, _, variance, _, _ = moved(self.state, law.over(horizon))
        change, factor = centre - self.state[0], series.factors[:, self.origins + horizon]
        variance = variance + _MOVING * np.abs(change) * np.sqrt(variance) + law.noise / np.clip(factor, 0.1, 1)
        outcome = shifted(series.counts, -horizon)[:, self.origins]
        worth, outcome = self.worth * np.isfinite(outcome), np.nan_to_num(outcome)
        if self.weight:
            prior = self.regression.prior(horizon, change)
            mean = np.exp(np.minimum(centre + prior, _HIGHEST)) * factor + OFFSET
            weights = worth * np.exp(-self.age / _MEMORY) / max(horizon / series.week, 1)  # forecasts overlap
            errors = np.log((outcome + OFFSET) / mean)
            learnt = self.regression.learnt(horizon, change, errors, variance + DISPERSION / mean, weights)
            centre = centre + self.weight * (prior + learnt)
        mean = np.exp(np.minimum(centre, _HIGHEST)) * factor + 0.02
        counting = DISPERSION / (mean + 0.2)
        sd = np.sqrt(variance + counting)
        share = counting / sd**2
        power = _POWER + (0.5 - _POWER) * share
        errors = ((outcome / mean) ** power - 1) / power / sd
        scale = _scale(errors, worth * np.sqrt(series.week) * np.exp(-self.age / _ERROR_MEMORY) * (mean > 2))
        mean, sd, power, share = (part[:, -1:] for part in (mean, sd, power, share))
        # A place that often misses a report may miss this one, and that is the lowest part of its forecast.
        missing = series.missing[:, horizon - 1, None]
        levels = np.maximum((LEVELS - missing) / (1 - missing), 1e-3)
        # The noise of counting has neither heavy tails nor a lean.
        leaning = special.stdtrit(_TAILS, levels) * np.where(levels > 0.5, _UP, _DOWN)
        steps = scale * ((1 - share) * leaning + share * special.ndtri(levels))
        return mean * np.maximum(1 + power * sd * steps, 0) ** (1 / power) * (missing < LEVELS)


def _origins(places: int, periods: int, days: float) -> np.ndarray:
    """The last period, and earlier ones at even steps that pass through every day of the week."""
    reach = min(periods, max(round(3 * _MEMORY / days), 60))
    stride = int(np.ceil(reach / max(_MOST_OUTCOMES / places, 20)))
    return np.arange(periods - 1, periods - 1 - reach, -(stride + (stride % 7 == 0)))[::-1]


def _scale(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How much larger than foretold the errors have been, in each place and in all."""
    sizes = np.minimum(np.abs(errors), 5) / _USUAL_ERROR * weights
    overall = (sizes.sum() + _PRIOR_ERRORS) / (weights.sum() + _PRIOR_ERRORS)
    return ((sizes.sum(axis=1) + _PRIOR_ERRORS * overall) / (weights.sum(axis=1) + _PRIOR_ERRORS))[:, None]
