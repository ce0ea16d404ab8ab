"""The boarding school's fit, beside SciPy's least_squares over solve_ivp from the same starts.

Ours is the whole of `epiloom.fit`: reading the files, the intervals and the bands too. SciPy's is the search alone.
`python -m benchmarks.workloads.fit coverage` measures how often 95% intervals hold the truth.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import epiloom
from benchmarks.harness import installed, race, report, timed

BOYS, TOLERANCE = 763, 1e-8
DATA_SETS = 200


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


def _covered(name: str, scenario: dict[str, Any], truth: dict[str, float], data_sets: Iterable[np.ndarray]) -> None:
    held, values = [], np.array(list(truth.values()))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder) / "cases.csv"
        for seed, cases in enumerate(data_sets, 2):
            path.write_text("day,cases\n" + "".join(f"{day},{count:.10g}\n" for day, count in enumerate(cases, 1)))
            found = epiloom.fit(scenario, {"fit.data": str(path), "run.seed": seed}, threads=1)
            held.append((found["low"].values <= values) & (values <= found["high"].values))
    report(f"fit-coverage-{name}", data_sets=len(held), **dict(zip(truth, np.mean(held, axis=0), strict=True)))


def coverage() -> None:
    rng, truth = np.random.default_rng(1), {"beta": 0.5, "gamma": 0.2, "reported": 0.3}
    sir = {"model": "sir", "parameters": truth, "initial": {"I": 20}, "world": {"population": 20_000}}
    sir |= {"run": {"days": 60}}
    mean = 0.3 * epiloom.run(sir)["infection"].values[0, 1:]
    shape = (DATA_SETS, len(mean))
    for noise, data_sets in (
        ("poisson", rng.poisson(mean, shape)),
        ("negative-binomial", rng.poisson(rng.gamma(10, mean / 10, shape))),
        ("normal", rng.normal(mean, 2, shape)),
    ):
        free = {"beta": [0.1, 3], "gamma": [0.02, 1], "reported": [0.01, 1]}
        fit = {"observe": {"cases": "reported * infection"}, "noise": noise, "free": free}
        _covered(noise, sir | {"fit": fit}, truth, data_sets)

    transitions = [
        {"from": "S", "to": "I", "chance": "1 - (1 - p) ** I", "name": "infection"},
        {"from": "I", "to": "R", "after": 4},
    ]
    lattice = {"model": {"states": ["S", "I", "R"], "transitions": transitions}, "parameters": {"p": 0.09}}
    lattice |= {"initial": {"I": 20}, "world": {"kind": "lattice", "size": [40, 40]}, "run": {"days": 16}}
    outbreaks = epiloom.run(lattice, {"run.seed": 1, "run.replicates": DATA_SETS})["infection"].values[:, 1:]
    fit = {"observe": {"cases": "infection"}, "free": {"p": [0.01, 0.9]}, "simulations": 1000}
    _covered("lattice", lattice | {"fit": fit}, {"p": 0.09}, outbreaks)


if __name__ == "__main__":
    coverage() if sys.argv[1:] == ["coverage"] else main()
