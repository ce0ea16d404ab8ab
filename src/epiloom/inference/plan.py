"""Reading [fit]."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epiloom.errors import InputError, Origin, Problem, hint
from epiloom.io.tables.counts import Selection
from epiloom.io.tables.dates import ORDERS
from epiloom.scenario.expressions import Expr, spelled, substitute, tagged, untagged
from epiloom.scenario.nodes import Node
from epiloom.scenario.parser import parse
from epiloom.scenario.reading import Context, Table, counts_of
from epiloom.scenario.types import Scenario
from epiloom.simulation.columns import roles

NOISES = ("poisson", "normal", "negative-binomial")
MOST_FREE, MOST_FREE_BY_CHANCE = 50, 20
MOST_SERIES = 500
_EXAMPLE = 'data = "cases.csv", observe = { cases = "infection" } and free = { beta = [0.1, 5] }'


@dataclass(frozen=True)
class Series:
    """A column of the data, and what it counts in the model."""

    name: str
    written: str
    expr: Expr  # in parameters, `t` and the columns that are not outputs
    noise: str
    own_spread: bool
    increments: bool
    incidence: bool
    cumulative: bool
    place: int | None
    group: int | None


@dataclass(frozen=True)
class Free:
    name: str
    key: str  # as `--set` takes it
    low: float
    high: float


@dataclass(frozen=True)
class Plan:
    data: Path
    selection: Selection
    series: tuple[Series, ...]
    free: tuple[Free, ...]
    method: str
    until: dt.date | float | None
    starts: int | None
    steps: int
    simulations: int
    beside: tuple[str, ...]
    origin: Origin


def check_fit(scenario: Scenario) -> None:
    """Raise what a fit would raise before its first run. A scenario with no [fit] passes."""
    from epiloom.inference.observations import read_observations

    if "fit" in scenario.tree.value:
        read_observations(scenario, read_plan(scenario))


def _table(scenario: Scenario) -> Table:
    if "fit" not in scenario.tree.value:
        raise InputError(f"has no [fit] table. Add one, with {_EXAMPLE}.", Origin(scenario.tree.source.name))
    return Table(scenario.tree.value["fit"], "[fit]", Context([], scenario.model.states, scenario.parameters))


def _raise_problems(table: Table) -> None:
    if problems := table.context.problems:
        raise InputError(sorted(problems, key=lambda problem: problem.origin.line or 0))


def read_source(scenario: Scenario) -> tuple[Path, Selection]:
    """The file of counts and its rows, whatever else [fit] says or lacks."""
    table = _table(scenario)
    path, selection = table.path("data"), _read_selection(table)
    _raise_problems(table)
    return path or Path(), selection


def read_plan(scenario: Scenario, fitting: bool = True) -> Plan:
    table = _table(scenario)
    path, selection = table.path("data"), _read_selection(table)
    noise = table.choice("noise", NOISES, "poisson")
    observe, free = _required(table, "observe"), _required(table, "free") if fitting else table.table("free")
    series = tuple(_read_series(observe, key, noise, scenario) for key in observe)
    unknowns = tuple(_read_free(free, key, node, scenario) for key, node in _flattened(free.node) if fitting)
    by_chance = scenario.run.method != "ode"
    most_free = MOST_FREE_BY_CHANCE if by_chance else MOST_FREE
    for key, count, most in (("observe", len(series), MOST_SERIES), ("free", len(unknowns), most_free)):
        if count > most:
            table.refuse(key, f"has {count} entries, above the limit of {most}.")
    methods = ("simulation",) if by_chance else ("best", "mcmc")
    method = _read_method(table, methods, scenario.run.method)
    until = _read_moment(table, "until")
    # A key of another method is left idle, so that one [fit] table serves every world.
    starts = table.integer("starts", low=1, high=10_000) if "starts" in table else None
    steps = table.integer("steps", 8000, low=100, high=1_000_000)
    simulations = table.integer("simulations", 5000, low=200, high=200_000)
    beside = _read_beside(table, scenario)
    table.finish()
    _raise_problems(table)
    return Plan(
        path or Path(), selection, series, unknowns, method, until, starts, steps, simulations, beside, table.origin()
    )


def _required(table: Table, key: str) -> Table:
    if table.raw(key) == {}:
        table.refuse(key, f"is empty. A fit needs, say, {_EXAMPLE}.")
    return table.table(key)


def _read_method(table: Table, methods: tuple[str, ...], engine: str) -> str:
    written = table.peek("method")
    if written in ("best", "mcmc", "simulation") and written not in methods:
        cause = "equations have no luck to simulate" if engine == "ode" else f'runs by "{engine}" have no likelihood'
        table.refuse("method", f'= "{written}" cannot be honoured: {cause}. Leave it out, or change [run] method.')
        return methods[0]
    return table.choice("method", methods, methods[0])


def _read_beside(table: Table, scenario: Scenario) -> tuple[str, ...]:
    names = table.texts("beside", None)
    # It is not inherited, or a rival that extends this scenario would stand beside itself.
    if not names or table.rank("beside") < scenario.tree.source.rank:
        return ()
    source = table.node.value["beside"].source
    return tuple(str(source.path(name)) if source.only is None and name.endswith(".toml") else name for name in names)


def _read_moment(table: Table, key: str) -> dt.date | float | None:
    if key not in table:
        return None
    if (date := table.date(key)) is None and re.fullmatch(r"\d+([-/.])\d+\1\d+", str(table.peek(key)).strip()):
        table.refuse(key, f'= "{table.peek(key)}" is no date as YYYY-MM-DD, such as 2020-03-17.')
        return None
    return date or table.number(key)


def _read_selection(table: Table) -> Selection:
    where = table.table("where")
    bounds = {key: _read_moment(where if key in where else table, key) for key in ("first", "last")}
    values = {key: where.peek(key) for key in where if key not in bounds}
    for key, value in values.items():
        if value == [] or any(isinstance(one, dict | list) for one in (value if isinstance(value, list) else [value])):
            where.refuse(key, "must be a text, a number, or a list of them.")
    return Selection(
        values,
        table.texts("sum_over", None),
        bounds["first"],
        bounds["last"],
        table.integer("year", low=1000, high=9000) if "year" in table else None,
        table.text("date_column", None) or None,
        table.choice("date_order", ORDERS) if "date_order" in table else None,
        table.choice("decimal", (".", ",")) if "decimal" in table else None,
        table.text("sheet", None) or None,
    )


def _read_series(observe: Table, name: str, noise: str, scenario: Scenario) -> Series:
    table, key, own, increments, place, group = observe, name, False, False, None, None
    if isinstance(observe.peek(name), dict):
        table, key = observe.table(name), "value"
        own, increments = "noise" in table, table.flag("increments", False)
        noise = table.choice("noise", NOISES, noise)
        place, group = _read_part(table, scenario)
    written = table.raw(key)
    expr = _read_expression(table, key, written, scenario)
    if table is not observe:
        table.finish()
    incidence = not expr.names.isdisjoint(scenario.model.named)
    if incidence and increments:
        table.refuse("increments", f'is for a running total, and "{written}" already counts since the previous row.')
    cumulative = increments or (not incidence and any(untagged(word)[0] == "cumulative" for word in expr.names))
    return Series(name, str(written), expr, noise, own, increments, incidence, cumulative, place, group)


def _read_part(table: Table, scenario: Scenario) -> tuple[int | None, int | None]:
    world, key = scenario.world, table.one_of("at", "age")
    choices: list[Any] = list(world.places if key == "at" else world.age_bounds[:-1])
    if key is None:
        return None, None
    if (value := table.raw(key)) in choices:
        return (choices.index(value), None) if key == "at" else (None, choices.index(value))
    if choices:
        names = [choice if key == "at" else f"{choice:g}" for choice in choices]
        what = "a place" if key == "at" else "the lower bound of an age group"
        table.refuse(key, f'is "{value}", which is not {what}.{hint(str(value), names)}')
    else:
        table.refuse(key, f"cannot be honoured: this {world.kind} world has no {'places' if key == 'at' else 'ages'}.")
    return None, None


def _read_expression(table: Table, key: str, written: Any, scenario: Scenario) -> Expr:
    columns = roles(scenario)
    running = [tagged("cumulative", name) for name, role in columns.items() if role in ("transition", "intervention")]
    known = {*columns, *running, *counts_of(scenario.model.states), "t"}
    expr = table.parsed(key, written)
    if expr is None:
        return parse("0")
    if unknown := sorted(expr.names - known - scenario.parameters.written.keys()):
        choices = sorted(map(spelled, {*columns, *running, *scenario.parameters.written}))
        advice = hint(spelled(unknown[0]), choices)
        if not scenario.model.named:
            advice += ' To count new cases, give their transition a `name`, such as "infection".'
        table.refuse(key, f'uses "{spelled(unknown[0])}", which is neither a column nor a parameter.{advice}')
        return parse("0")
    table.bound(key, written, known)
    outputs: dict[str, Expr] = {}
    for name, text in scenario.resolved.get("outputs", {}).items():
        outputs[name] = substitute(parse(str(text)), outputs)
    return substitute(expr, outputs)


def _flattened(node: Node, prefix: str = "") -> Iterator[tuple[str, Node]]:
    for key, inner in node.value.items() if isinstance(node.value, dict) else ():
        yield from _flattened(inner, f"{prefix}{key}.") if isinstance(inner.value, dict) else [(prefix + key, inner)]


def _read_free(table: Table, name: str, node: Node, scenario: Scenario) -> Free:
    def refuse(message: str) -> Free:
        table.context.problems.append(Problem(f"[fit] free {name} {message}", node.origin))
        return Free(name, name, 0, 1)

    parameters, key = scenario.parameters, name.removeprefix("parameters.")
    key = f"initial.{key}" if key in scenario.model.states[1:] else key
    if key.startswith("initial.") and isinstance(scenario.resolved.get("initial", {}).get(key[8:]), Mapping | tuple):
        key += ".people"
    if key not in parameters.written and "." not in key:
        return refuse(f"is not a parameter.{hint(key, parameters.written)}")
    if key in parameters.written and (parameters.varies(key) or parameters.by_group(parse(key))):
        return refuse("is not one number: it varies with age, time or place. Free the numbers that it is made of.")
    bounds = node.plain()
    if not isinstance(bounds, list) or len(bounds) != 2:
        return refuse("must be its two bounds, such as [0.1, 5].")
    if any(isinstance(bound, dt.date) for bound in bounds):
        if scenario.run.start is None:
            return refuse("has dates for bounds, so [run] needs a first date, such as start = 2020-03-01.")
        start = scenario.run.start.toordinal()
        bounds = [bound.toordinal() - start if isinstance(bound, dt.date) else bound for bound in bounds]
    low, high = (table.fixed(name, bound) for bound in bounds)
    if low >= high and name not in table.failed:
        return refuse(f"has the bounds {low:g} and {high:g}. The first must be below the second.")
    return Free(name, key, low, high)
