"""Parameters that follow a series of values through time.

A series changes at its knots alone. These are in the driver's calendar, which tells the parameters the day of the last
one under the name NOW. Between two knots a series is therefore a number, or a straight line in `t`, and no engine needs
to know more.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.errors import Origin
from epiloom.scenario.expressions import NOW, Expr, call, fold, name

MAX_KNOTS = 100_000
# The knots, times the places and age groups of a file or the expressions of a list.
MAX_VALUES = 10_000_000


@dataclass(frozen=True, eq=False)
class Knots:
    """The rising `days` on which a series takes a new value. With a `period`, they come again."""

    days: np.ndarray
    period: float | None
    origin: Origin
    # For a series from a file: the first day of its rows and the day after their last, each with the file's name.
    begins: tuple[float, str] = (-np.inf, "")
    ends: tuple[float, str] = (np.inf, "")

    def between(self, first: float, last: float) -> np.ndarray:
        """The knots from one day to another."""
        days = self.days
        if self.period:
            rounds = np.arange((first - days[0]) // self.period, (last - days[0]) // self.period + 1)
            days = np.round(days + self.period * rounds[:, None], 10).ravel()
        return days[(days >= first) & (days <= last)]

    def locate(self, now: Any) -> tuple[Any, Any]:
        """The number of the last knot by a day, or -1 before the first, and the day on which it fell."""
        now = np.asarray(now) + 1e-9
        shift = self.period * ((now - self.days[0]) // self.period) if self.period else 0.0
        index = self.days.searchsorted(now - shift, "right") - 1
        return index, self.days[np.maximum(index, 0)] + shift


@dataclass(frozen=True, eq=False)
class Lookup:
    """A table over (knot, column), with one more row, the last, for the time before the first knot.

    With no `rows`, it gives the day of the last knot.
    """

    knots: Knots
    rows: np.ndarray | None

    def __call__(self, now: Any, column: Any) -> Any:
        index, day = self.knots.locate(now)
        return day if self.rows is None else self.rows[index, np.asarray(column).astype(np.intp)]


def series(knots: Knots, values: np.ndarray, linear: bool, column: Expr | float = 0) -> Expr:
    """The expression of a series of numbers, over (knot, column). `column` picks one, as the place or the age does."""

    def looked_up(rows: np.ndarray | None) -> Expr:
        return call("lookup", Expr("data", value=Lookup(knots, rows)), name(NOW), column)

    level = looked_up(np.vstack([values, values[:1]]))
    if not linear:
        return level
    following = np.append(knots.days[1:], knots.days[0] + (knots.period or np.inf))
    slopes = (np.roll(values, -1, axis=0) - values) / (following - knots.days)[:, None]
    line = call(
        "+", level, call("*", looked_up(np.vstack([slopes, 0 * slopes[:1]])), call("-", name("t"), looked_up(None)))
    )
    # Rounding must not take a line that ends at 0 below it.
    ends = [looked_up(np.vstack([end(values, np.roll(values, -1, 0)), values[:1]])) for end in (np.minimum, np.maximum)]
    return call("min", call("max", line, ends[0]), ends[1])


def series_of(knots: Knots, values: Sequence[Expr], linear: bool) -> Expr:
    """A series whose values may be expressions. Each is multiplied by a series that is 1 on its knots, and else 0."""
    numbers = np.array([[value.value if value.op == "number" else 0.0] for value in values])
    terms = [series(knots, numbers, linear)]
    ranks = {expr: rank for rank, expr in enumerate(dict.fromkeys(value for value in values if value.op != "number"))}
    which = np.array([[ranks.get(value, -1)] for value in values])
    terms += [call("*", expr, series(knots, 1.0 * (which == rank), linear)) for expr, rank in ranks.items()]
    return fold("+", terms)
