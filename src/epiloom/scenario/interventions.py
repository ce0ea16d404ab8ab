"""Reading `[[interventions]]`: when each is in force, what it does to parameters, and whom it moves."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Collection, Mapping, Sequence

from epiloom.errors import hint
from epiloom.scenario.expressions import Expr, number, substitute
from epiloom.scenario.names import Names
from epiloom.scenario.parameters import Change, Values
from epiloom.scenario.reading import CLOCKS_AND_PLACES, Table, counts_of
from epiloom.scenario.types import Intervention, Transfer, World

MAX_INTERVENTIONS = 2000
# Among the broken names when the first date could not be read.
RUN_START = "run.start"


def read_changes(tables: Sequence[Table], parameters: Collection[str], names: Names) -> list[Change]:
    """Name each intervention and read its `set` and `scale`, on which the meaning of every parameter rests."""
    changes = []
    for index, table in enumerate(tables):
        name = table.text("name", f"intervention_{index + 1}")
        if names.claim(table, None, name, "an intervention", shared=True):
            table.label = f'[[interventions]] "{name}":'
        known = {*parameters, *counts_of(table.context.states), *CLOCKS_AND_PLACES}
        for how in ("set", "scale"):
            if how not in table:
                continue
            inner = table.table(how)
            for key in inner:
                value = inner.parsed(key, inner.raw(key))
                if key not in parameters and key not in table.context.broken:
                    advice = hint(
                        key,
                        parameters,
                        "To change an option of the world, write it as a parameter's name, and change that.",
                    )
                    inner.refuse(None, f'names "{key}", which is not a parameter.{advice}', at=key)
                elif value is not None and inner.knows(key, value, known) and key in parameters:
                    changes.append(Change(index, how, key, value))
    return changes


def read_intervention(
    table: Table, world: World | None, first_date: dt.date | None, named: Collection[str], outputs: Mapping[str, Expr]
) -> Intervention:
    """`outputs` are those that a condition or a move may use, as they stand before any intervention."""
    morning = {*counts_of(table.context.states), *named, *outputs, "t"}
    start, end = (_read_day(table, key, first_date) for key in ("start", "end"))
    values = Values(table.context.parameters)
    if start and end and not table.failed and values(end) < values(start):
        table.refuse("end", f"(day {values(end):g}) comes before its start (day {values(start):g}).")
    when, until = (
        substitute(table.bound(key, table.raw(key), morning, unchanged=True), outputs) if key in table else None
        for key in ("when", "until")
    )
    lasts = table.expression("lasts", low=0, unchanged=True) if "lasts" in table else None
    repeat = table.flag("repeat", True)
    local = table.choice("scope", ("global", "local"), "global") == "local"
    moves = tuple(_read_move(inner, world, morning, outputs) for inner in table.tables("move"))
    table.finish()
    name = str(table.resolved.get("name"))
    return Intervention(name, start, end, when, until, lasts, repeat, local, moves, table.origin())


def _read_day(table: Table, key: str, first_date: dt.date | None) -> Expr | None:
    """A `start` or an `end`, written as a day or as a date, in days from the start of the run."""
    if key not in table:
        return None
    if date := table.date(key):
        if first_date is None and RUN_START not in table.context.broken:
            table.refuse(key, "is a date, so [run] needs a first date, such as start = 2020-03-01.")
        return number((date - (first_date or date)).days)
    if re.fullmatch(r"\d+([-/.])\d+\1\d+", str(table.peek(key)).strip()):  # it would pass for arithmetic
        table.refuse(key, f'= "{table.peek(key)}" looks like a date. Write one as YYYY-MM-DD, such as 2020-03-17.')
        return None
    return table.expression(key, unchanged=True)


def _read_move(table: Table, world: World | None, morning: Collection[str], outputs: Mapping[str, Expr]) -> Transfer:
    """One table of `move`. `morning` are the names that its number of people may read."""
    sources = table.states("from")
    written = table.text("to")
    target = None if "to" in table.failed else table.state("to", written)
    if target in sources:
        table.refuse("to", f'is "{written}", which is in "from" too.')
    people = substitute(table.expression("people", names=morning, low=0), outputs)
    aim = world.read_aim(table) if world else [table.raw(key, None) for key in ("at", "ages")]
    table.finish()
    return Transfer(sources, target or 0, people, aim)
