"""How long a map remembers when people entered a state. A row of the people holds each cohort."""

from __future__ import annotations

import math

import numpy as np

from epiloom.engines.map.terrain import regimes
from epiloom.jit import stays
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

# Each cohort is a whole map, so a law's tail is followed less far than elsewhere. Those left keep the last hazard.
TAIL = 1e-4


def horizon(scenario: Scenario, values: Values, state: int) -> float:
    """The stay beyond which a state's cohorts are merged, under whichever interventions make it longest."""
    exits = [timed for timed in stays.timed_exits(scenario.model) if timed.source == state]
    longest = 0.0
    for regime in regimes(values, len(scenario.interventions)):
        ends = [float(np.max(timed.quantile(regime, TAIL))) for timed in exits]
        longest = max(longest, min(ends) if ends else stays.memory(scenario.model, state, regime))
    return min(longest if math.isfinite(longest) else math.inf, scenario.run.days)


class Shelf:
    """The cohorts of one timed state. `since` has the day on which each row's people came, or NaN for a free row."""

    def __init__(self, scenario: Scenario, values: Values, state: int, owners: list[int]) -> None:
        self.state, self.horizon = state, horizon(scenario, values, state)
        self.rows = len(scenario.model.states) + np.flatnonzero(np.array(owners) == state)
        self.since = np.full(len(self.rows), np.nan)
        # Whether they came at that very moment, and not evenly over the tick that began then.
        self.sharp = np.zeros(len(self.rows), bool)
        self.exits = [timed for timed in stays.timed_exits(scenario.model) if timed.source == state]

    @property
    def used(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.since))

    def row_for(self, day: float, sharp: bool) -> int:
        """The row for those who come on a day. If all are taken, they join the latest."""
        same = np.flatnonzero((np.abs(self.since - day) < 1e-9) & (self.sharp == sharp))
        free = np.flatnonzero(np.isnan(self.since))
        if len(same) or not len(free):
            return int(self.rows[same[0] if len(same) else self.since.argmax()])
        self.since[free[0]], self.sharp[free[0]] = day, sharp
        return int(self.rows[free[0]])

    def retire(self, people: np.ndarray, day: float, tick: float) -> None:
        """Merge all that are past the horizon, and keep them there."""
        old = np.flatnonzero(day - self.since > self.horizon + tick * (1 - 1e-6))
        for slot in old[1:]:
            people[self.rows[old[0]]] += people[self.rows[slot]]
            people[self.rows[slot]], self.since[slot] = 0, np.nan
        self.since[old[:1]], self.sharp[old[:1]] = day - self.horizon - tick, False
