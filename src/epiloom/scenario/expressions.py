"""Expression trees, and their evaluation on NumPy arrays. A tree holds only numbers, names and known operations."""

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
    """A node of an expression tree: the operation `op` on `args`, or a leaf with a `value`.

    A leaf is a "name", a "number" that the user wrote, a "literal" that the program made, or a table of "data". A
    number is passed to compiled code as data, so changing it needs no new compilation. `names` has every name in the
    tree. Nodes are compared by identity.
    """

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


# A placeholder for a value that could not be read, so that nothing computed from it is reported as a second error.
UNREAD = number(1)


def name(text: str) -> Expr:
    return Expr("name", value=text)


def call(op: str, *args: Expr | float) -> Expr:
    """Return the node for an operation. An argument that is a plain number becomes a literal."""
    return Expr(op, tuple(arg if isinstance(arg, Expr) else Expr("literal", value=float(arg)) for arg in args))


def fold(op: str, terms: list[Expr], empty: float = 0.0) -> Expr:
    """Join terms with an associative operation, in a balanced tree. With no terms, the result is the number `empty`."""
    if len(terms) < 2:
        return terms[0] if terms else number(empty)
    half = (len(terms) + 1) // 2
    return call(op, fold(op, terms[:half]), fold(op, terms[half:]))


def tagged(tag: str, text: str) -> str:
    """Return the internal name that stands for a call such as `total(I)` or `cumulative(infection)`."""
    return f"{tag}{_MARK}{text}"


# Names that the driver supplies: the day of the last knot of any series, and the number of each place.
NOW, PLACE = tagged("calendar", "now"), tagged("calendar", "place")
# A method that takes whole people through steps supplies their length in days. For any other it is 0.
STEP = tagged("calendar", "step")
# The hazard a day at which the last few leave a state that a `flow` empties. Without a bound, no solver could follow.
LAST_FEW = tagged("calendar", "last few")


def untagged(text: str) -> tuple[str, str]:
    """Split an internal name into its tag, which is empty for a plain name, and the name itself."""
    tag, _, plain = text.rpartition(_MARK)
    return tag, plain


def spelled(text: str) -> str:
    """Return an internal name as the user writes it, such as `total(I)`."""
    tag, plain = untagged(text)
    return f"{tag.split()[0]}({plain})" if tag else plain


def walk(expr: Expr) -> Iterator[Expr]:
    """Yield each node of a tree once, even if it is shared by several parents."""
    seen, pending = {expr}, [expr]
    while pending:
        yield (node := pending.pop())
        pending += [arg for arg in dict.fromkeys(node.args) if arg not in seen]
        seen.update(node.args)


def rewrite(expr: Expr, change: Callable[[Expr], Expr], seen: dict[Expr, Expr] | None = None) -> Expr:
    """Return the tree with `change` applied to each node, from the leaves up. A shared node stays shared."""
    seen = {} if seen is None else seen
    if expr not in seen:
        args = tuple([rewrite(arg, change, seen) for arg in expr.args])
        seen[expr] = change(expr if args == expr.args else Expr(expr.op, args, expr.value))
    return seen[expr]


def substitute(expr: Expr, by: Mapping[str, Expr]) -> Expr:
    """Return the tree with each name that is a key of `by` replaced by its expression."""
    if by.keys().isdisjoint(expr.names):
        return expr
    return rewrite(expr, lambda node: by.get(node.value, node) if node.op == "name" else node)


def _as_float(test: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a NumPy comparison so that it gives 1.0 or 0.0."""
    return lambda *args: test(*args) * 1.0


def _by_group(*values: Any) -> Any:
    return np.concatenate(np.broadcast_arrays(*map(np.atleast_1d, values)), axis=-1)


def _by_place(place: Any, *values: Any) -> Any:
    if all(np.ndim(value) == 0 for value in values):
        return np.array(values)[np.asarray(place).astype(np.intp)]
    place, *arrays = np.broadcast_arrays(place, *values)
    found = np.empty(place.shape, np.result_type(*{array.dtype for array in arrays}))
    for index, array in enumerate(arrays):
        np.copyto(found, array, where=place == index)
    return found


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    # A division by a count of people: where nobody is present, it gives 0.
    "share": lambda top, bottom: np.where(bottom == 0, 0.0, np.divide(top, bottom)),
    "**": np.power,
    "negative": np.negative,
    "<": _as_float(np.less),
    "<=": _as_float(np.less_equal),
    ">": _as_float(np.greater),
    ">=": _as_float(np.greater_equal),
    "==": _as_float(np.equal),
    "!=": _as_float(np.not_equal),
    "and": _as_float(np.logical_and),
    "or": _as_float(np.logical_or),
    "not": _as_float(np.logical_not),
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "log10": np.log10,
    "tanh": np.tanh,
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
    # The number of the place, and then a value for each place.
    "places": _by_place,
    # A table of a series, the day and the column: see `series.Lookup`.
    "lookup": lambda table, now, column: table(now, column),
}


def evaluate(
    expr: Expr, lookup: Callable[[str], Any], operations: Mapping[str, Callable[..., Any]] = OPERATIONS
) -> Any:
    """Return the value of an expression, where `lookup` gives the value of each name.

    An invalid operation, such as a division by zero, gives NaN or infinity with no warning: the caller must check.
    """
    if not expr.args:
        return lookup(expr.value) if expr.op == "name" else expr.value
    with np.errstate(all="ignore"):
        return _value(expr, lookup, operations, {})


# As a closure it would refer to itself, and hold on to the arrays in `known` until garbage collection.
def _value(
    node: Expr, lookup: Callable[[str], Any], operations: Mapping[str, Callable[..., Any]], known: dict[Expr, Any]
) -> Any:
    if not node.args:
        return lookup(node.value) if node.op == "name" else node.value
    if node not in known:
        known[node] = operations[node.op](*[_value(arg, lookup, operations, known) for arg in node.args])
    return known[node]
