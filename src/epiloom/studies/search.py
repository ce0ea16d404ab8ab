"""The least value under constraints, in the unit cube, by differential evolution on whole batches of points.

Policies have thresholds and whole days, so their measures have steps and several valleys, and no gradient helps.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

# The search reaches a little past each bound and is put back on it, so that a best value on a bound is found exactly.
_OVERHANG = 0.04
_WORST = 1e150


def _first_points(dimensions: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """An even spread, with the corners if they are few: the strictest policy is often the only one that holds."""
    from scipy.stats import qmc

    points = qmc.Halton(dimensions, rng=rng).random(count)
    if 2**dimensions <= count // 3:
        points[: 2**dimensions] = list(itertools.product((0.0, 1.0), repeat=dimensions))
    return points


def search(
    judge: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], dimensions: int, budget: int, seed: int
) -> bool:
    """Try at most `budget` points, and say whether the search settled before then.

    `judge` takes points over (point, dimension), and gives the cost of each and by how much it breaks the constraints.
    It is asked about a point more than once, and it is for it to remember the best.
    """
    from scipy.optimize import NonlinearConstraint, differential_evolution

    def judged(columns: np.ndarray) -> np.ndarray:
        # Rounded, so that a point which SciPy has scaled and scaled back is known again.
        points = np.clip(np.reshape(columns, (dimensions, -1)).T, 0, 1).round(10)
        return np.nan_to_num(np.array(judge(points)), nan=_WORST).clip(-_WORST, _WORST)

    rng = np.random.default_rng(seed)
    members = int(np.clip(budget // 16, 5, 24 * dimensions))
    scan = _first_points(dimensions, max(budget // 4, members), rng)
    costs, excess = judged(scan.T)
    found = differential_evolution(
        lambda columns: judged(columns)[0],
        [(-_OVERHANG, 1 + _OVERHANG)] * dimensions,
        constraints=NonlinearConstraint(lambda x: judged(x)[1:] if np.ndim(x) > 1 else judged(x)[1], -np.inf, 0),
        init=scan[np.lexsort((costs, excess))[:members]],
        maxiter=(budget - len(scan)) // members,
        strategy="randtobest1bin",
        recombination=0.9,
        tol=1e-7,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=rng,
    )
    return bool(found.success)
