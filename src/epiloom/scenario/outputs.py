"""Reading [outputs]."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from epiloom.errors import InputError
from epiloom.scenario.disease import in_order
from epiloom.scenario.expressions import MAX_DEPTH, UNREAD, Expr, substitute, tagged
from epiloom.scenario.names import Names
from epiloom.scenario.nodes import Frozen
from epiloom.scenario.reading import Table, counts_of
from epiloom.scenario.types import Model

MAX_OUTPUTS = 2000


def running_totals(model: Model, switches: Collection[str]) -> list[str]:
    """The names `cumulative(X)`, for each named transition and intervention X."""
    return [tagged("cumulative", key) for key in (*model.named, *switches)]


def read_outputs(
    table: Table, names: Names, model: Model, switches: Collection[str]
) -> tuple[Mapping[str, Expr], dict[str, Expr]]:
    """Each output in terms of the other kinds of column, and those that a morning's condition can use."""
    if len(list(table)) > MAX_OUTPUTS:
        raise InputError(f"[outputs] has more than the limit of {MAX_OUTPUTS:,}.", table.origin())
    known = {*counts_of(model.states), *running_totals(model, switches), *model.named, "t", *switches, *table}
    written = {
        key: table.bound(key, table.raw(key), known) for key in table if names.claim(table, None, key, "an output")
    }
    outputs: dict[str, Expr] = {}
    in_conditions: dict[str, Expr] = {}
    for key, expr in in_order(table, written).items():
        outputs[key] = substitute(expr, outputs)
        if outputs[key].depth > MAX_DEPTH:
            table.refuse(key, f"is deeper, with the outputs that it uses, than the limit of {MAX_DEPTH} operations.")
            outputs[key] = UNREAD
        if key in table.failed:
            in_conditions[key] = UNREAD
        elif outputs[key].names.isdisjoint(switches):
            in_conditions[key] = substitute(table.bound(key, table.peek(key), known, unchanged=True), in_conditions)
    return Frozen({key: outputs[key] for key in table if key in outputs}), in_conditions
