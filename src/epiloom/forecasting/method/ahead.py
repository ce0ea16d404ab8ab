"""The forecast for one horizon: the model's, a regression's correction of it, and a spread from their past errors.

Every past period is an origin too, so the same arrays hold the forecast and the record of how it would have done.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from epiloom.forecasting.method.cleaning import Series, shifted
from epiloom.forecasting.method.renewal import DISPERSION, Track, moved
from epiloom.inference.scoring import LEVELS

_SHARED = 0.4  # the part of a place's growth that is taken from all the places
_RISING, _FALLING = 0.9, 1.1
_RIDGE = 10.0
_MEMORY, _ERROR_MEMORY = 700.0, 200.0
_POWER = 0.15
_TAILS = 6
_WIDTH = 1.0
_SIZE = 0.5
_PRIOR_ERRORS = 10.0
_LEVEL = 0.1
_OFFSET = 2.0


def _common(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean over places, for each place."""
    return np.broadcast_to((values * weights).sum(axis=0) / weights.sum(axis=0), values.shape)


def _running_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.cumsum(values * weights, axis=1) / np.maximum(np.cumsum(weights, axis=1), 1e-300)


class Forecaster:
    """What all horizons share. Arrays are over (place, origin)."""

    def __init__(self, series: Series, track: Track, populations: np.ndarray | None, regression: float) -> None:
        self.series, self.track, self.regression = series, track, regression
        level, growth, _, _, doubt = track.state
        seen, week = np.isfinite(series.counts), series.week
        self.age = np.arange(level.shape[1])[::-1] * series.days
        self.begun = np.cumsum(seen, axis=1) > 2 * week
        size = np.exp(level)
        self.trust = size / (size + 20 / week) * (np.cumsum(seen, axis=1) > 0) * np.where(seen, 1, 0.3) + 1e-12
        level = np.log(size + _OFFSET / week)
        height = level - _running_mean(level, seen)
        self.size = np.exp(_SIZE * np.clip(level - level.mean(axis=1, keepdims=True), -3, 2)) * self.trust
        self.size /= self.size.mean()
        past = [np.nan_to_num(shifted(level, k * week) - shifted(level, (k + 1) * week)) for k in range(3)]
        relative = height if populations is None else level - np.log(np.maximum(populations, 1))[:, None]
        self.features = [
            *past,
            *(_common(each, self.trust) for each in past),
            _LEVEL * height,
            _LEVEL * np.maximum(height, 0),
            _LEVEL * (relative - _common(relative, self.trust)),
        ]
        self.shared = _common(growth, self.trust)

    def quantiles(self, horizon: int) -> np.ndarray:
        """Over (place, level), in cases."""
        series, law, (level, growth, *covariance) = self.series, self.track.law, self.track.state
        step, length = law.over(horizon), level.shape[1]
        growth = (1 - _SHARED) * growth + _SHARED * self.shared - law.goal
        growth = growth * np.where(growth > 0, _RISING, _FALLING) + law.goal
        centre, _, variance, _, _ = moved((level, growth, *covariance), step)
        factor = series.factors[:, horizon : horizon + length]
        variance = variance + law.noise / np.clip(factor, 0.1, 1)
        outcome = shifted(series.counts, -horizon)
        known = np.isfinite(outcome) & self.begun
        outcome = np.nan_to_num(outcome)
        # Places rise and fall together and forecasts overlap, so each outcome is worth less than one.
        worth = known * self.size / np.sqrt(max(known.any(axis=1).sum(), 1)) / series.week
        if self.regression and known.any():
            mean = np.exp(np.minimum(centre, 60)) * factor
            error = np.log((outcome + _OFFSET) / (mean + _OFFSET))
            spread = variance + DISPERSION / (mean + _OFFSET)
            change = centre - level
            reach = np.sqrt(horizon / series.week)
            own = [change, np.maximum(change, 0), _common(change, self.trust)]
            features = np.stack([*own, *(each * reach for each in self.features)], axis=-1)
            weights = worth * np.exp(-self.age / _MEMORY) / max(horizon / series.week, 1)
            correction = _regressed(features, error, spread, weights)
            centre = centre + self.regression * np.clip(correction, -2, 2)
        mean = np.exp(np.minimum(centre, 60)) * factor + 0.05
        counting = DISPERSION / (mean + 0.2)
        sd = np.sqrt(variance + counting)
        power = (_POWER * variance + 0.5 * counting) / sd**2
        errors = ((outcome / mean) ** power - 1) / power / sd
        scale = _scale(errors, worth * np.exp(-self.age / _ERROR_MEMORY) * (mean > 2))
        mean, sd, power = mean[:, -1:], sd[:, -1:], power[:, -1:]
        return mean * np.maximum(1 + power * sd * scale * special.stdtrit(_TAILS, LEVELS), 0) ** (1 / power)


def _regressed(features: np.ndarray, errors: np.ndarray, variances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What a ridge regression expects the errors to be. It is repeated with less weight on those that it misses."""
    x, y, variances, weights = (
        features.reshape(-1, features.shape[-1]),
        errors.ravel(),
        variances.ravel(),
        weights.ravel(),
    )
    expected = np.zeros_like(y)
    for _ in range(3):
        weighted = x.T * (weights / (variances + (y - expected) ** 2 / 4))
        expected = x @ np.linalg.solve(weighted @ x + _RIDGE * np.eye(x.shape[1]), weighted @ y)
    return expected.reshape(errors.shape)


def _scale(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How much larger than foretold the errors have been, in each place and in all."""
    sizes = np.minimum(np.abs(errors), 5) / 0.9 * weights
    common = (sizes.sum() + _PRIOR_ERRORS) / (weights.sum() + _PRIOR_ERRORS)
    own = (sizes.sum(axis=1) + _PRIOR_ERRORS * common) / (weights.sum(axis=1) + _PRIOR_ERRORS)
    return _WIDTH * own[:, None]
