"""The least and the most that an expression can be during a run, which tells whether an event is switched off."""

from __future__ import annotations

import math
from collections.abc import Mapping

from epiloom.scenario.expressions import Expr

Span = tuple[float, float]
ANY, FALSE, TRUE, EITHER = (-math.inf, math.inf), (0.0, 0.0), (1.0, 1.0), (0.0, 1.0)


def _truth(span: Span) -> Span:
    return FALSE if span == FALSE else TRUE if span[0] > 0 or span[1] < 0 else EITHER


def _product(first: Span, second: Span) -> Span:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def span(expr: Expr, known: Mapping[Expr, Span]) -> Span:
    """Bounds that always hold, from those of some parts. They need not be tight."""
    if expr in known:
        return known[expr]
    found = _applied(expr.op, [span(arg, known) for arg in expr.args])
    return found if found[0] <= found[1] else ANY


def _applied(op: str, args: list[Span]) -> Span:
    match op, args:
        case "negative", [(low, high)]:
            return -high, -low
        case "+", [a, b]:
            return a[0] + b[0], a[1] + b[1]
        case "-", [a, b]:
            return a[0] - b[1], a[1] - b[0]
        case "*", [a, b]:
            return _product(a, b)
        case "/", [a, b] if b[0] > 0 or b[1] < 0:
            return _product(a, (1 / b[1], 1 / b[0]))
        case "/", [a, _] if a == FALSE:
            return a
        case ">" | ">=", [a, b]:
            return _applied(op.replace(">", "<"), [b, a])
        case "<", [a, b]:
            return float(a[1] < b[0]), float(a[0] < b[1])
        case "<=", [a, b]:
            return float(a[1] <= b[0]), float(a[0] <= b[1])
        case "==", [a, b]:
            return float(a[0] == a[1] == b[0] == b[1]), float(a[0] <= b[1] and b[0] <= a[1])
        case "!=", _:
            return _applied("not", [_applied("==", args)])
        case "not", [a]:
            return _applied("-", [TRUE, _truth(a)])
        case "and" | "or", _:
            lows, highs = zip(*map(_truth, args), strict=True)
            return (min(lows), min(highs)) if op == "and" else (max(lows), max(highs))
        case "where", [test, a, b]:
            return {TRUE: a, FALSE: b}.get(_truth(test), (min(a[0], b[0]), max(a[1], b[1])))
    return ANY
