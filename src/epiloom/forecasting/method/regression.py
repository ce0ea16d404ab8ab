"""A ridge regression that corrects the model's forecast from the shape of the curve, pooled over places and dates.

Its coefficients start from habits that epidemic curves share, and the history at hand moves them. Arrays are over
(place, origin), and each origin reads nothing later than itself.
"""

from __future__ import annotations

import numpy as np

from epiloom.forecasting.method.cleaning import Series, shifted

# The habits, as changes of the logarithm in a week. A curve that bends goes on bending, above all if every place does.
_BEND, _COMMON_BEND, _SLOWING = 0.1, 0.3, 0.2
# Waves return to the usual level: by their height, their height above other places', and their nearness to the record.
_HEIGHT, _APART, _PEAK, _REBOUND = 0.06, 0.06, 0.12, 0.06
_RISING, _BRAKE = 0.9, 1.6  # a rise is cut to _RISING / (1 + _BRAKE × its growth in a week)
_RIDGE = 20.0
_LEVEL = 0.08  # levels vary more than changes do, so their coefficients are held closer
_SWING = 0.7  # the standard deviation of the logarithm from which a series has waves
_LARGEST = 2.0  # no learnt correction of the logarithm is greater
OFFSET = 2.0  # cases added before a logarithm is taken


def common(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean over places, for each place."""
    return np.broadcast_to((values * weights).sum(axis=0) / weights.sum(axis=0), values.shape)


def _running_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.cumsum(values * weights, axis=1) / np.maximum(np.cumsum(weights, axis=1), 1e-300)


class Regression:
    """`expected` and `growth` are the filter's. `trust` is near 1 where counts are large enough to show their shape.

    They are over all periods, and what is kept is over `origins`.
    """

    def __init__(
        self,
        series: Series,
        expected: np.ndarray,
        growth: np.ndarray,
        trust: np.ndarray,
        people: np.ndarray | None,
        origins: np.ndarray,
    ) -> None:
        week, seen = series.week, np.isfinite(series.counts)
        self.week, self.trust = week, trust[:, origins]
        level = np.log(expected + OFFSET / week)
        usual = np.where(np.cumsum(seen, axis=1) > 0, _running_mean(level, seen), level)
        height, peak = level - usual, np.maximum(level - np.maximum.accumulate(level, axis=1) + 1, 0)
        apart = height - common(height, trust)
        past = [np.nan_to_num(shifted(level, k * week) - shifted(level, (k + 1) * week)) for k in range(3)]
        bend = past[0] - past[1]
        slowing = np.clip(bend, -1, 0) * np.clip(past[1] / 0.3, 0, 1)
        fitted = expected * series.factors[:, : level.shape[1]]
        last = np.nan_to_num(np.log((series.counts + OFFSET) / (fitted + OFFSET))).clip(-0.5, 0.5) / week
        levels = [height, np.maximum(height, 0), apart, peak]
        if people is not None:
            each = level - np.log(np.maximum(people, 1))[:, None]
            levels.append(np.nan_to_num(each - common(np.nan_to_num(each), trust * np.isfinite(each) + 1e-12)))
        features = [*past, *(common(each, trust) for each in past), slowing, last, *(_LEVEL * x for x in levels)]
        self.features = [feature[:, origins] for feature in features]
        # A series that has never swung is not expected to.
        swing = np.minimum(np.sqrt(np.maximum(_running_mean(level**2, seen) - usual**2, 0)) / _SWING, 1)
        bending = _BEND * bend.clip(-0.5, 0.5) + _COMMON_BEND * common(bend, trust).clip(-0.5, 0.5) + _SLOWING * slowing
        returning = _REBOUND - _HEIGHT * height.clip(0, 3) - _APART * apart.clip(-2, 2) - _PEAK * peak
        self.habit = ((bending + returning) * swing * trust)[:, origins]
        self.braking = _RISING / (1 + _BRAKE * np.maximum(growth[:, origins], 0) * 7 / series.days) - 1

    def prior(self, horizon: int, change: np.ndarray) -> np.ndarray:
        """What the habits add to the model's `change` in the logarithm. They stop adding up after two months."""
        weeks = horizon / self.week
        return self.habit * weeks / (1 + (weeks / 8) ** 3) ** (1 / 3) + self.braking * np.maximum(change, 0)

    def learnt(
        self, horizon: int, change: np.ndarray, errors: np.ndarray, variances: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """What the errors are expected to be. The fit is repeated with less weight on those that it misses."""
        reach = np.sqrt(min(horizon / self.week, 8))
        own = [change, np.maximum(change, 0), common(change, self.trust)]
        x = np.stack([*own, *(each * reach for each in self.features)]).reshape(-1, errors.size)
        y, variances, weights, expected = errors.ravel(), variances.ravel(), weights.ravel(), np.zeros(errors.size)
        for _ in range(3):
            weighted = x * (weights / (variances + (y - expected) ** 2 / 4))
            normal = np.einsum("in,jn->ij", weighted, x) + _RIDGE * np.eye(len(x))
            expected = np.einsum("i,in->n", np.linalg.solve(normal, (weighted * y).sum(axis=1)), x)
        return expected.reshape(errors.shape).clip(-_LARGEST, _LARGEST)
