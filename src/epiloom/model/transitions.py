"""The transition table: a model's rates, chances, splits and timed exits, as the one list that every engine reads.

A `rate` is already a hazard. Daily chances out of a state are pooled into one hazard, and a split gives one row for
each target. Get the table with `model.derived(TransitionTable)`, which builds it once.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiloom.errors import InputError
from epiloom.model import rationing
from epiloom.model.births import IS_OPEN, arrival_weight, of_residents
from epiloom.model.dwell_times import reading_days, timed_exits, timed_states
from epiloom.scenario import validity
from epiloom.scenario.counts import CLOCKS_AND_PLACES, MET, RESIDENT, SCOPE_TAGS, TOTAL, scoped
from epiloom.scenario.disease import Model
from epiloom.scenario.expressions import Expr, call, fold, name, number, untagged, walk
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario
from epiloom.scenario.validity import Condition, opened, total_chance

# The hazard a day of a chance of 1. It stands for infinity: exp(-1000) is 0 in floating point.
CERTAIN = 1000.0
# The columns of `TransitionTable.ends`.
SOURCE, TARGET, COLUMN = range(3)


@dataclass(frozen=True)
class Flow:
    """A transition that has a rate or a chance, to one of its targets. A state of None is the outside."""

    source: int | None
    target: int | None
    column: int | None  # the named transition that counts it
    hazard: Expr  # a day, for one person; 0 while `after` keeps it shut. For an arrival, people a day
    transition: int  # its place in Model.transitions
    rationed: Expr | None = None  # for a `flow` that must be met in full: its rate, before any bound or step


class TransitionTable:
    """The rows are the `flows`, sorted by source with arrivals last, and then each target of each of the `exits`.

    For kernels, `ends` has each row's source, target and named column, where the outside is state number `states` and
    no column is -1. `weights` has each row's hazard, its arrivals a day in a place, or its share of a timed exit.
    `keeps` marks the rows that only change someone's level, so that their dwell time goes on.
    """

    def __init__(self, model: Model) -> None:
        self.states = states = len(model.states)
        self.flows = sorted(_flows(model), key=lambda flow: states if flow.source is None else flow.source)
        self.exits = sorted(timed_exits(model), key=lambda timed: timed.source)
        self.timed = timed_states(model)
        gated = {t.source for t in model.transitions if t.after and (t.rate or t.chance)}
        self.reads_days = np.array([state in gated or bool(reading_days(model, state)) for state in range(states)])
        # The living alone count in N, travel and grow older.
        self.living = np.isin(np.arange(states), model.living)

        self.weights = [f.hazard if f.source is not None else arrival_weight(model, f.hazard) for f in self.flows]
        self.weights += [share or number(1) for timed in self.exits for _, share in timed.targets]
        self.read = frozenset[str]().union(*(weight.names for weight in self.weights))

        # What can be counted: each state, then N, and then each sum of compartments that is read, as `I` with strata.
        counted = {key: index for index, key in enumerate((*model.states, "N", *model.sums))}
        self.counted = [model.members(key) for key in counted]
        # Each name that counts people, with its scope and its place in `counted`.
        plain = (*model.states, "N")
        self.counts = {scoped(scope, key): (scope, counted[key]) for scope in (MET, RESIDENT, TOTAL) for key in plain}
        for key in sorted(self.read & model.counts - self.counts.keys()):
            self.counts[key] = (SCOPE_TAGS.index(untagged(key)[0]), counted[untagged(key)[1]])
        self.varying = frozenset(self.counts) | CLOCKS_AND_PLACES

        rows = [(flow.source, flow.target, flow.column) for flow in self.flows]
        rows += [
            (e.source, end, column) for e in self.exits for (end, _), column in zip(e.targets, e.columns, strict=True)
        ]
        self.keeps = np.array([model.keeps_stay(source, target) for source, target, _ in rows], bool)
        self.ends = np.array(
            [(states if s is None else s, states if t is None else t, -1 if c is None else c) for s, t, c in rows],
            np.int64,
        ).reshape(-1, 3)
        # The flows out of a state are the rows from `first[state]` to `first[state + 1]`, and its timed exits are found
        # likewise in `first_exit`. The targets of a timed exit are the rows from `first_share[exit]` to the next.
        self.first = self.ends[: len(self.flows), SOURCE].searchsorted(np.arange(states + 2)).astype(np.int64)
        self.first_exit = np.searchsorted([e.source for e in self.exits], np.arange(states + 1)).astype(np.int64)
        self.first_share = len(self.flows) + np.cumsum([0, *(len(e.targets) for e in self.exits)], dtype=np.int64)
        self.arrivals = range(*self.first[-2:])

        # For each state and then the outside: what must hold of its rates, and an expression that is 1 where it does.
        self.conditions = [validity.conditions(model, state) for state in range(states)]
        self.conditions.append(
            [replace(c, value=of_residents(model, c.value)) for c in validity.conditions(model, None)]
        )
        self.valid = [all_hold(conditions, self.varying) for conditions in self.conditions]
        if self.arrivals:
            self.valid[-1] = call("or", call("not", name(IS_OPEN)), self.valid[-1])

        # The tests on counts at which a rate jumps, such as `H < beds`. A solution may slide along such a threshold.
        written = [(t.source, part) for t in model.transitions for part in t.expressions]
        nodes = (n for source, part in written for n in walk(of_residents(model, part) if source is None else part))
        jumps = ("<", "<=", ">", ">=", "floor")
        self.thresholds = [node for node in nodes if node.op in jumps and not node.names.isdisjoint(self.counts)]

    def continuous_weights(self) -> list[Expr]:
        """`weights` for a method that takes no steps of whole people, with nothing left in them of STEP."""
        weights = self.weights.copy()
        for row, flow in enumerate(self.flows):
            weights[row] = rationing.in_continuous_time(flow.hazard) if flow.rationed else weights[row]
        return weights

    def stepped_weights(self) -> list[Expr]:
        """`weights` for a method that supplies STEP. A rationed flow is met even where other hazards compete."""
        weights = self.weights.copy()
        for row, flow in enumerate(self.flows):
            if flow.rationed and flow.source is not None:
                others = self.flows[self.first[flow.source] : self.first[flow.source + 1]]
                weights[row] = rationing.in_steps(flow.hazard, [other.hazard for other in others if not other.rationed])
        return weights

    def members(self, key: str) -> list[int]:
        """The states that a name of `counts` adds up."""
        return self.counted[self.counts[key][1]]

    def explain(
        self,
        scenario: Scenario,
        values: Values,
        names: Mapping[str, Any],
        day: float,
        states: Iterable[int] | None = None,
    ) -> InputError:
        """The error for a kernel that found a rate out of bounds in some states, given the counts that it read."""
        chosen = self.conditions if states is None else [self.conditions[state] for state in states]
        return validity.explain(scenario, [condition for some in chosen for condition in some], values, names, day)


def all_hold(conditions: Iterable[Condition], varying: Collection[str]) -> Expr:
    """1 where the conditions that read one of `varying` hold, and else 0. The driver checks the others."""
    distinct = {(c.value, c.low, c.high): c for c in conditions if not c.value.names.isdisjoint(varying)}
    return fold("and", [condition.holds() for condition in distinct.values()], empty=1)


def _flows(model: Model) -> list[Flow]:
    """One flow for each target of each transition that has a rate or a chance, in the order of the file."""
    found, rationed = list[Flow](), dict[int | None, list[int]]()
    # One tree for each state, so that its logarithm is worked out once.
    pooled = {state: _pooled_chances(model, state) for state in {t.source for t in model.transitions if t.chance}}
    for index, transition in enumerate(model.transitions):
        if transition.rate:
            hazard = opened(
                transition, rationing.continued(transition.rate) if transition.rationed else transition.rate
            )
        elif transition.chance:
            total, hazard = pooled[transition.source]
            if sum(1 for other in model.leaving(transition.source) if other.chance) > 1:
                hazard = call("*", hazard, call("share", opened(transition, transition.chance), total))
        else:
            continue
        for (target, share), column in zip(transition.shares, transition.columns, strict=True):
            part = call("*", hazard, share) if share else hazard
            part = of_residents(model, part) if transition.source is None else part
            if transition.rationed:
                rationed.setdefault(transition.source, []).append(len(found))
            found.append(Flow(transition.source, target, column, part, index))
    for rows in rationed.values():
        for row, hazard in zip(rows, rationing.rationed_hazards([found[row].hazard for row in rows]), strict=True):
            found[row] = replace(found[row], hazard=hazard, rationed=found[row].hazard)
    return found


def _pooled_chances(model: Model, state: int | None) -> tuple[Expr, Expr]:
    """The sum p of the daily chances out of a state, and the hazard -log(1 - p) that has the same effect in a day."""
    assert state is not None
    total = total_chance(model, state)
    return total, call("where", call(">=", total, 1), CERTAIN, call("negative", call("log1p", call("negative", total))))
