"""Sliding modes: a solution that stays on a threshold at which a rate jumps, as a ward does once its beds are full.

No step across such a jump meets a tight relative tolerance, so the solver stalls. Steps that go back and forth across
it do converge to the right solution, which is Filippov's. They only need an absolute tolerance on the scale of the
count that is held.
"""

from __future__ import annotations

import numpy as np

from epiloom.model.equations import Equations

# The error allowed in a step, as a share of the count that is held. That count then stays within about 0.1%.
_SHARE = 1e-5
# A count is on a threshold if changing it by this share takes it across.
_NEAR = 0.01


def sliding_tolerance(equations: Equations, days: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each run, the absolute error to allow in a step, or infinity if no count lies on a threshold.

    `counts` is over (state, run, place, age group), and `days` has the day that each run has reached, over (run, 1, 1).
    """
    table, names = equations.table, equations.names(days, counts) | {"days": 0.0}
    held = np.full(counts.shape[1:], np.inf)
    for test in table.thresholds:
        for key in test.names & table.counts.keys():
            below, above = (equations.values(test, names | {key: names[key] * (1 + s * _NEAR)}) for s in (-1, 1))
            held = np.minimum(held, np.where(below != above, names[key], np.inf))
    return _SHARE * held.min(axis=(1, 2))
