"""Reading [model] and [parameters]."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from graphlib import CycleError, TopologicalSorter

from epiloom.errors import InputError, nearest
from epiloom.scenario.expressions import MAX_DEPTH, Expr, call, number
from epiloom.scenario.names import Names
from epiloom.scenario.parameters import Change, Parameters, Values
from epiloom.scenario.reading import CLOCKS_AND_PLACES, Table, counts_of, resident
from epiloom.scenario.types import Distribution, Model, Transition

MAX_STATES = 200
MAX_TRANSITIONS = 2000
MAX_PARAMETERS = 10_000
MAX_STAY = 1e9  # days


def read_states(table: Table, names: Names) -> tuple[str, ...]:
    """The names in `[model] states`, each claimed so that nothing else takes it."""
    states = table.texts("states")
    if not 0 < len(states) <= MAX_STATES and "states" not in table.failed:
        table.refuse("states", f"has {len(states)} names, and must have 1 to {MAX_STATES}.")
        return ()
    for state in states:
        names.claim(table, "states", state, "a state")
    return tuple(dict.fromkeys(states))


def read_written(table: Table, names: Names) -> dict[str, Expr]:
    """The parameters that can be read, free of unknown names and of cycles. The others are marked as broken."""
    context, written, keys = table.context, {}, set(table)
    if len(keys) > MAX_PARAMETERS:
        raise InputError(f"[parameters] has more than the limit of {MAX_PARAMETERS:,}.", table.origin())
    known = {*keys, *counts_of(context.states), *CLOCKS_AND_PLACES}
    for key in table:
        value = table.raw(key)
        items = [table.parsed(key, item) for item in (value if isinstance(value, list) else [value])]
        if not items:
            table.refuse(key, "is an empty list.")
        parts = [item for item in items if item is not None]
        if not names.claim(table, None, key, "a parameter") or key in table.failed or not parts:
            continue
        expr = call("groups", *parts) if isinstance(value, list) else parts[0]
        if table.knows(key, expr, keys if isinstance(value, list) else known):
            written[key] = expr
    return in_order(table, written)


def in_order(table: Table, written: dict[str, Expr]) -> dict[str, Expr]:
    """A table's definitions, each after those that it uses. Cycles are refused. What rests on a fault is dropped."""
    keys, broken = set(table), table.context.broken
    sorter = TopologicalSorter({key: sorted(expr.names & keys) for key, expr in written.items()})
    try:
        order = list(sorter.static_order())
    except CycleError as error:
        loop = error.args[1][::-1]
        shown = " → ".join(loop if len(loop) < 20 else [*loop[:10], "...", loop[-1]])
        table.refuse(loop[0], f"depends on itself, in a cycle: {shown}. Give one of them a number.")
        return in_order(table, {key: expr for key, expr in written.items() if key not in loop})
    broken |= keys - written.keys()
    for key in order:
        if key in written and written[key].names & keys & broken:
            broken.add(key)
    return {key: written[key] for key in order if key not in broken}


def define_parameters(
    table: Table, written: dict[str, Expr], changes: Sequence[Change], columns: Collection[str]
) -> Parameters:
    """The parameters with what interventions do to them. One whose value is no finite number is refused."""
    counts = counts_of(states := table.context.states) | {*columns, *map(resident, (*states, "N"))}
    parameters = Parameters(written, changes, counts, CLOCKS_AND_PLACES)
    values, spoilt = Values(parameters), set[str]()
    for key, expr in parameters.written.items():
        if expr.names & spoilt:
            spoilt.add(key)
        elif expr.op == "groups" and parameters.varies(key):
            table.refuse(key, "is a list, so its values cannot vary. Multiply the list by a parameter that does.")
            spoilt.add(key)
        elif key in parameters.too_deep:
            table.refuse(key, f"is deeper, with its parameters, than the limit of {MAX_DEPTH} operations.")
            spoilt.add(key)
        elif not parameters.varies(key) and not parameters.by_group(bound := parameters.bind(expr, unchanged=True)):
            value = float(values(bound))
            if not math.isfinite(value):
                table.refuse(key, f'= "{table.peek(key)}" is {value}, not a finite number.')
                spoilt.add(key)
    table.context.broken |= spoilt
    return parameters


