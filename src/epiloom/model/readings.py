"""Working out an output or a condition from counts: for the whole world, for each place, or for each age group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiloom.scenario.expressions import Expr, rewrite, untagged, walk
from epiloom.scenario.parameters import Values

# The axes that are told apart. Counts are added up along the others.
Apart = frozenset[str]
WORLD, BY_PLACE, BY_AGE = frozenset[str](), frozenset({"place"}), frozenset({"age"})


def added_up(counts: Any, apart: Apart) -> Any:
    """Sum an array over (..., place, age group) along the axes that are not `apart`, each of which keeps a length 1."""
    axes = tuple(axis for axis, key in ((-2, "place"), (-1, "age")) if key not in apart and counts.shape[axis] > 1)
    return counts.sum(axis=axes, keepdims=True) if axes else counts


@dataclass
class Readings:
    """The counts of one morning, or of many rows.

    `column(name, cumulative, by_place)` gives a state, N, a named transition or an intervention over (..., run, place,
    age group), or None for any other name. `shape` is the number of places and of age groups.
    """

    column: Callable[[str, bool, bool], Any]
    day: Any
    shape: tuple[int, int]
    _known: dict[tuple[str, Apart], Any] = field(default_factory=dict)

    def _count(self, key: str, apart: Apart) -> Any:
        tag, plain = untagged(key)
        apart = {"total": WORLD, "here": apart - BY_AGE}.get(tag, apart)
        if (key, apart) not in self._known:
            is_count = tag in ("", "total", "here", "cumulative")
            found = self.column(plain, tag == "cumulative", "place" in apart) if is_count else None
            self._known[key, apart] = None if found is None else 1.0 * added_up(found, apart)
        return self._known[key, apart]

    def __call__(self, expr: Expr, apart: Apart, values: Callable[[Apart], Values]) -> Any:
        """The value of a bound expression. `values` gives the parameters for one place, or for the world."""
        sums = {}
        for node in (node for node in walk(expr) if node.op == "summed"):
            groups = np.array(self(node.args[0], finer := apart | node.value, values), ndmin=3)
            shape = [size if key in finer else 1 for key, size in zip(("place", "age"), self.shape, strict=True)]
            sums[node] = Expr("literal", value=added_up(np.broadcast_to(groups, (*groups.shape[:-2], *shape)), apart))
        expr = rewrite(expr, lambda node: node, sums) if sums else expr
        counts = {key: count for key in expr.names if (count := self._count(key, apart)) is not None}
        return values(apart)(expr, counts | {"t": self.day})
