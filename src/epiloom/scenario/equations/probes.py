"""Trying expressions on made-up populations, to learn their sign and on which states they depend.

The answers only choose among readings that all give the same equations, so a wrong guess changes no derivative.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from epiloom.scenario.expressions import OPERATIONS, Expr, evaluate, untagged
from epiloom.scenario.strata import without_index

_AT_RANDOM, _TIMES = 200, 4
# A parameter with no single number is taken for a share, and one of 0 for one that may be switched on.
_SOME, _NEARLY_NONE = 0.3, 1e-12
# With those that the parser keeps only in a tree as written.
WRITTEN_OPERATIONS: dict[str, Any] = OPERATIONS | {
    "/": OPERATIONS["share"],
    "%": np.mod,
    "ceil": np.ceil,
    "round": np.round,
    "over": lambda term: term,
}


class Probes:
    """Each value is an array over trials: populations at random, each state empty, and each state a little fuller.

    `outside` are the states that N leaves out, and `parameters` those that are a number or an expression.
    """

    def __init__(
        self, states: Sequence[str], outside: Collection[str], parameters: Mapping[str, Expr], days: float
    ) -> None:
        self.states, count, rng = list(states), len(states), np.random.default_rng(0)
        alone = np.repeat(np.eye(count), _TIMES, axis=1)
        crowds = np.hstack([10 ** rng.uniform(-3, 15, (count, _AT_RANDOM)), 1 + 1e15 * np.eye(count)])
        empty = (1 - alone) * np.tile(10.0 ** np.linspace(-2, 7, _TIMES), count) * rng.uniform(1, 2, alone.shape)
        people = np.hstack([crowds, empty, 1e-3 + 5e-4 * alone, np.full((count, _TIMES), 1e-3)])
        self._empty, self._fuller = crowds.shape[1], crowds.shape[1] + empty.shape[1]
        times = np.tile(np.linspace(0.03, 0.97, _TIMES), 2 * count + 1)
        self._values: dict[str, Any] = {"t": days * np.append(rng.random(self._empty), times)}
        self._reads = {"t": frozenset({"t"})}
        groups = {"N": [state for state in states if without_index(state) not in outside], "N[]": self.states}
        for state in states:
            for key in {state, without_index(state)}:
                groups.setdefault(key, []).append(state)
        for key, members in groups.items():
            self._values[key] = people[[self.states.index(state) for state in members]].sum(axis=0)
            self._reads[key] = frozenset(members)
        for key in ("N", "N[]"):  # whoever is added to a state takes the place of someone else
            self._values[key][self._fuller :] = 2e-3 * count
            self._reads[key] = frozenset({"N"})
        self._define({key: expr for key, expr in parameters.items() if key not in self._values})

    def _define(self, parameters: Mapping[str, Expr]) -> None:
        uses = {key: set(map(without_index, expr.names)) & parameters.keys() for key, expr in parameters.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError:  # the reader of the parameters refuses it
            return
        for key in order:
            value = evaluate(parameters[key], self._lookup, WRITTEN_OPERATIONS)
            self._values[key] = value if np.ndim(value) or value else _NEARLY_NONE
            self._reads[key] = self.reads(parameters[key])

    def _key(self, name: str) -> str:
        plain = untagged(name)[1]
        return plain if plain in self._values else "N[]" if plain.startswith("N[") else without_index(plain)

    def _lookup(self, name: str) -> Any:
        return self._values.get(self._key(name), _SOME)

    def __call__(self, expr: Expr) -> np.ndarray:
        return np.broadcast_to(evaluate(expr, self._lookup, WRITTEN_OPERATIONS), self._values["t"].shape)

    def reads(self, expr: Expr) -> frozenset[str]:
        """The states, `N` and `t` on which an expression depends, directly or through parameters."""
        return frozenset[str]().union(*(self._reads.get(self._key(name), ()) for name in expr.names))

    def vanishes(self, values: np.ndarray, state: str) -> bool:
        """Whether something is 0 while a state is empty."""
        first = self._empty + _TIMES * self.states.index(state)
        return not (np.abs(values[first : first + _TIMES]) > 0).any()

    def drivers(self, values: np.ndarray) -> set[str]:
        """The states that make something larger, where everyone is scarce and N stays the same."""
        rows = values[self._fuller :].reshape(-1, _TIMES)
        return {self.states[index] for index in np.flatnonzero((rows[:-1] > rows[-1]).any(axis=1))}
