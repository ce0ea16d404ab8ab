"""The ways out of a state, and the probability of each in one step, for arrays of people or of table rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.jit.flows import flows
from epiloom.jit.stays import timed_exits, timed_states
from epiloom.jit.vanishing import vanishes
from epiloom.scenario.expressions import tagged, untagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Model
from epiloom.scenario.validity import conditions


@dataclass(frozen=True)
class Step:
    """A step of `whole` days, or the part of one from `begin` to `end` when a row or an intervention cuts it."""

    whole: float
    begin: float
    end: float

    def stay(self, steps: Any) -> tuple[Any, Any]:
        """The days spent in a state before and after this step, for someone whose `steps`-th step there it is."""
        before = np.maximum((steps - 1.0) * self.whole + self.begin, 0.0)
        return np.round(before, 12), np.round(before + (self.end - self.begin), 12)


class Exits:
    """`ways` has the target and the column of each way out of `state`."""

    def __init__(self, model: Model, state: int) -> None:
        self.state, self.timed = state, state in model.derived(timed_states)
        self.flows = [flow for flow in model.derived(flows) if flow.source == state]
        self.clocks = [clock for clock in model.derived(timed_exits) if clock.source == state]
        self.ways = [(flow.target, flow.column) for flow in self.flows]
        self.ways += [(target, clock.column) for clock in self.clocks for target, _ in clock.targets]
        self.hazards = [hazard for t in model.transitions if t.source == state and (hazard := t.rate or t.chance)]
        self.conditions = [condition for condition in conditions(model, state) if condition.value.names]
        self.names = frozenset[str]().union(*(condition.value.names for condition in self.conditions))
        self.totals = sorted(key for key in self.names if untagged(key)[0] == "total")
        # Whether its probabilities must be worked out again at every step.
        self.live = "t" in self.names or bool(self.totals)

    def thresholds(
        self, values: Values, names: Mapping[str, Any], step: Step, before: Any, shape: tuple[int, ...]
    ) -> tuple[np.ndarray, Any]:
        """The running sum of the ways' probabilities, over (way, *shape), and where the model's conditions hold."""
        sound: Any = True
        for condition in self.conditions:
            if not values.steady(condition.value):  # the driver checks the others
                value = values(condition.value, names)
                sound = sound & (value >= condition.low) & (value <= condition.high)
        sums, way = np.empty((len(self.ways), *shape)), 0
        gone: Any = 0.0
        with np.errstate(all="ignore"):
            for flow in self.flows:
                sums[way] = gone = gone + values(flow.hazard, names)
                way += 1
            if self.flows:
                total, gone = gone, -np.expm1((step.begin - step.end) * gone)
                sums[:way] *= np.where(total > 0, gone / total, 0.0)
            for clock in self.clocks:
                leaving = (1 - gone) * clock.leaving(values, before, names["days"])
                for _, share in clock.targets:
                    sums[way] = gone = gone + (leaving * values(share, names) if share else leaving)
                    way += 1
        return sums, sound

    def shut_without(self, absent: Collection[str], values: Values) -> bool:
        """Whether nobody can ever leave while the counts named in `absent` are 0."""
        return not self.clocks and all(vanishes(hazard, absent, values) for hazard in self.hazards)


def exits_of(model: Model) -> list[Exits]:
    """One for each state that has a way out."""
    return [Exits(model, state) for state in sorted({t.source for t in model.transitions if t.source is not None})]


def totals_of(model: Model, counts: np.ndarray) -> dict[str, np.ndarray]:
    """Each `total(X)` over runs, from counts over (run, place, column)."""
    whole = counts.sum(axis=1).astype(np.float64)
    totals = {tagged("total", key): whole[:, state] for state, key in enumerate(model.states)}
    return totals | {tagged("total", "N"): whole[:, model.living].sum(axis=1)}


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
