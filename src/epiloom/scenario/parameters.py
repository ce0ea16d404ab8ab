"""Parameters, what interventions do to them, and their values for a batch of runs.

Every meaning of `set` and `scale` is here, as expressions. A parameter that stays put between two interventions
keeps its name and is data. One that follows time, place or people is written out where it is used.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from epiloom.scenario.expressions import (
    MAX_DEPTH,
    OPERATIONS,
    UNREAD,
    Expr,
    call,
    evaluate,
    fold,
    name,
    rewrite,
    substitute,
    tagged,
    untagged,
    walk,
)
from epiloom.scenario.nodes import Frozen


@dataclass(frozen=True)
class Change:
    """What intervention number `by` does to one parameter."""

    by: int
    how: str  # "set" or "scale"
    parameter: str
    value: Expr


def switch(intervention: int) -> str:
    """The name that is 1 where an intervention is in force, and 0 elsewhere."""
    return tagged("switch", str(intervention))


def _unchanged(parameter: str) -> str:
    return tagged("unchanged", parameter)


def _own(parameter: str) -> str:
    return tagged("own", parameter)


def _latest(sets: Sequence[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
    """Whether any `set` is in force, and the value of the last that is. By halves, as there may be one a day."""
    if len(sets) == 1:
        return sets[0]
    (early, first), (late, second) = _latest(sets[: len(sets) // 2]), _latest(sets[len(sets) // 2 :])
    return call("or", early, late), call("where", late, second, first)


class Parameters:
    """`written` must be free of cycles. `counts` are the names that count people; `varying` the others that vary."""

    def __init__(
        self, written: Mapping[str, Expr], changes: Sequence[Change], counts: Collection[str], varying: Collection[str]
    ) -> None:
        order = TopologicalSorter({key: sorted(expr.names & written.keys()) for key, expr in written.items()})
        self.written: Mapping[str, Expr] = Frozen({key: written[key] for key in order.static_order()})
        self._counts = frozenset(counts)
        self._varying = self._counts | frozenset(varying)
        # The parameters that some intervention reaches, directly or through others.
        self.changing = self.dependents(change.parameter for change in changes)
        self._to_unchanged = {key: name(_unchanged(key)) for key in self.changing}
        self._steady: dict[str, Expr] = {}
        self._inlined: dict[str, Expr] = {}
        self._by_group: set[str] = set()
        # Those that cannot be written out where they are used, for the reader to refuse.
        self.too_deep: list[str] = []
        for key, expr in self.written.items():
            self._define(_unchanged(key) if key in self.changing else key, substitute(expr, self._to_unchanged))
        for key, expr in self.written.items():
            if key in self.changing:
                self._define(_own(key), expr)
                self._define(key, self._in_force(key, changes))

    def _in_force(self, key: str, changes: Sequence[Change]) -> Expr:
        """A parameter under its interventions: the last `set` in force, times every `scale` in force."""
        sets, scales = (
            [
                (name(switch(c.by)), substitute(c.value, self._to_unchanged))
                for c in changes
                if c.parameter == key and c.how == how
            ]
            for how in ("set", "scale")
        )
        value = call("where", *_latest(sets), name(_own(key))) if sets else name(_own(key))
        return fold("*", [value, *(call("where", on, factor, 1) for on, factor in scales)])

    def _define(self, key: str, expr: Expr) -> None:
        expr = self.bind(expr)
        if expr.depth > MAX_DEPTH:
            self.too_deep.append(untagged(key)[1])
            expr = UNREAD
        (self._steady if expr.names.isdisjoint(self._varying) else self._inlined)[key] = expr
        if self.by_group(expr):
            self._by_group.add(key)

    def bind(self, expr: Expr, unchanged: bool = False) -> Expr:
        """The form that engines take. With `unchanged`, it reads parameters as no intervention had touched them."""

        def guarded(node: Expr) -> Expr:
            if node.op == "/" and not node.args[1].names.isdisjoint(self._counts):
                return Expr("share", node.args)
            return node

        expr = substitute(substitute(expr, self._to_unchanged) if unchanged else expr, self._inlined)
        return expr if expr.names.isdisjoint(self._counts) else rewrite(expr, guarded)

    def by_group(self, expr: Expr) -> bool:
        """Whether a bound expression reads a list by age group."""
        return any(node.op == "groups" for node in walk(expr)) or not expr.names.isdisjoint(self._by_group)

    def varies(self, parameter: str) -> bool:
        """Whether, as written, it follows time, place or people."""
        return (_unchanged(parameter) if parameter in self.changing else parameter) in self._inlined

    def dependents(self, parameters: Iterable[str]) -> frozenset[str]:
        """These parameters, and all that are worked out from them."""
        reached = set(parameters) & self.written.keys()
        for key, expr in self.written.items():
            if not expr.names.isdisjoint(reached):
                reached.add(key)
        return frozenset(reached)

    def interventions_behind(self, exprs: Iterable[Expr]) -> list[int]:
        """The numbers of the interventions that can change the value of some bound expressions."""
        reached = list(frozenset[str]().union(*(expr.names for expr in exprs)))
        for key in reached:
            reached += self._steady[key].names.difference(reached) if key in self._steady else ()
        return sorted(int(plain) for tag, plain in map(untagged, reached) if tag == "switch")

    def used_by(self, expr: Expr) -> list[str]:
        """The parameters that a bound expression names."""
        return sorted({untagged(key)[1] for key in expr.names} & self.written.keys())


class Values:
    """Parameter values while the interventions in force stay the same.

    `given` replaces written values, with an array for a batch. `switches` says where each intervention is in force.
    Arrays broadcast against (run, place, age group).
    """

    def __init__(
        self,
        parameters: Parameters,
        given: Mapping[str, Any] | None = None,
        switches: Sequence[Any] = (),
        age: Any = None,
        operations: Mapping[str, Callable[..., Any]] = OPERATIONS,
    ) -> None:
        self.parameters, self.given, self.switches, self.age = parameters, given or {}, switches, age
        self.operations = operations
        self._known: dict[str, Any] = {switch(index): on for index, on in enumerate(switches)}
        if age is not None:
            self._known["age"] = age
        for key, value in self.given.items():
            for alias in (_unchanged(key), _own(key)) if key in parameters.changing else (key,):
                self._known[alias] = value

    def under(self, switches: Sequence[Any]) -> Values:
        return Values(self.parameters, self.given, switches, self.age, self.operations)

    def regrouped(self, age: np.ndarray, groups: np.ndarray) -> Values:
        """The same values with cohorts along the last axis, each of a given age and in a given age group."""
        operations = {**self.operations, "groups": lambda *values: OPERATIONS["groups"](*values)[..., groups]}
        return Values(self.parameters, self.given, self.switches, age, operations)

    def replacing(self, given: Mapping[str, Any]) -> Values:
        """The same values, but for some parameters and those that are worked out from them."""
        return Values(self.parameters, {**self.given, **given}, self.switches, self.age, self.operations)

    def of_runs(self, runs: Any) -> Values:
        """The values of some runs of the batch, given as a list or an array of their places in it."""

        def some(value: Any) -> Any:
            return value[runs] if np.ndim(value) == 3 and len(value) > 1 else value

        given = {key: some(value) for key, value in self.given.items()}
        return Values(self.parameters, given, list(map(some, self.switches)), self.age, self.operations)

    def of_run(self, run: int) -> Values:
        return self.of_runs([run])

    def steady(self, expr: Expr) -> bool:
        """Whether these values are enough to work out a bound expression."""
        return all(key in self._known or key not in self.parameters._varying for key in expr.names)

    def _lookup(self, key: str) -> Any:
        # A stack in place of recursion, as a chain of parameters may be long.
        steady, pending = self.parameters._steady, [key]
        while pending:
            top = pending[-1]
            if top in self._known:
                pending.pop()
            elif untagged(top)[0] == "switch":
                self._known[top] = 0.0
            elif missing := [other for other in steady[top].names if other not in self._known]:
                pending += missing
            else:
                self._known[top] = evaluate(steady[top], self._known.__getitem__, self.operations)
        return self._known[key]

    def __call__(self, expr: Expr, names: Mapping[str, Any] | None = None) -> Any:
        """The value of a bound expression: a number or an array. `names` supplies `t`, `x`, states and the like."""
        if not names:
            return evaluate(expr, self._lookup, self.operations)
        return evaluate(expr, lambda key: names[key] if key in names else self._lookup(key), self.operations)

    def table(
        self, exprs: Sequence[Expr], shape: tuple[int, ...], names: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        """An array over (expression, *shape), where `shape` is (runs, places, groups) or has 1 where nothing varies."""
        table = np.empty((len(exprs), *shape))
        for index, expr in enumerate(exprs):
            table[index] = self(expr, names)
        return table