def transition_names(tables: Sequence[Table], names: Names) -> tuple[str, ...]:
    given = [(table, table.text("name", None)) for table in tables if "name" in table]
    return tuple(dict.fromkeys(n for table, n in given if names.claim(table, None, n, "a transition", shared=True)))


def read_model(table: Table, tables: Sequence[Table], named: tuple[str, ...]) -> Model:
    """The rest of `[model]`: its dead states and its transitions."""
    if len(tables) > MAX_TRANSITIONS:
        table.refuse("transitions", f"has more than the limit of {MAX_TRANSITIONS:,}.")
        tables = []
    dead = frozenset(table.states("dead", []))
    if 0 in dead:
        table.refuse("dead", "cannot hold the first state, in which everyone starts.")
    transitions = tuple(_read_transition(inner, named) for inner in tables)
    table.finish()
    return Model(table.context.states, dead, transitions, named)


def _read_transition(table: Table, named: tuple[str, ...]) -> Transition:
    """One transition, with the checks that its keys go together."""
    written_from, written_to = table.peek("from"), table.peek("to")
    ends = " or ".join(written_to) if isinstance(written_to, dict) else written_to
    label = (
        f"{written_from or 'outside'} → {ends or ('?' if any(nearest(key, ['to']) for key in table) else 'outside')}"[
            :80
        ]
    )
    table.label = f"[model] transition {label}:"
    anything = counts_of(table.context.states) | CLOCKS_AND_PLACES
    source = None
    if "from" in table:
        written = table.text("from")
        source = None if "from" in table.failed else table.state("from", written)
    targets = _read_targets(table, anything)
    rate, chance = (
        table.bound(key, table.raw(key), anything, by_group=True) if key in table else None
        for key in ("rate", "chance")
    )
    after = table.expression("after", names={"age"}, low=0, by_group=True) if "after" in table else None
    duration = _read_law(table.table("duration")) if "duration" in table else None
    given = [key for key in ("rate", "chance", "duration", "after") if key in table]
    misspelt = set(table) - {"from", "to", "name", *given}
    if "from" not in table and "to" not in table and not misspelt:
        table.refuse(None, 'needs "from", "to" or both.')
    elif "from" not in table and given != ["rate"] and not misspelt:
        table.refuse(None, 'has no "from", so people arrive: it takes "rate" alone, in people a day.')
    elif "from" not in table and rate is not None and "days" in rate.names:
        table.refuse("rate", 'cannot depend on "days": those who arrive are in no state yet.')
    elif not given and not misspelt:
        table.refuse(None, 'needs "rate", "chance", "after" or "duration".')
    elif given[:2] == ["rate", "chance"] or ("duration" in given and len(given) > 1):
        table.refuse(None, f'has "{given[0]}" and "{given[1]}", which exclude each other. Keep one.')
    name = table.peek("name")
    table.finish()
    column = named.index(name) if name in named else None
    return Transition(source, targets, rate, chance, after, duration, column, label, table.origin())


def _read_targets(table: Table, anything: Collection[str]) -> tuple[tuple[int | None, Expr], ...]:
    """The key `to`: one state, a split by shares, or the outside."""
    if "to" not in table:
        return ((None, number(1)),)
    if not isinstance(table.peek("to"), dict):
        written = table.text("to")
        return ((None if "to" in table.failed else table.state("to", written), number(1)),)
    split = table.table("to")
    if not list(split):
        table.refuse("to", "is an empty table. Name a state, or leave it out for people to leave the world.")
        return ((None, number(1)),)
    return tuple((table.state("to", key), split.bound(key, split.raw(key), anything, by_group=True)) for key in split)


def _read_law(table: Table) -> Distribution:
    dist = table.choice("dist", ("gamma", "lognormal", "weibull"), "gamma")
    mean, sd = (table.expression(key, names={"age"}, low=1e-6, high=MAX_STAY, by_group=True) for key in ("mean", "sd"))
    table.finish()
    return Distribution(dist, mean, sd)
