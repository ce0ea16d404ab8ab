"""Interval arithmetic: bounds that an expression cannot leave, whatever happens during a run."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from epiloom.scenario.expressions import OPERATIONS, Expr, untagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.strata import without_index
from epiloom.scenario.types import Scenario

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Interval(NamedTuple):
    low: float
    high: float


ANYTHING, EITHER, FALSE, TRUE = Interval(-math.inf, math.inf), Interval(0, 1), Interval(0, 0), Interval(1, 1)


class IntervalArithmetic:
    """Bounds on bound expressions. `ranges` has those of some names, and `unknown` parameters may be anything.

    Intervals alone would forget that I is a part of N. So sums of counts are also followed exactly, by their values in
    a few extreme populations, of one person each: `extremes` has each count's value in them, and `people` is the most
    that there can be.
    """

    def __init__(
        self, scenario: Scenario, values: Values, unknown: Collection[str], ranges: Mapping[str, Interval]
    ) -> None:
        self.values, self.unknown, self.ranges = values, unknown, ranges
        self._counts = {*(column.name for column in scenario.model.columns), "N"}
        self.extremes: Mapping[str, np.ndarray] = {}
        self.people = math.inf
        self.changing = values.parameters.changing  # those that an intervention may make anything
        self._known: dict[Expr, Interval] = {}
        self._sums: dict[Expr, np.ndarray | None] = {}

    def bounds(self, node: Expr) -> Interval:
        if node not in self._known:
            with np.errstate(all="ignore"):
                low, high = self._bounds(node)
            self._known[node] = ANYTHING if math.isnan(low) or math.isnan(high) else Interval(float(low), float(high))
        return self._known[node]

    def _bounds(self, node: Expr) -> Interval:
        if (values := self.as_sum(node)) is not None:
            return self._of_sum(values)
        if node.op in ("lookup", "summed"):
            return ANYTHING
        if not node.args:
            return self._of_name(node) if node.op == "name" else Interval(node.value, node.value)
        if (share := self.as_share(node)) is not None:
            return share
        if node.op in COMPARISONS:
            left, right = map(self.as_sum, node.args)
            if left is not None and right is not None:
                return compare(node.op, self._of_sum(left - right), FALSE)
        return _operate(node.op, [self.bounds(arg) for arg in node.args])

    def _of_name(self, node: Expr) -> Interval:
        tag, plain = untagged(node.value)
        if node.value in self.ranges:
            return self.ranges[node.value]
        if plain in self._counts or without_index(plain) in self._counts:
            return Interval(0, math.inf)
        if tag == "switch":
            return EITHER
        changed = plain in self.changing and tag != "unchanged"
        if changed or plain in self.unknown or plain not in self.values.parameters.written:
            return ANYTHING
        value = self.values(node)
        return Interval(np.min(value), np.max(value))

    def _of_sum(self, values: np.ndarray) -> Interval:
        return _product(Interval(min(values.min(), 0), max(values.max(), 0)), Interval(0, self.people))

    def as_sum(self, node: Expr) -> np.ndarray | None:
        """For a sum of multiples of counts, its value in each extreme population. Else None."""
        if node.names.isdisjoint(self.extremes):
            return None
        if node not in self._sums:
            self._sums[node] = self.extremes[node.value] if node.op == "name" else self._combined(node)
        return self._sums[node]

    def _combined(self, node: Expr) -> np.ndarray | None:
        sums = [self.as_sum(arg) for arg in node.args]
        if node.op in ("+", "-", "negative") and all(part is not None for part in sums):
            return OPERATIONS[node.op](*sums)
        for side in (0, 1) if node.op == "*" else (0,) if node.op == "/" else ():
            low, high = self.bounds(node.args[1 - side])
            if sums[side] is not None and low == high != 0:
                return OPERATIONS[node.op](sums[side], low)
        return None

    def as_share(self, node: Expr) -> Interval | None:
        """For one sum of counts over another, such as I / N, its bounds. Else None."""
        top, bottom = map(self.as_sum, node.args) if node.op == "share" else (None, None)
        if top is None or bottom is None or bottom.min() < 0:
            return None
        ratios = np.where(top == 0, 0, top / bottom)
        return Interval(min(ratios.min(), 0), max(ratios.max(), 0))


def truth(value: Interval) -> Interval:
    """TRUE if a value is never 0, FALSE if it always is, and else EITHER."""
    return FALSE if value == FALSE else TRUE if value.low > 0 or value.high < 0 else EITHER


def compare(op: str, left: Interval, right: Interval) -> Interval:
    """Whether a comparison holds: TRUE, FALSE or EITHER."""
    if op in (">", ">="):
        return compare(op.replace(">", "<"), right, left)
    if op in ("<", "<="):
        return Interval(OPERATIONS[op](left.high, right.low), OPERATIONS[op](left.low, right.high))
    apart, same = left.high < right.low or right.high < left.low, len({*left, *right}) == 1
    return Interval(same, not apart) if op == "==" else Interval(apart, not same)


def _product(left: Interval, right: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return Interval(min(corners), max(corners))


def _operate(op: str, args: list[Interval]) -> Interval:
    first, last = args[0], args[-1]
    if op in COMPARISONS:
        return compare(op, first, last)
    if op not in ("groups", "places") and all(low == high for low, high in args):
        value = float(OPERATIONS[op](*(np.float64(low) for low, _ in args)))
        return Interval(value, value)
    if op in ("+", "min", "max", "exp", "sqrt", "log", "log10", "tanh", "floor"):  # they never fall
        return Interval(*(OPERATIONS[op](*ends) for ends in zip(*args, strict=True)))
    if op in ("and", "or"):
        return _operate("min" if op == "and" else "max", list(map(truth, args)))
    match op:
        case "-":
            return Interval(first.low - last.high, first.high - last.low)
        case "negative":
            return Interval(-first.high, -first.low)
        case "not":
            return _operate("-", [TRUE, truth(first)])
        case "*":
            return _product(first, last)
        case "/" | "share" if last.low >= 0:
            least = 0.0 if op == "share" and last.low == 0 else np.divide(1, last.high)
            return _product(first, Interval(least, np.divide(1, last.low)))
        case "/" | "share" if first == FALSE:
            return FALSE
        case "**" if last == FALSE:
            return TRUE
        case "**" if first.low >= 0:
            corners = [np.power(base, float(power)) for base in first for power in last]
            return Interval(min(corners), max(corners))
        case "abs":
            return Interval(0, max(-first.low, first.high))
        case "sin" | "cos":
            return Interval(-1, 1)
        case "where" if truth(first) != EITHER:
            return args[1] if truth(first) == TRUE else last
        case "where" | "groups" | "places":
            taken = args[op != "groups" :]
            return Interval(min(low for low, _ in taken), max(high for _, high in taken))
    return ANYTHING
