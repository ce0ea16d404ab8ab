"""The spread among the members of a pool.

The joint mode of the members and their spread is useless, since the density grows without end as both close in. So
the best fit takes the spread's posterior median, with the members integrated out by Laplace's approximation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiloom.inference.priors import LOG_CHANCES, Prior, UnitCube
from epiloom.inference.search import Objective, minimise

_ROUNDS = 4


def with_spreads_fitted(objective: Objective, prior: Prior, starts: np.ndarray) -> tuple[Objective, np.ndarray]:
    """The objective with each pool's spread at its estimate, and a point near its minimum."""
    spreads = {key: _median(grid, LOG_CHANCES) for key, grid in prior.spreads.items()}
    for _ in range(_ROUNDS):
        objective = replace(objective, prior=prior.with_spreads(spreads))
        found = minimise(objective, starts, tolerance=1e-3)
        starts = found.points[[found.costs.argmin()]]
        _, (gradient,), (information,) = objective.derivatives(starts)
        for key, grid in prior.spreads.items():
            centring, point = prior.centring(key), starts[0]
            extra = grid**-2 - spreads[key] ** -2
            # Twelve is the precision of the cube itself, for directions that the data miss.
            curvatures = information + 12 * np.eye(len(point)) + extra[:, None, None] * centring
            slopes = gradient + np.outer(extra, centring @ point)
            gains = np.sum(slopes * np.linalg.solve(curvatures, slopes[..., None])[..., 0], axis=1)
            logs = prior.log_by_spread(key, starts)[0] + (gains - np.linalg.slogdet(curvatures)[1]) / 2
            spreads[key] = _median(grid, logs)
    return replace(objective, prior=prior.with_spreads(spreads)), starts[0]


def _median(grid: np.ndarray, logs: np.ndarray) -> float:
    chances = np.exp(logs - logs.max())
    return float(np.interp(chances.sum() / 2, np.cumsum(chances) - chances / 2, grid))


def pool_summaries(prior: Prior, cube: UnitCube, best: np.ndarray, draws: np.ndarray) -> dict[str, list[float]]:
    """The estimate and the 95% interval of each pool's common mean, and of its spread on the scale of the search."""
    found = {}
    for key, members in prior.pools.items():
        points, first = np.vstack([best, draws]), members[0]
        points[:, first] = points[:, members].mean(axis=1)
        means = cube.values(points)[:, first]
        found[f"mean({key})"] = [means[0], *np.quantile(means[1:], [0.025, 0.975])]
        logs = prior.log_by_spread(key, draws)
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        chances = (chances / chances.sum(axis=1, keepdims=True)).mean(axis=0)
        spreads = np.interp([0.5, 0.025, 0.975], np.cumsum(chances) - chances / 2, prior.spreads[key])
        found[f"spread({key})"] = (spreads * (cube.high - cube.low)[first]).tolist()
    return found
