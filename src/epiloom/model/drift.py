"""Parameters that chance or the calendar decides: draws for each replicate, series, and random walks.

Engines know nothing of them. A draw is a given value, as a sweep's is. A series or a walk changes the values at a pause
of the driver, as an intervention does.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epiloom.errors import InputError
from epiloom.io.states import SavedState
from epiloom.model.distributions import quantile
from epiloom.sampling.streams import stream_keys, uniforms
from epiloom.scenario.expressions import NOW
from epiloom.scenario.parameters import Values, walked
from epiloom.scenario.types import Scenario


def drawn_values(
    scenario: Scenario, given: Mapping[str, np.ndarray], seed: int, replicates: np.ndarray
) -> dict[str, np.ndarray]:
    """The value in each run of every parameter that is drawn and is not `given`.

    Each is the quantile of one uniform draw, so runs of the same replicate have common random numbers. Under
    `[run] draws`, each is what the replicate's draw of the posterior had in the fit.
    """
    parameters, found = scenario.parameters, dict[str, np.ndarray]()
    if posterior := scenario.posterior:
        draws = posterior.draws_of(replicates)
        found = {key: values[draws] for key, values in posterior.values.items() if key not in given}
        seed, replicates = posterior.seed, posterior.lineage[draws, 0]
    for key in [key for key in parameters.written if key in parameters.draws and not (key in given or key in found)]:
        draw, values = parameters.draws[key], scenario.values({**given, **found})
        first, second = (np.ravel(values(parameters.bind(part, unchanged=True))) for part in (draw.first, draw.second))
        if fault := draw.fault(first, second):
            raise InputError(f"[parameters] {key} {fault}", draw.origin)
        found[key] = quantile(draw.dist, first, second, uniforms(stream_keys(seed, replicates, f"draw/{key}"), 1)[:, 0])
    return found


def knots_of(scenario: Scenario) -> np.ndarray:
    """Day 0, and the days of the run on which a series takes a new value."""
    return np.unique(np.concatenate([[0.0], *(k.between(0, scenario.run.days) for k in scenario.parameters.knots)]))


class Drift:
    """Where the series and the random walks of a batch stand. `paths` has each walk's logarithm, over (run, step).

    `shocks` has the chance part of the first steps of some walks, which are then not drawn.
    """

    def __init__(self, scenario: Scenario, runs: int, shocks: Mapping[str, np.ndarray] | None = None) -> None:
        # The steps up to this day are never taken again.
        self.shocks, self.settled = shocks or {}, 0.0
        self.parameters, self.knots, days = scenario.parameters, knots_of(scenario), scenario.run.days
        self.walks = self.parameters.walks
        self.paths = {key: np.zeros((runs, int(days // walk.every) + 1)) for key, walk in self.walks.items()}
        steps = (np.arange(0, days + 1e-9, walk.every) for walk in self.walks.values())
        # The days on which the values change.
        self.days = np.unique(np.concatenate([self.knots, *steps]))[1:]

    def step(self, day: float, values: Values, keys: Callable[[str], np.ndarray]) -> None:
        """Take the step of each walk that is due on a day. Doing so again gives the same step."""
        for key, walk in self.walks.items():
            if day > self.settled and not day % walk.every:
                step, (kept, goal, sd) = int(day // walk.every), walk.law(key, values)
                if key in self.shocks and step <= self.shocks[key].shape[1]:
                    shock = self.shocks[key][:, step - 1]
                else:
                    shock = quantile("normal", 0.0, sd, uniforms(keys(f"walk/{key}/{day:.0f}"), 1)[:, 0])
                self.paths[key][:, step] = goal + kept * (self.paths[key][:, step - 1] - goal) + shock

    def resample(self, ancestors: np.ndarray, since: float, day: float) -> None:
        """Give each run the steps of the run that `ancestors` names, from those in force on one day to another."""
        for key, walk in self.walks.items():
            # A step that is taken again starts from the one before.
            steps = self.paths[key][:, max(int(since // walk.every) - 1, 0) : int(day // walk.every) + 1]
            steps[:] = steps[ancestors]

    def on(self, values: Values, days: Any) -> Values:
        """Values as they stand on a day, or on each of an array of days along a new first axis."""
        if not len(self.days):
            return values
        lead = (*np.shape(days), -1, 1, 1)
        now = self.knots[self.knots.searchsorted(days, "right") - 1]
        given = {NOW: now.reshape(-1, 1, 1, 1) if np.ndim(days) else float(now)} if self.parameters.knots else {}
        for key, walk in self.walks.items():
            given[walked(key)] = self.paths[key].T[np.floor_divide(days, walk.every).astype(np.intp)].reshape(lead)
        return values.replacing(given)

    def snapshot(self, day: float) -> dict[str, np.ndarray]:
        """The steps of each walk before a morning."""
        paths = zip(self.paths.values(), self.walks.values(), strict=True)
        return {str(index): path[:, : int(np.ceil(day / walk.every))] for index, (path, walk) in enumerate(paths)}

    def restore(self, saved: SavedState, day: float) -> None:
        for name, path in self.snapshot(day).items():
            saved.fill(name, path, signed=True)
