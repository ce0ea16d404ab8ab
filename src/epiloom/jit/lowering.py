"""Expressions to straight lines of Numba source.

Whatever does not vary inside a kernel, a user's plain numbers included, is lifted out as a constant and passed as data.
So the lines depend on the shape of a model alone: a new value or a new lockdown compiles nothing.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from epiloom.scenario.expressions import Expr, call, fold

_TEMPLATES = {
    **{op: f"{{0}} {op} {{1}}" for op in ("+", "-", "*", "/")},
    **{op: f"np.float64({{0}} {op} {{1}})" for op in ("<", "<=", ">", ">=", "==", "!=")},
    **{op: f"math.{op}({{0}})" for op in ("exp", "log", "log1p", "log10", "tanh", "sqrt", "sin", "cos")},
    "share": "select({1} == 0.0, 0.0, {0} / {1})",
    "**": "math.pow({0}, {1})",
    "negative": "-{0}",
    "and": "np.float64(({0} != 0.0) & ({1} != 0.0))",
    "or": "np.float64(({0} != 0.0) | ({1} != 0.0))",
    "not": "np.float64({0} == 0.0)",
    "abs": "math.fabs({0})",
    "floor": "np.floor({0})",
    "min": "select(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "max": "select(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "where": "select({0} != 0.0, {1}, {2})",
}
# A source that holds lowered lines starts with this.
IMPORTS = "from epiloom.jit.intrinsics import multiply_add, select"


@dataclass(frozen=True)
class Program:
    """With `i0`, `i1`... set to the inputs and `c0`, `c1`... to the constants, `lines` work out `results`."""

    inputs: tuple[str, ...]
    constants: tuple[Expr, ...]
    lines: tuple[str, ...]
    results: tuple[str, ...]  # the variable, or the literal, that holds each expression


def chosen_by_masks(node: Expr, varying: Collection[str]) -> Expr:
    """A table by place in which some entries vary, as a sum of terms that constants switch on in their own place."""
    place, *entries = node.args
    moving = [entry for entry in dict.fromkeys(entries) if not entry.names.isdisjoint(varying)]
    masks = (call("places", place, *(float(entry is one) for entry in entries)) for one in moving)
    steady = call("places", place, *(entry if entry.names.isdisjoint(varying) else 0 for entry in entries))
    return fold("+", [steady, *(call("where", mask, one, 0) for mask, one in zip(masks, moving, strict=True))])


def lower(exprs: Sequence[Expr], varying: Collection[str]) -> Program:
    """`varying` are the names that change inside the kernel. All values are float64, and truth is 1 or 0."""
    inputs: dict[str, str] = {}
    constants: dict[int, tuple[str, Expr]] = {}
    statements: dict[str, str] = {}
    done: dict[Expr, str] = {}
    forms: dict[object, int] = {}
    numbered: dict[Expr, int] = {}

    def form(node: Expr) -> int:
        """The same number for constants that are written alike. Two of a user's numbers are never alike."""
        if node not in numbered:
            alike = node if node.op in ("number", "data") else (node.op, node.value, *map(form, node.args))
            numbered[node] = forms.setdefault(alike, len(forms))
        return numbered[node]

    def variable(node: Expr) -> str:
        if node.op == "literal":
            return f"({node.value!r})"
        if node.names.isdisjoint(varying):
            return constants.setdefault(form(node), (f"c{len(constants)}", node))[0]
        if node.op == "name":
            return inputs.setdefault(node.value, f"i{len(inputs)}")
        if node not in done and node.op == "places":
            done[node] = variable(chosen_by_masks(node, varying))
        if node not in done:
            if node.op == "**" and node.args[1].value in (2.0, 3.0, 4.0):  # a product vectorises, and pow does not
                text = " * ".join([variable(node.args[0])] * int(node.args[1].value))
            else:
                text = _TEMPLATES[node.op].format(*map(variable, node.args))
            done[node] = statements.setdefault(text, f"v{len(statements)}")
        return done[node]

    results = tuple(map(variable, exprs))
    lines = tuple(f"{target} = {text}" for text, target in statements.items())
    return Program(tuple(inputs), tuple(node for _, node in constants.values()), lines, results)
