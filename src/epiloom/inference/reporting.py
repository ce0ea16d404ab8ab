"""Reporting shares that change within the period that a row of counts covers.

In `reported * infection`, each day's infections must count with that day's share. So the share is replaced by its mean
over the period, weighted by the daily counts, and the product is then the sum of the daily products. This module finds
such shares in an expression. `prediction.Observer` works out their means.
"""

from __future__ import annotations

from dataclasses import dataclass

from epiloom.scenario.expressions import Expr, call, name, rewrite, tagged, untagged
from epiloom.scenario.strata import without_index
from epiloom.scenario.types import Scenario
from epiloom.simulation.rows import changing_by_day


@dataclass(frozen=True)
class ChangingShare:
    """A factor that changes over time, and the counts that it multiplies."""

    name: str  # stands for its weighted mean in the series' expression
    share: Expr
    counts: Expr
    running: bool  # whether the counts are a running total, whose mean share is taken from the start of the run
    in_output: bool  # an output reads the share on its own row, so that a fit sees the column that a run gives


class Tallies:
    """Tells the names that count events from those that are running totals, and from all others.

    An output that is worked out by age or by place cannot be written out in the totals. It is in `by_group`, is read
    as a column, and counts what its own expression does.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._transitions = frozenset(counter.name for counter in scenario.model.counters)
        self.by_group = {key: expr.names for key, expr in scenario.outputs.items() if expr.op == "summed"}

    def counts_events(self, key: str) -> bool:
        """Whether a name is summed over the period of a row, as a named transition is."""
        return any(without_index(one) in self._transitions for one in self.by_group.get(key, (key,)))

    def is_running(self, key: str) -> bool:
        return any(untagged(one)[0] == "cumulative" for one in self.by_group.get(key, (key,)))


class ShareFinder:
    """Takes the changing shares out of the expressions of one series, and keeps them in `found`, innermost first.

    With `increments`, the series is a running total, so its states count as totals too.
    """

    def __init__(self, scenario: Scenario, increments: bool) -> None:
        model, parameters = scenario.model, scenario.parameters
        self.found: list[ChangingShare] = []
        self._tallies = Tallies(scenario)
        self._totals = frozenset((*model.stratification.states, *self._tallies.by_group) if increments else ())
        varying = (*filter(parameters.varies, parameters.written), *changing_by_day(scenario))
        self._changing = frozenset({"t", *parameters.changing, *varying, *(one.name for one in scenario.interventions)})

    def replaced(self, expr: Expr, in_output: bool = False) -> Expr:
        """The expression, with a name in place of each changing share."""
        return rewrite(expr, lambda node: self._replaced_at(node, in_output))

    def used_by(self, expr: Expr) -> tuple[ChangingShare, ...]:
        """The shares that an expression needs, directly or through other shares."""
        needed = set(expr.names)
        for one in reversed(self.found):
            needed |= one.counts.names if one.name in needed else set()
        return tuple(one for one in self.found if one.name in needed)

    def _replaced_at(self, node: Expr, in_output: bool) -> Expr:
        if node.op == "where" and self._is_share(node.args[0]) and any(map(self._is_counted, node.args[1:])):
            test, *branches = node.args
            parts = (call("*", call(op, test, 0), branch) for op, branch in zip(("!=", "=="), branches, strict=True))
            return call("+", *(self._replaced_at(part, in_output) for part in parts))
        if node.op not in ("*", "/"):
            return node
        for counts, factor in (node.args, node.args[::-1])[: 2 if node.op == "*" else 1]:
            running = not any(map(self._tallies.counts_events, counts.names))
            if self._is_share(factor) and self._is_counted(counts) and not (running and in_output):
                share = factor if node.op == "*" else call("/", 1, factor)
                key = tagged("share", str(len(self.found)))
                self.found.append(ChangingShare(key, share, counts, running, in_output))
                return call("*", name(key), counts)
        return node

    def _has_events(self, expr: Expr) -> bool:
        return any(self._tallies.counts_events(key) or self._tallies.is_running(key) for key in expr.names)

    def _is_share(self, expr: Expr) -> bool:
        return not expr.names.isdisjoint(self._changing) and not self._has_events(expr)

    def _is_counted(self, expr: Expr) -> bool:
        totals = any(without_index(untagged(key)[1]) in self._totals for key in expr.names)
        return self._has_events(expr) or (totals and not self._is_share(expr))
