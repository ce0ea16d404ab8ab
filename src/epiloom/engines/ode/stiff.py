"""Runs whose rates are too far apart for explicit steps, by SciPy's implicit Radau method."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import Radau

from epiloom.engines.ode.explicit import make_good
from epiloom.errors import InputError

if TYPE_CHECKING:
    from epiloom.engines.ode.engine import OdeEngine

# A solver that needs more steps than this in a day is held at a jump, which it will never leave.
_MOST_STEPS_A_DAY = 5000


def finish_stiff(engine: OdeEngine, run: int, stops: np.ndarray, out: np.ndarray) -> None:
    for index, stop in enumerate(stops.tolist()):
        day = float(engine.days.flat[run])
        if stop < day:
            continue
        if stop > day:
            _cross(engine, run, day, stop)
            engine.days.flat[run] = stop
        engine.record(run, out[:, index])
        engine.batch.reached(stop)


def _cross(engine: OdeEngine, run: int, day: float, stop: float) -> None:
    state, nudge = engine.state(run), 4e-16 * max(stop, 1.0)
    people = engine.states * state.shape[1]
    engine.require_bounded(run, day)
    engine.require_sound(run, day + nudge)
    closed = (engine.systems.layout.flows[:, :2] >= 0).all()
    before = state.ravel()[:people].sum()
    solver = Radau(
        lambda t, y: engine.slope(run, min(max(t, day + nudge), stop - nudge), y),
        day,
        state.flatten(),
        stop,
        max_step=engine.longest,
        rtol=max(engine.tolerance, 1e-12),
        atol=max(engine.tolerance * engine.floors.flat[run], 1e-16 * before),
    )
    steps = 0
    with np.errstate(all="ignore"):
        while (
            solver.status == "running" and steps < _MOST_STEPS_A_DAY * (1 + solver.t - day) and solver.y.max() < 1e250
        ):
            solver.step()
            steps += 1
    if solver.status != "finished":
        raise InputError(
            f"[run] the equations cannot be followed past day {solver.t:.6g}: counts grow without bound, or a rate "
            "switches on and off without end. For the second, write the switch as an intervention, or take "
            'solver = "rk4".',
            engine.scenario.run.origins["solver"],
        )
    found = solver.y.reshape(state.shape).copy()
    make_good(found, engine.states, 0, 1)
    if closed:  # Newton's iteration stops short of rounding, and its remainder must not become people
        found.flat[found.ravel()[:people].argmax()] += before - found.ravel()[:people].sum()
    state[:] = found
