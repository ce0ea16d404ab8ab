"""How many steps a day each run takes, and how many cohorts it keeps."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from epiloom.engines.base import Batch, steps_in
from epiloom.engines.binomial.classes import Classes
from epiloom.engines.counted.meeting import layer_weights
from epiloom.engines.counted.population import Population
from epiloom.engines.draws import steps_a_day
from epiloom.engines.whole.ways import Ways
from epiloom.jit.stays import memory
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

_HOURS = np.linspace(0, 1 - 1e-9, 5).reshape(-1, 1, 1, 1)
# Every mix of this many interventions is looked at for the longest stay. Of more, each alone and all together.
_MIXED = 8


class Paces:
    """The default step is set by the values with no intervention in force, and is shortened on the morning when
    an intervention or the passing of time makes rates faster. So it never reads the future.
    """

    def __init__(self, scenario: Scenario, population: Population, batch: Batch, classes: Classes) -> None:
        self.scenario, self.population, self.runs = scenario, population, batch.runs
        ways, step = scenario.model.derived(Ways), scenario.run.step
        self.timed, self.values = ways.timed, batch.values
        self.follows_time = step is None and "t" in ways.read
        self.hours: list[Any] = [_HOURS if self.follows_time else 0.0]
        clocks = (w for state in ways.timed for w in ways.weights[ways.first[state] : ways.first[state + 1]])
        if any("t" in weight.names for weight in clocks):  # stays take the first axis, so hours come one by one
            self.hours = _HOURS[::2].ravel().tolist()
        self.usual = np.full(batch.runs, steps_in(1, step)) if step else self._needed(batch.values, 0.0)
        self.steps = self.usual
        self.stays = np.zeros((batch.runs, ways.states))
        for run in range(batch.runs if batch.values.given else 1):
            regimes = classes.values(batch.values.of_run(run).under(self._mixes())) if self.timed else batch.values
            self.stays[run:, self.timed] = [memory(scenario.model, state, regimes) for state in self.timed]

    def _mixes(self) -> list[Any]:
        count = len(self.scenario.interventions)
        if count <= _MIXED:
            mixes = np.array(list(itertools.product((0.0, 1.0), repeat=count)))
        else:
            mixes = np.vstack([np.zeros(count), np.ones(count), np.eye(count), np.tri(count)])
        return list(mixes.T[:, :, None, None])

    def _needed(self, values: Values, day: float) -> np.ndarray:
        population, model, contacts = self.population, self.scenario.model, 1.0
        if population.layers is not None:
            weights = layer_weights(population, values, self.runs, day)
            contacts = (weights.transpose(0, 2, 1) @ population.layers.sum(axis=2)).max(axis=1, keepdims=True)
        crowd = population.people.sum(axis=1).max()
        moments = [day + hours for hours in self.hours]
        return np.max([steps_a_day(model, values, self.runs, crowd, {"t": t}, contacts) for t in moments], axis=0)

    def stale(self, values: Values) -> bool:
        return self.scenario.run.step is None and (self.follows_time or values is not self.values)

    def review(self, values: Values, day: float) -> bool:
        """On a morning, set `steps` for the day, and tell whether they have changed."""
        if not self.stale(values):
            return False
        self.values, needed, before = values, self._needed(values, day), self.steps
        # Cohorts can be cut finer, but never joined again.
        self.steps = before * -(-needed // before) if self.timed else np.maximum(needed, self.usual)
        return bool((self.steps != before).any())

    def table(self) -> np.ndarray:
        """For each run, its steps a day and then the cohorts of each state."""
        slots = np.zeros(self.stays.shape, np.int64)
        followed = np.fmin(self.stays[:, self.timed], self.scenario.run.days + 1)
        slots[:, self.timed] = np.ceil(np.maximum(followed, 0) * self.steps[:, None]) + 3
        return np.column_stack([self.steps, slots])
