"""Reading and validating the [fit] table of a scenario: the data, what they observe, and the free parameters."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from epiloom.errors import InputError, Origin, Problem, hint
from epiloom.inference.reporting import ChangingShare, ShareFinder
from epiloom.io.tables.counts import Selection
from epiloom.scenario.counts import plain_counts_of
from epiloom.scenario.expressions import Expr, spelled, substitute, tagged, untagged
from epiloom.scenario.nodes import Node
from epiloom.scenario.parser import parse
from epiloom.scenario.reading import Table
from epiloom.scenario.selections import read_moment, read_selection
from epiloom.scenario.types import Scenario
from epiloom.simulation.columns import roles

NOISES = ("poisson", "normal", "negative-binomial")
MOST_FREE, MOST_FREE_STOCHASTIC = 50, 20
MOST_SERIES = 500
_EXAMPLE = 'data = "cases.csv", observe = { cases = "infection" } and free = { beta = [0.1, 5] }'


@dataclass(frozen=True)
class Series:
    """A column of the data, and what it counts in the model."""

    name: str
    written: str
    expr: Expr  # in parameters, `t`, the columns that are not outputs, and the names of `shares`
    shares: tuple[ChangingShare, ...]
    noise: str
    own_spread: bool  # whether its normal noise has a standard deviation apart from the other series'
    increments: bool  # whether the column is a running total, of which the rises are fitted
    incidence: bool  # whether it counts the transitions made within each row's period
    cumulative: bool
    place: int | None
    group: int | None

    @property
    def new_cases(self) -> bool:
        """Whether what is fitted is counted over a period, as opposed to being read on a day."""
        return self.incidence or self.increments

    def rewritten(self, change: Callable[[Expr], Expr]) -> Series:
        """The series, with `change` applied to each of its expressions."""
        shares = tuple(replace(one, share=change(one.share), counts=change(one.counts)) for one in self.shares)
        return replace(self, expr=change(self.expr), shares=shares)


@dataclass(frozen=True)
class FreeParameter:
    """A number to estimate, with its bounds."""

    name: str
    key: str  # as `--set` takes it
    low: float
    high: float


@dataclass(frozen=True)
class FitSettings:
    """The [fit] table, validated. docs/fitting.md explains each key."""

    data: Path
    selection: Selection
    series: tuple[Series, ...]
    free: tuple[FreeParameter, ...]
    method: str
    until: dt.date | float | None
    starts: int | None
    steps: int
    simulations: int
    beside: tuple[str, ...]
    origin: Origin


def _table(scenario: Scenario) -> Table:
    if "fit" not in scenario.tree.value:
        raise InputError(f"has no [fit] table. Add one, with {_EXAMPLE}.", Origin(scenario.tree.source.name))
    return Table(scenario.tree.value["fit"], "[fit]", scenario.context())


def _raise_problems(table: Table) -> None:
    if problems := table.context.problems:
        raise InputError(sorted(problems, key=lambda problem: problem.origin.line or 0))


def read_source(scenario: Scenario) -> tuple[Path, Selection]:
    """The file of counts and its rows, whatever else [fit] says or lacks."""
    table = _table(scenario)
    path, selection = table.path("data"), read_selection(table)
    _raise_problems(table)
    return path or Path(), selection


def read_settings(scenario: Scenario, fitting: bool = True) -> FitSettings:
    """Read [fit], and raise all its faults together. Unless `fitting`, it needs no `free`."""
    table = _table(scenario)
    path, selection = table.path("data"), read_selection(table)
    noise = table.choice("noise", NOISES, "poisson")
    observe, free = _required(table, "observe"), _required(table, "free") if fitting else table.table("free")
    series = tuple(_read_series(observe, key, noise, scenario) for key in observe)
    unknowns = tuple(_read_free(free, key, node, scenario) for key, node in _flattened(free.node) if fitting)
    stochastic = scenario.run.method != "ode"
    most_free = MOST_FREE_STOCHASTIC if stochastic else MOST_FREE
    for key, count, most in (("observe", len(series), MOST_SERIES), ("free", len(unknowns), most_free)):
        if count > most:
            table.refuse(key, f"has {count} entries, above the limit of {most}.")
    methods = ("simulation",) if stochastic else ("best", "mcmc")
    method = _read_method(table, methods, scenario.run.method)
    until = read_moment(table, "until")
    # A key of another method is left idle, so that one [fit] table serves every world.
    starts = table.integer("starts", low=1, high=10_000) if "starts" in table else None
    steps = table.integer("steps", 8000, low=100, high=1_000_000)
    simulations = table.integer("simulations", 5000, low=200, high=200_000)
    beside = _read_beside(table, scenario)
    table.finish()
    _raise_problems(table)
    return FitSettings(
        path or Path(), selection, series, unknowns, method, until, starts, steps, simulations, beside, table.origin()
    )


def _required(table: Table, key: str) -> Table:
    if table.raw(key) == {}:
        table.refuse(key, f"is empty. A fit needs, say, {_EXAMPLE}.")
    return table.table(key)


def _read_method(table: Table, methods: tuple[str, ...], engine: str) -> str:
    written = table.peek("method")
    if written in ("best", "mcmc", "simulation") and written not in methods:
        cause = (
            "equations have no randomness to simulate" if engine == "ode" else f'runs by "{engine}" have no likelihood'
        )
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


def _read_series(observe: Table, name: str, noise: str, scenario: Scenario) -> Series:
    table, key, own, increments, place, group = observe, name, False, False, None, None
    if isinstance(observe.peek(name), dict):
        table, key = observe.table(name), "value"
        own, increments = "noise" in table, table.flag("increments", False)
        noise = table.choice("noise", NOISES, noise)
        place, group = _read_part(table, scenario)
    written = table.raw(key)
    expr, shares = _expanded(_read_expression(table, key, written, scenario), scenario, increments)
    if table is not observe:
        table.finish()
    incidence = not expr.names.isdisjoint(scenario.model.named)
    if incidence and increments:
        table.refuse("increments", f'is for a running total, and "{written}" already counts new cases.')
    cumulative = increments or (not incidence and any(untagged(word)[0] == "cumulative" for word in expr.names))
    return Series(name, str(written), expr, shares, noise, own, increments, incidence, cumulative, place, group)


def _read_part(table: Table, scenario: Scenario) -> tuple[int | None, int | None]:
    """The index of the place and that of the age group in which a series counts. None is everywhere, or all ages."""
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
    known = {*columns, *running, *plain_counts_of(scenario.model.stratification.states), "t"}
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
    return expr


def _expanded(expr: Expr, scenario: Scenario, increments: bool) -> tuple[Expr, tuple[ChangingShare, ...]]:
    """An expression with its outputs written out and its changing shares named, and those shares."""
    finder, outputs = ShareFinder(scenario, increments), dict[str, Expr]()
    for name, text in scenario.resolved.get("outputs", {}).items():
        outputs[name] = finder.replaced(substitute(parse(str(text)), outputs), in_output=True)
    expr = finder.replaced(substitute(expr, outputs))
    return expr, finder.used_by(expr)


def _flattened(node: Node, prefix: str = "") -> Iterator[tuple[str, Node]]:
    """The values of nested tables, under dotted keys such as interventions.lockdown.start."""
    for key, inner in node.value.items() if isinstance(node.value, dict) else ():
        yield from _flattened(inner, f"{prefix}{key}.") if isinstance(inner.value, dict) else [(prefix + key, inner)]


def _read_free(table: Table, name: str, node: Node, scenario: Scenario) -> FreeParameter:
    def refuse(message: str) -> FreeParameter:
        table.context.problems.append(Problem(f"[fit] free {name} {message}", node.origin))
        return FreeParameter(name, name, 0, 1)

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
    return FreeParameter(name, key, low, high)
