"""The key `flow`: from people a day, as a term of an equation gives them, to the rate of one person."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from epiloom.scenario.context import Context
from epiloom.scenario.counts import MET, PEERS, RESIDENT, SCOPE_TAGS, scoped
from epiloom.scenario.expressions import Expr, call, fold, name, number, rewrite, untagged


def divided_out(
    expr: Expr, is_factor: Callable[[str], bool], known: dict[Expr, Expr | None] | None = None
) -> Expr | None:
    """An expression over one of its factors, which is a name that passes the test, or None if it has no such factor."""
    known = {} if known is None else known
    if expr not in known:
        known[expr] = _quotient(expr, is_factor, lambda arg: divided_out(arg, is_factor, known))
    return known[expr]


def _quotient(expr: Expr, is_factor: Callable[[str], bool], inner: Callable[[Expr], Expr | None]) -> Expr | None:
    op, args = expr.op, expr.args
    if op == "name":
        return number(1) if is_factor(expr.value) else None
    if not args:
        return expr if op != "data" and expr.value == 0 else None
    if op == "*":
        for mine, other in (args, args[::-1]):
            if mine.names and (part := inner(mine)):
                return other if mine.op == "name" else call("*", part, other)
    if op == "**" and args[1].op == "number" and args[1].value >= 1 and (part := inner(args[0])):
        return call("*", part, call("**", args[0], number(args[1].value - 1)))
    # The operations that can be divided by dividing some of their arguments, and where those are.
    linear = {"/": (0, 1), "share": (0, 1), "negative": (0, 1), "+": (0, 2), "-": (0, 2), "where": (1, 3)}
    first, last = linear.get(op, (1, len(args)) if op == "places" else (0, 0))
    parts = [inner(arg) for arg in args[first:last]]
    return call(op, *args[:first], *filter(None, parts), *args[last:]) if parts and all(parts) else None


def of_residents(context: Context, expr: Expr) -> Expr:
    """A bound expression, with the residents of the place where it read the people met."""

    def plain(node: Expr) -> Expr:
        met = node.op == "name" and not untagged(node.value)[0] and context.parameters.reads_counts(node)
        return context.expander.leaf(scoped(RESIDENT, node.value)) if met else node

    return rewrite(expr, plain)


def shared_evenly(context: Context, flow: Expr, sources: Sequence[str]) -> Expr:
    """The rate of one person, when all those counted by `sources` share a flow between them.

    A flow that reads the people of a place, or differs by place, is that place's own. One that differs by age is that
    age group's own. Any other is for the whole world.
    """
    parameters = context.parameters
    counts = [key for key in flow.names if parameters.reads_counts(name(key))]
    scopes = {SCOPE_TAGS.index(untagged(key)[0]) for key in counts}
    local = bool(scopes & {MET, RESIDENT, PEERS} or flow.names & {"x", "y", *parameters.by_place})
    by_age = parameters.by_group(flow) or "age" in flow.names or max(scopes, default=MET) >= PEERS
    scope = context.expander.scope(by_age, local)
    return call("share", of_residents(context, flow), fold("+", [name(scoped(scope, key)) for key in sources]))
