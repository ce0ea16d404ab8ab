"""What `after` alone and `duration` mean: exits decided by the time spent in a state.

In a step that takes a stay from `before` to `days`, hazards act first. Of those still there, `TimedExit.leaving` go,
exit by exit in the order of the file.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.jit.flows import shares
from epiloom.scenario.expressions import Expr, rewrite
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Law, Model
from epiloom.scenario.validity import SLACK

# A law's tail is followed until this share is left. Those few keep the last hazard.
TAIL = 1e-7


@dataclass(frozen=True)
class TimedExit:
    source: int
    targets: tuple[tuple[int | None, Expr | None], ...]  # as in `flows.shares`
    column: int | None
    after: Expr | None
    law: Law | None
    transition: int  # its place in Model.transitions

    def survival(self, values: Values, days: Any, names: Mapping[str, Any] | None = None) -> Any:
        """The share that this exit alone leaves in the state after `days`, which broadcasts against the values."""
        if self.after is not None:
            return 1.0 * (days < values(self.after, names) - SLACK)
        return _law(self.law, values, names)[0](np.maximum(days, 0.0))

    def mean_survival(self, values: Values, start: Any, span: float, names: Mapping[str, Any] | None = None) -> Any:
        """`survival`, averaged over the stays from `start` to `start + span`."""
        if self.after is not None:
            return np.clip((values(self.after, names) - start) / span, 0.0, 1.0)
        survival, (nodes, weights) = _law(self.law, values, names)[0], np.polynomial.legendre.leggauss(4)
        return sum(
            w / 2 * survival(np.maximum(start + span * (1 + x) / 2, 0.0)) for x, w in zip(nodes, weights, strict=True)
        )

    def leaving(self, values: Values, before: Any, days: Any, names: Mapping[str, Any] | None = None) -> Any:
        """The probability to leave by `days`, for someone still there at `before`."""
        start, end = self.survival(values, before, names), self.survival(values, days, names)
        with np.errstate(all="ignore"):
            return np.where(start > 0, np.clip(1 - end / start, 0, 1), 1.0)

    def quantile(self, values: Values, left: Any, names: Mapping[str, Any] | None = None) -> Any:
        """The stay that a share `left` outlasts. With `left` uniform in (0, 1), it draws a stay."""
        if self.after is not None:
            return values(self.after, names) + 0 * left
        return _law(self.law, values, names)[1](left)


def _law(law: Law | None, values: Values, names: Mapping[str, Any] | None) -> tuple[Any, Any]:
    """The survival function and its inverse."""
    from scipy import special

    assert law is not None
    mean, spread = values(law.mean, names), values(law.sd, names) / values(law.mean, names)
    if law.dist == "gamma":
        shape, scale = spread**-2, mean * spread**2
        return lambda d: special.gammaincc(shape, d / scale), lambda q: special.gammainccinv(shape, q) * scale
    if law.dist == "lognormal":
        sigma = np.sqrt(np.log1p(spread**2))
        mu = np.log(mean) - sigma**2 / 2
        return (
            lambda d: special.ndtr((mu - np.log(np.maximum(d, 1e-300))) / sigma),
            lambda q: np.exp(mu - sigma * special.ndtri(q)),
        )
    # A Weibull law's spread falls as its shape grows, so the logarithm of the shape is found by halving.
    low, high = np.full_like(spread, -5.0), np.full_like(spread, 12.0)
    for _ in range(60):
        shape = np.exp(middle := (low + high) / 2)
        wider = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape) > np.log1p(spread**2)
        low, high = np.where(wider, middle, low), np.where(wider, high, middle)
    scale = mean / special.gamma(1 + 1 / shape)
    return (
        lambda d: np.exp(-np.exp(np.minimum(shape * np.log(np.maximum(d / scale, 1e-300)), 700))),
        lambda q: scale * (-np.log(q)) ** (1 / shape),
    )


def timed_exits(model: Model) -> list[TimedExit]:
    return [
        TimedExit(t.source, tuple(shares(t)), t.column, t.after, t.duration, index)
        for index, t in enumerate(model.transitions)
        if t.source is not None and not (t.rate or t.chance)
    ]


def reading_days(model: Model, state: int) -> list[Expr]:
    parts = (p for t in model.transitions if t.source == state for p in (t.rate, t.chance, *(s for _, s in t.targets)))
    return [part for part in parts if part and "days" in part.names]


def timed_states(model: Model) -> list[int]:
    """The states in which it matters how long someone has been there."""
    clocked = {t.source for t in model.transitions if t.after or t.duration}
    return [state for state in range(len(model.states)) if state in clocked or reading_days(model, state)]


def memory(model: Model, state: int, values: Values, names: Mapping[str, Any] | None = None) -> float:
    """The stay beyond which all people in a state behave alike, or are gone. Infinite when that cannot be told."""
    stays = [(e, float(np.max(e.quantile(values, TAIL, names)))) for e in timed_exits(model) if e.source == state]
    if fixed := [stay for timed, stay in stays if timed.after is not None]:
        return min(fixed)
    if stays:
        return min(stay for _, stay in stays)
    marks = [t.after for t in model.transitions if t.source == state and t.after]
    reading = reading_days(model, state)
    compared = marks_in(reading)
    if not all(values.steady(mark) for mark in compared):
        return math.inf
    marks += compared
    return max((float(np.max(values(mark, names))) + bool(reading) for mark in marks), default=0.0)


def marks_in(exprs: list[Expr]) -> list[Expr]:
    """The stays past which expressions stop changing: 5 for `days < 5` or `min(days, 5)`, and else `days` itself."""
    marks = [expr for expr in exprs if expr.op == "name"]

    def note(node: Expr) -> Expr:
        if clocks := [arg for arg in node.args if arg.op == "name" and arg.value == "days"]:
            others = [arg for arg in node.args if "days" not in arg.names]
            marks.append(others[0] if others and node.op in ("<", "<=", ">", ">=", "==", "!=", "min") else clocks[0])
        return node

    for expr in exprs:
        rewrite(expr, note)
    return marks
