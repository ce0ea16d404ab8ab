"""The boarding school's fit, beside SciPy's least_squares over solve_ivp from the same starts.

Ours is the whole of `epiloom.fit`: reading the files, the intervals and the bands too. SciPy's is the search alone.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import epiloom
from benchmarks.harness import installed, race, timed

BOYS, TOLERANCE = 763, 1e-8


def with_scipy(starts: np.ndarray, bounds: np.ndarray, in_bed: np.ndarray) -> float:
    days = np.arange(1.0, len(in_bed) + 1)

    def misfit(rates: np.ndarray) -> np.ndarray:
        beta, gamma = rates.tolist()

        def change(_: float, y: np.ndarray) -> list[float]:
            infections = beta * y[0] * y[1] / BOYS
            return [-infections, infections - gamma * y[1], gamma * y[1]]

        # LSODA is the fastest of SciPy's solvers here.
        solved = solve_ivp(change, (0, days[-1]), [BOYS - 1, 1, 0], "LSODA", days, rtol=TOLERANCE, atol=1e-6)
        return solved.y[1] - in_bed

    return float(min((least_squares(misfit, start, bounds=bounds) for start in starts), key=lambda end: end.cost).x[0])


def main() -> None:
    result = epiloom.fit("boarding-school")
    problem = result["starts"].values, result["bounds"].values, epiloom.data("boarding-school")["in_bed"].values

    def ours(threads: int) -> float:
        return epiloom.fit("boarding-school", threads=threads)["estimate"].sel(parameter="beta").item()

    def theirs() -> tuple[float, float]:
        timing = timed(lambda: with_scipy(*problem), 1)
        return timing.seconds, timing.answer

    race("fit", ours, 1.66923, 1e-3, installed("scipy"), theirs)


if __name__ == "__main__":
    main()
