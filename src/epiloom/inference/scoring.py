"""Scores of a forecast, as the forecast hubs work them out."""

from __future__ import annotations

import numpy as np

LEVELS = np.round([0.01, 0.025, *np.arange(0.05, 0.96, 0.05), 0.975, 0.99], 3)
SCORES = ("held_out", "wis", "baseline_wis", "relative_wis", "coverage_50", "coverage_95")
_PATHS = 4000


def weighted_interval_score(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """For each day, from quantiles over (level, day). It is twice the mean pinball loss, and lower is better."""
    errors = observed - quantiles
    return 2 * np.mean(errors * (LEVELS[:, None] - (errors < 0)), axis=0)


def covered(quantiles: np.ndarray, observed: np.ndarray, share: float) -> np.ndarray:
    """For each day, whether the count lies in the central band that should hold this share of them."""
    low, high = (quantiles[np.abs(LEVELS - (1 + sign * share) / 2).argmin()] for sign in (-1, 1))
    return (low <= observed) & (observed <= high)


def coverage(quantiles: np.ndarray, observed: np.ndarray, share: float) -> float:
    return float(np.mean(covered(quantiles, observed, share)))


def baseline(past: np.ndarray, ahead: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Quantiles, some rows `ahead`, of a walk from the last count whose steps are the past ones with either sign."""
    steps = np.diff(past) if len(past) > 1 else np.zeros(1)
    steps, walks = np.append(steps, -steps), np.zeros(_PATHS // 2)
    quantiles, reached = np.empty((len(LEVELS), len(ahead))), 0
    for at, rows in enumerate(ahead.tolist()):
        for _ in range(rows - reached):
            walks += rng.choice(steps, len(walks))
        quantiles[:, at], reached = past[-1] + np.quantile(np.append(walks, -walks), LEVELS), rows
    return np.maximum(quantiles, 0) if past.min() >= 0 else quantiles


def scores(
    quantiles: np.ndarray, observed: np.ndarray, past: np.ndarray, ahead: np.ndarray, rng: np.random.Generator
) -> list[float]:
    """The `SCORES` of one series over its days held out."""
    if not len(observed):
        return [0, *[np.nan] * (len(SCORES) - 1)]
    ours, naive = (weighted_interval_score(q, observed).mean() for q in (quantiles, baseline(past, ahead, rng)))
    shares = [coverage(quantiles, observed, share) for share in (0.5, 0.95)]
    return [len(observed), ours, naive, ours / naive if naive else np.nan, *shares]
