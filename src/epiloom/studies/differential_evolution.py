"""Constrained minimisation in the unit cube, by SciPy's differential evolution on whole batches of points.

Policies have thresholds and whole days, so their measures have jumps and local minima, and gradients are of no use.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

# The search reaches a little past each bound and is put back on it, so that a best value on a bound is found exactly.
_OVERHANG = 0.04
_WORST = 1e150


def _initial_points(dimensions: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` points of a Halton sequence, with the corners of the cube among them if those are few.

    The corners matter because the strictest policy is often the only feasible one.
    """
    from scipy.stats import qmc

    points = qmc.Halton(dimensions, rng=rng).random(count)
    if 2**dimensions <= count // 3:
        points[: 2**dimensions] = list(itertools.product((0.0, 1.0), repeat=dimensions))
    return points


def search(
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], dimensions: int, budget: int, seed: int
) -> bool:
    """Evaluate at most `budget` points, and return whether the search converged before then.

    `evaluate` takes points over (point, dimension), and returns the cost and the constraint violation of each. It is
    called more than once for the same point, so it should cache its results, and it must keep track of the best.
    """
    from scipy.optimize import NonlinearConstraint, differential_evolution

    def scores(columns: np.ndarray) -> np.ndarray:
        # Rounded, so that a point which SciPy has scaled and scaled back is known again.
        points = np.clip(np.reshape(columns, (dimensions, -1)).T, 0, 1).round(10)
        return np.nan_to_num(np.array(evaluate(points)), nan=_WORST).clip(-_WORST, _WORST)

    rng = np.random.default_rng(seed)
    population = int(np.clip(budget // 16, 5, 24 * dimensions))
    scan = _initial_points(dimensions, max(budget // 4, population), rng)
    costs, violations = scores(scan.T)
    found = differential_evolution(
        lambda columns: scores(columns)[0],
        [(-_OVERHANG, 1 + _OVERHANG)] * dimensions,
        constraints=NonlinearConstraint(lambda x: scores(x)[1:] if np.ndim(x) > 1 else scores(x)[1], -np.inf, 0),
        init=scan[np.lexsort((costs, violations))[:population]],
        maxiter=(budget - len(scan)) // population,
        strategy="randtobest1bin",
        recombination=0.9,
        tol=1e-7,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=rng,
    )
    return bool(found.success)
