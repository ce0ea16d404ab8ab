"""Absorbing states: telling from its form that a rate is 0, so that a run which is over is not stepped."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from epiloom.model.transitions import TransitionTable
from epiloom.scenario.expressions import OPERATIONS, Expr, untagged
from epiloom.scenario.parameters import Values


def follows_interventions(names: Collection[str], values: Values) -> bool:
    """Whether an intervention, a series or a random walk can change the value of any of these names."""
    moving = values.parameters.changing | values.parameters.drifting
    return any(tag in ("switch", "calendar", "walk") or key in moving for tag, key in map(untagged, names))


def may_change(table: TransitionTable, present: np.ndarray, values: Values) -> bool:
    """Whether anybody can ever change state or arrive, while only the states marked `present` have people."""
    absent = {key for key in table.counts if not present[table.members(key)].any()}
    flows = (flow for flow in table.flows if flow.source is None or present[flow.source])
    return any(present[e.source] for e in table.exits) or not all(vanishes(f.hazard, absent, values) for f in flows)


def vanishes(expr: Expr, absent: Collection[str], values: Values) -> bool:
    """Whether an expression is sure to be 0 while the names in `absent` are, at any time, under any intervention."""
    known: dict[Expr, Any] = {}

    def value(node: Expr) -> Any:
        """None where it cannot be told."""
        if node.op == "name" and node.value in absent:
            return 0.0
        if not node.args:
            return values(node) if values.steady(node) and not follows_interventions(node.names, values) else None
        if node not in known:
            known[node] = _partly(node.op, [value(arg) for arg in node.args])
        return known[node]

    with np.errstate(all="ignore"):
        return _zero(value(expr))


def _zero(value: Any) -> bool:
    return value is not None and not np.any(value)


def _partly(op: str, args: list[Any]) -> Any:
    """The value of an operation of which some arguments are unknown (None), or None if it cannot be told."""
    if all(arg is not None for arg in args):
        return OPERATIONS[op](*args)
    if op == "**":
        return 1.0 if _zero(args[1]) or (args[0] is not None and np.all(args[0] == 1)) else None
    if op == "where":
        if args[0] is not None and (_zero(args[0]) or np.all(args[0])):
            return args[1 + _zero(args[0])]
        return 0.0 if _zero(args[1]) and _zero(args[2]) else None
    factors = args if op in ("*", "and", "share") else args[:1] if op == "/" else []
    return 0.0 if any(map(_zero, factors)) else None
