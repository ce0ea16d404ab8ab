"""Explicit Runge-Kutta methods, as data.

Row i of a tableau has the time of stage i + 1 and its weights. The last row gives the new state, at which the
derivative is the first stage of the next step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Tableau(NamedTuple):
    times: np.ndarray
    weights: np.ndarray
    errors: np.ndarray  # the weights of the error estimate; empty for fixed steps


def _tableau(rows: list[list[float]], errors: list[float]) -> Tableau:
    weights = np.array([row + [0.0] * (len(rows) - len(row)) for row in rows])
    return Tableau(weights.sum(axis=1).round(14), weights, np.array(errors, np.float64))


TABLEAUS = {
    "euler": _tableau([[1.0]], []),
    "rk4": _tableau([[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]], []),
    # Dormand and Prince's pair of orders 5 and 4.
    "auto": _tableau(
        [
            [1 / 5],
            [3 / 40, 9 / 40],
            [44 / 45, -56 / 15, 32 / 9],
            [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
            [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
            [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
        ],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ),
}
