"""The probability of each transition out of a state in one step, for arrays of people or of rows of a table."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from epiloom.model.step_size import Step
from epiloom.model.transitions import SOURCE, TransitionTable
from epiloom.model.vanishing import vanishes
from epiloom.scenario.disease import Model
from epiloom.scenario.expressions import untagged
from epiloom.scenario.parameters import Values


class StateExits:
    """The rows of the transition table that leave one state. `ends` has their source, target and named column."""

    def __init__(self, model: Model, state: int) -> None:
        table = model.derived(TransitionTable)
        self.state, self.timed = state, state in table.timed
        self.flows = [flow for flow in table.flows if flow.source == state]
        self.clocks = [clock for clock in table.exits if clock.source == state]
        self.ends = table.ends[table.ends[:, SOURCE] == state]
        self.conditions = [condition for condition in table.conditions[state] if condition.value.names]
        self.names = frozenset[str]().union(*(condition.value.names for condition in self.conditions))
        self.totals = sorted(key for key in self.names if untagged(key)[0] == "total")
        # Whether its probabilities must be worked out again at every step.
        self.live = "t" in self.names or bool(self.totals)

    def thresholds(
        self, values: Values, names: Mapping[str, Any], step: Step, before: Any, shape: tuple[int, ...]
    ) -> tuple[np.ndarray, Any]:
        """The cumulative probabilities over (transition, *shape), and where the model's conditions hold.

        Hazards compete first, with a total probability of 1 - exp(-hazard × step). Timed exits then act on those who
        are left, whose dwell time goes from `before` to `names["days"]`.
        """
        valid: Any = True
        for condition in self.conditions:
            if not values.steady(condition.value):  # the driver checks the others
                value = values(condition.value, names)
                valid = valid & (value >= condition.low) & (value <= condition.high)
        sums, transition = np.empty((len(self.ends), *shape)), 0
        gone: Any = 0.0
        with np.errstate(all="ignore"):
            for flow in self.flows:
                sums[transition] = gone = gone + values(flow.hazard, names)
                transition += 1
            if self.flows:
                total, gone = gone, -np.expm1(-step.length * gone)
                sums[:transition] *= np.where(total > 0, gone / total, 0.0)
            for clock in self.clocks:
                leaving = (1 - gone) * clock.leaving(values, before, names["days"])
                for _, share in clock.targets:
                    sums[transition] = gone = gone + (leaving * values(share, names) if share else leaving)
                    transition += 1
        return sums, valid

    def shut_without(self, absent: Collection[str], values: Values) -> bool:
        """Whether nobody can ever leave while the counts named in `absent` are 0."""
        return not self.clocks and all(vanishes(flow.hazard, absent, values) for flow in self.flows)


def exits_of(model: Model) -> list[StateExits]:
    """One for each state that has an exit."""
    return [StateExits(model, state) for state in sorted({t.source for t in model.transitions if t.source is not None})]


def values_at(values: Values, runs: np.ndarray, places: np.ndarray) -> Values:
    """Values whose first axis follows a list of runs and places, in place of the runs of the batch."""

    def picked(value: Any) -> Any:
        if np.size(value) == 1:
            return value
        return value[runs if value.shape[0] > 1 else 0, places if value.shape[1] > 1 else 0].reshape(-1, 1, 1)

    if all(np.size(value) == 1 for value in (*values.given.values(), *values.switches)):
        return values
    given = {key: picked(value) for key, value in values.given.items()}
    return Values(values.parameters, given, [picked(switch) for switch in values.switches])
