"""An SIR wave on a box of 512 × 512 cells for 40 days, beside py-pde."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import epiloom
from benchmarks.harness import installed, race

SIDE, DAYS, BETA, GAMMA, DIFFUSION = 512, 40, 0.9, 0.1, 1e-4
SPARK = "0.05 * exp(-((x - 0.5)^2 + (y - 0.5)^2) / (2 * 0.02^2))"
SCENARIO = {
    "model": {
        "states": ["S", "I", "R"],
        "transitions": [{"from": "S", "to": "I", "rate": f"{BETA} * I"}, {"from": "I", "to": "R", "rate": GAMMA}],
    },
    "initial": {"S": {"density": f"1 - {SPARK}"}, "I": {"density": SPARK}},
    "world": {"kind": "map", "size": [SIDE, SIDE], "diffusion": DIFFUSION, "still": ["R"]},
    "run": {"days": DAYS, "tolerance": 1e-3, "frames": 0},
}
# The recovered on the last day, with steps short enough to change nothing.
CONVERGED = 0.664221
# Runge-Kutta 4 is unstable on this grid from 0.0133.
PEER_STEP = 0.0125


def ours(threads: int, overrides: dict[str, Any] | None = None) -> float:
    return float(epiloom.run(SCENARIO, overrides, threads=threads)["R"][0, -1])


def larger() -> float:
    """Ten times the cells, of the same size."""
    side = round(SIDE * 10**0.5)
    return ours(1, {"world.size": [side, side], "world.extent": [side / SIDE] * 2})


def py_pde(side: int = SIDE, days: float = DAYS) -> tuple[float, float]:
    """py-pde at its fastest: Runge-Kutta 4 on JAX in double precision, with its equations compiled once."""
    import jax
    import pde

    jax.config.update("jax_enable_x64", True)
    pde.config["backend.jax.dtype_downcasting"] = False
    grid, closed = pde.CartesianGrid([(0, 1), (0, 1)], side), {"derivative": 0}

    def slopes(healthy, ill, laplace):
        infections, recoveries = BETA * healthy * ill, GAMMA * ill
        return [
            DIFFUSION * laplace(healthy) - infections,
            DIFFUSION * laplace(ill) + infections - recoveries,
            recoveries,
        ]

    class Wave(pde.PDEBase):
        def evolution_rate(self, state, t=0):
            return pde.FieldCollection(slopes(state[0], state[1], lambda field: field.laplace(closed)))

        def make_evolution_rate(self, state, backend):
            laplace = grid.make_operator("laplace", bc=closed, backend=backend)
            return lambda data, t=0: jax.numpy.stack(slopes(data[0], data[1], laplace))

    def start():
        spark = 0.05 * np.exp(-((grid.cell_coords - 0.5) ** 2).sum(axis=-1) / (2 * 0.02**2))
        return pde.FieldCollection([pde.ScalarField(grid, values) for values in (1 - spark, spark, 0.0)])

    solver = pde.solvers.base.SolverBase.from_name("runge-kutta", Wave(), backend="jax")
    advance = solver.make_stepper(start(), PEER_STEP)
    advance(start(), 0.0, 8 * PEER_STEP)
    state, began = start(), time.perf_counter()
    advance(state, 0.0, days)
    answer = float(state[2].integral)
    return time.perf_counter() - began, answer


def main() -> None:
    peer = installed("jax") and installed("py-pde")
    race("map", ours, CONVERGED, 1e-3 * CONVERGED, peer, py_pde, larger)
