"""Arithmetic as a tree, and its value on NumPy arrays. A tree holds numbers, names and known operations only."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Names that the program makes up hold this character, which no user's name can.
_MARK = "\x1f"
# Trees are walked by recursion, so their depth is bounded wherever one is built from a user's text.
MAX_DEPTH = 200


@dataclass(frozen=True, eq=False)
class Expr:
    """A leaf or an operation on `args`. A "number" is the user's and is data; a "literal" is the program's own."""

    op: str
    args: tuple[Expr, ...] = ()
    value: Any = None
    names: frozenset[str] = field(init=False, repr=False)
    depth: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        own = frozenset([self.value] if self.op == "name" else [])
        object.__setattr__(self, "names", own.union(*(arg.names for arg in self.args)))
        object.__setattr__(self, "depth", 1 + max((arg.depth for arg in self.args), default=0))


def number(value: float) -> Expr:
    return Expr("number", value=float(value))


# Stands for a value that could not be read, so that nothing worked out from it is reported as a second fault.
UNREAD = number(1)


def name(text: str) -> Expr:
    return Expr("name", value=text)


def call(op: str, *args: Expr | float) -> Expr:
    return Expr(op, tuple(arg if isinstance(arg, Expr) else Expr("literal", value=float(arg)) for arg in args))


def fold(op: str, terms: list[Expr], empty: float = 0.0) -> Expr:
    """Join terms with an associative operation, in a tree of small depth."""
    if len(terms) < 2:
        return terms[0] if terms else number(empty)
    half = (len(terms) + 1) // 2
    return call(op, fold(op, terms[:half]), fold(op, terms[half:]))


def tagged(tag: str, text: str) -> str:
    """The name that stands for `total(I)`, `cumulative(infection)` and the like."""
    return f"{tag}{_MARK}{text}"


def untagged(text: str) -> tuple[str, str]:
    """The tag (empty for a plain name) and the name."""
    tag, _, plain = text.rpartition(_MARK)
    return tag, plain


def spelled(text: str) -> str:
    tag, plain = untagged(text)
    return f"{tag}({plain})" if tag else plain


def walk(expr: Expr) -> Iterator[Expr]:
    """Each node once, however often it is used."""
    seen, pending = {expr}, [expr]
    while pending:
        yield (node := pending.pop())
        pending += [arg for arg in dict.fromkeys(node.args) if arg not in seen]
        seen.update(node.args)


def rewrite(expr: Expr, change: Callable[[Expr], Expr], seen: dict[Expr, Expr] | None = None) -> Expr:
    """Apply `change` to each node from the leaves up. A node used twice stays one node."""
    seen = {} if seen is None else seen
    if expr not in seen:
        args = tuple([rewrite(arg, change, seen) for arg in expr.args])
        seen[expr] = change(expr if args == expr.args else Expr(expr.op, args))
    return seen[expr]


def substitute(expr: Expr, by: Mapping[str, Expr]) -> Expr:
    if by.keys().isdisjoint(expr.names):
        return expr
    return rewrite(expr, lambda node: by.get(node.value, node) if node.op == "name" else node)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args) * 1.0


def _by_group(*values: Any) -> Any:
    return np.concatenate(np.broadcast_arrays(*map(np.atleast_1d, values)), axis=-1)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    # A division by a count of people: where nobody is present, it gives 0.
    "share": lambda top, bottom: np.where(bottom == 0, 0.0, np.divide(top, bottom)),
    "**": np.power,
    "negative": np.negative,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    # A list with a value for each age group, along the last axis.
    "groups": _by_group,
}


def evaluate(
    expr: Expr, lookup: Callable[[str], Any], operations: Mapping[str, Callable[..., Any]] = OPERATIONS
) -> Any:
    """The value of an expression. Faults of arithmetic give NaN or infinity, for the caller to judge."""
    if not expr.args:
        return lookup(expr.value) if expr.op == "name" else expr.value
    with np.errstate(all="ignore"):
        return _value(expr, lookup, operations, {})


# As a closure it would refer to itself, and hold on to the arrays in `known` until the collector came.
def _value(
    node: Expr, lookup: Callable[[str], Any], operations: Mapping[str, Callable[..., Any]], known: dict[Expr, Any]
) -> Any:
    if not node.args:
        return lookup(node.value) if node.op == "name" else node.value
    if node not in known:
        known[node] = operations[node.op](*[_value(arg, lookup, operations, known) for arg in node.args])
    return known[node]
