"""10,000 SEIR epidemics with their daily rows, beside CyRK; then the memory of sweeps that keep measures alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import epiloom
from benchmarks.harness import installed, peak_memory, race, report, timed

PEOPLE, FIRST_CASES, ONSET, RECOVERY, DAYS, TOLERANCE = 1e6, 10, 1 / 5, 1 / 7, 365, 1e-6
SCENARIO = {
    "model": {
        "states": ["S", "E", "I", "R"],
        "transitions": [
            {"from": "S", "to": "E", "rate": "beta * I / N"},
            {"from": "E", "to": "I", "rate": ONSET},
            {"from": "I", "to": "R", "rate": RECOVERY},
        ],
    },
    "parameters": {"beta": 0.5},
    "initial": {"I": FIRST_CASES},
    "world": {"kind": "mixed", "population": PEOPLE},
    "run": {"days": DAYS, "tolerance": TOLERANCE},
}
START, ROWS = np.array([PEOPLE - FIRST_CASES, 0, FIRST_CASES, 0]), np.arange(DAYS + 1.0)


def betas(count: int = 10_000) -> np.ndarray:
    return np.linspace(0.2, 0.8, count)


def ours(threads: int) -> float:
    return float(epiloom.sweep(SCENARIO, {"beta": betas()}, threads=threads)["R"].values[:, 0, -1].mean())


def measured(count: int, **where: object) -> float:
    """The same sweep with no rows kept."""
    result = epiloom.sweep(SCENARIO, {"beta": betas(count)}, measures=["final(R)", "peak(I)"], **where)
    return float(result["final_R"].mean())


def slope(change, day, counts, beta):
    infections, onsets, recoveries = beta[0] * counts[0] * counts[2] / PEOPLE, ONSET * counts[1], RECOVERY * counts[2]
    change[0] = -infections
    change[1] = infections - onsets
    change[2] = onsets - recoveries
    change[3] = recoveries


def cyrk() -> Callable[[np.ndarray], np.ndarray]:
    """CyRK at its fastest: a compiled slope, called from a compiled loop. It gives rows over (run, day, state)."""
    import CyRK
    import numba

    address = CyRK.nb_diffeq_addr(slope)

    @numba.njit
    def solve_each(address, values, start, days):
        rows = np.empty((len(values), len(days), len(start)))
        for run in range(len(values)):
            solution = CyRK.nbsolve2_ivp(
                address, (0.0, days[-1]), start, method="RK45", t_eval=days, args=values[run : run + 1],
                rtol=TOLERANCE, atol=TOLERANCE,
            )  # fmt: skip
            rows[run] = solution.y.T
            solution.free()
        return rows

    return lambda values: solve_each(address, values, START, ROWS)


def worst_errors(peer: Callable[[np.ndarray], np.ndarray] | None) -> dict[str, float]:
    """The largest error on any row of 200 runs, as a share of the population, against a far stricter solver."""
    from scipy.integrate import odeint

    def change(counts: np.ndarray, day: float, beta: float) -> np.ndarray:
        slope(found := np.empty(4), day, counts, [beta])
        return found

    values = betas(200)
    truth = np.array([odeint(change, START, ROWS, (beta,), rtol=1e-12, atol=1e-10) for beta in values])
    result = epiloom.sweep(SCENARIO, {"beta": values})
    found = {"error": np.stack([result[state].values[:, 0] for state in "SEIR"], axis=-1)}
    found |= {"peer_error": peer(values)} if peer else {}
    return {name: float(np.abs(rows - truth).max() / PEOPLE) for name, rows in found.items()}


def memory_of(count: int) -> float | None:
    """The peak of this process, in MB, after a sweep that keeps measures alone."""
    measured(count, threads=1)
    return peak_memory()


def main() -> None:
    # The peak never comes down, so memory is read before any rows are kept.
    first_call = timed(lambda: measured(100, threads=1), 0).first
    report("sweep: memory", first_call=first_call, mb_10_000=memory_of(10_000), mb_100_000=memory_of(100_000))
    name = installed("CyRK")
    peer = cyrk() if name else None

    def theirs() -> tuple[float, float]:
        timing = timed(lambda: float(peer(betas())[:, -1, 3].mean()))
        return timing.seconds, timing.answer

    race("sweep", ours, 912_800, 200, name, theirs)
    report("sweep: accuracy", **worst_errors(peer))
    small, large = (timed(lambda count=count: measured(count, threads=1), 1).seconds for count in (10_000, 100_000))
    report("sweep: measures alone", seconds_10_000=small, seconds_100_000=large, growth_at_10x=large / small)
