"""Measures: summary statistics with one number for each run, such as `peak(I)` or `final(D) + 10 * sum(lockdown)`."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin, hint
from epiloom.scenario.expressions import (
    Expr,
    call,
    evaluate,
    fold,
    name,
    rewrite,
    spelled,
    substitute,
    tagged,
    untagged,
)
from epiloom.scenario.infection import infection_of
from epiloom.scenario.parser import is_name, parse
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record, load
from epiloom.simulation.columns import roles
from epiloom.studies.tasks import Given

# Each takes an array over (run, row), and the day of each row.
_OVER_ROWS: dict[str, Any] = {
    "final": lambda rows, days: rows[:, -1].copy(),
    "peak": lambda rows, days: rows.max(axis=1),
    "peak_day": lambda rows, days: np.where(np.isnan(rows[:, -1]), np.nan, days[rows.argmax(axis=1)]),
    "sum": lambda rows, days: np.ascontiguousarray(rows).sum(axis=1),
    "days_with": lambda rows, days: np.ascontiguousarray((rows[:, :-1] > 0) * np.diff(days)).sum(axis=1),
}
_CURVE = "curve"


def _never_in_force(expr: Expr, scenario: Scenario, others: Sequence[Scenario]) -> Expr:
    """An intervention that only other scenarios have is a column of zeros in this one."""
    absent = {rule.name for other in others for rule in other.interventions} - roles(scenario).keys()
    zeros = call("*", name("t"), 0)
    return substitute(expr, dict.fromkeys(absent - scenario.parameters.written.keys(), zeros))


@dataclass(frozen=True)
class Measure:
    """An expression that reduces the time series of a run to one number, with the text that the user wrote for it."""

    name: str  # of its column
    text: str
    expr: Expr

    @classmethod
    def of_column(cls, function: str, column: str) -> Measure:
        """Return a function of one column, such as `peak(I)`, under the name `peak_I`."""
        return cls(f"{function}_{column}", f"{function}({column})", call(function, name(column)))

    @classmethod
    def of_rows(cls, label: str, expr: Expr) -> Measure:
        """Return a measure that keeps the whole time series of an expression, for a picture to draw."""
        return cls(label, label, call(_CURVE, expr))

    def within(self, scenario: Scenario, others: Sequence[Scenario]) -> Measure:
        """Return the measure for one scenario, with zeros for the interventions that only `others` have."""
        return Measure(self.name, self.text, _never_in_force(self.expr, scenario, others))


def default_measures(scenario: Scenario) -> list[Measure]:
    """Return the default measures of a sweep.

    States and outputs get their final value, their peak and its day. Named transitions get their sum in place of a
    final value, and interventions get their days in force.
    """
    functions = {"transition": ("sum", "peak", "peak_day"), "intervention": ("days_with",)}
    found = [
        Measure.of_column(function, column)
        for column, role in roles(scenario).items()
        for function in functions.get(role, ("final", "peak", "peak_day"))
    ]
    taken = {*roles(scenario), *scenario.parameters.written}
    for index, measure in enumerate(found):
        if measure.name in taken:
            found[index] = Measure(measure.text, measure.text, measure.expr)
        taken.add(measure.name)
    return found


def with_named_infections(scenario: Scenario) -> Scenario:
    """Return the scenario with a name on each infection transition, so that its incidence is recorded."""
    transitions = scenario.model.transitions
    unnamed = {t.written for index in infection_of(scenario).transitions if not (t := transitions[index]).is_named}
    label = unused("infection", {*roles(scenario), *scenario.parameters.written})
    return load(scenario, {f"model.transitions.{index + 1}.name": label for index in unnamed})


def unused(label: str, taken: Collection[str]) -> str:
    """Return the label, with as many underscores added as it takes to differ from every name in `taken`."""
    while label in taken:
        label += "_"
    return label


def _sum_of(columns: Iterable[str]) -> tuple[str, Expr]:
    """Return the sum of some columns, as text and as an expression."""
    names = list(dict.fromkeys(columns))
    return " + ".join(names), fold("+", [name(column) for column in names])


def watched_states(scenario: Scenario) -> Sequence[int]:
    """Return the indices of the infectious states, or of the second state in a model that has none."""
    return infection_of(scenario).infectious or [min(1, len(scenario.model.states) - 1)]


def infectious(scenario: Scenario) -> tuple[str, Expr]:
    """Return the number of people in the `watched_states`, as text and as an expression."""
    return _sum_of(scenario.model.states[index] for index in watched_states(scenario))


def burden_measures(scenario: Scenario) -> list[Measure]:
    """Return the measures of disease burden that the model has, among cases, deaths, peak prevalence and its day.

    The scenario must come from `with_named_infections`.
    """
    model, found = scenario.model, []
    columns = [column for index in infection_of(scenario).transitions for column in model.transitions[index].columns]
    people = infectious(scenario) if columns else _sum_of([])
    for label, function, (text, expr) in (
        ("cases", "sum", _sum_of(model.named[column] for column in columns if column is not None)),
        ("deaths", "final", _sum_of(model.states[state] for state in sorted(model.dead))),
        ("peak", "peak", people),
        ("peak_day", "peak_day", people),
    ):
        if text:
            found.append(Measure(label, f"{function}({text})", call(function, expr)))
    return found


def read_measures(texts: str | Iterable[str] | Mapping[str, str], scenarios: Sequence[Scenario]) -> list[Measure]:
    """Parse the measures that a user asks for, each EXPRESSION or NAME=EXPRESSION, and check them in every scenario."""
    if isinstance(texts, Mapping):
        texts = [f"{label}={text}" for label, text in texts.items()]
    found: dict[str, Measure] = {}
    for text in [texts] if isinstance(texts, str) else texts:
        named = re.fullmatch(r"\s*([^\W\d]\w*)\s*=(?!=)(.*)", str(text), re.DOTALL)
        measure = read_measure(named[2] if named else text, scenarios, "--measure")
        measure = Measure(named[1], measure.text, measure.expr) if named else measure
        if found.setdefault(measure.name, measure).text != measure.text:
            raise InputError(f'two measures are named "{measure.name}". Rename one.', Origin("--measure"))
    if not found:
        raise InputError('there is none. Give one, such as "peak(I)".', Origin("--measure"))
    return list(found.values())


def read_measure(text: str, scenarios: Sequence[Scenario], flag: str) -> Measure:
    """Parse one measure and check it in every scenario. Errors are reported against the command-line `flag`."""
    text = str(text).strip()
    origin = Origin(f'{flag} "{text[:80]}"')
    try:
        expr = parse(text, measures=_OVER_ROWS)
        # Those with most columns come first, so that an error quotes the names that the user wrote.
        for scenario in sorted(scenarios, key=lambda scenario: -len(scenario.interventions)):
            _check(_never_in_force(expr, scenario, scenarios), scenario, False)
    except InputError as error:
        raise InputError(str(error), origin) from None
    if expr.op in _OVER_ROWS and expr.args[0].op == "name" and is_name(expr.args[0].value):
        return Measure.of_column(expr.op, expr.args[0].value)
    return Measure(text, text, expr)


def _row_names(scenario: Scenario) -> set[str]:
    """Return the names that have a value on each row of a run, which a measure may use only inside `peak` and such."""
    columns = roles(scenario)
    totals = (tagged("total", state) for state in (*scenario.model.states, "N"))
    return {*columns, "N", "t", *totals, *(tagged("cumulative", column) for column in columns)}


def _check(expr: Expr, scenario: Scenario, inside: bool) -> None:
    """Refuse a measure that does not give one number for a run. `inside` is true within `peak`, `sum` and such."""
    parameters = scenario.parameters
    if expr.op in _OVER_ROWS and inside:
        raise InputError(f"{expr.op} is inside another measure, but it takes a value for each row.")
    for arg in expr.args:
        _check(arg, scenario, inside or expr.op in _OVER_ROWS)
    if expr.op != "name":
        return
    key, in_rows = expr.value, _row_names(scenario)
    shown = spelled(key)
    if key in in_rows:
        if not inside:
            raise InputError(f'"{shown}" has a value on each row. Write peak({shown}), final({shown}) or sum({shown}).')
    elif key not in parameters.written:
        known = [*roles(scenario), *parameters.written]
        advice = hint(untagged(key)[1], known)
        raise InputError(f'"{shown}" is neither a column nor a parameter of "{scenario.title}".{advice}')
    elif parameters.varies(key) or parameters.by_group(parameters.bind(expr, unchanged=True)):
        raise InputError(f'"{key}" is not one number for the whole run. Measure a column of [outputs] instead.')
    elif inside and key in parameters.changing:
        raise InputError(f'an intervention changes "{key}". Use it in a column of [outputs], and measure that.')


@dataclass(frozen=True)
class KeepMeasures:
    """The `keep` function of a study: it reduces a batch of runs to its measures, and with `rows` its time series."""

    measures: Sequence[Measure]
    rows: bool = False

    def __call__(self, scenario: Scenario, given: Given, record: Record) -> dict[str, np.ndarray]:
        kept = dict(record.columns) if self.rows else {}
        for dimension, columns in (("place", record.by_place), ("age", record.by_age)) if self.rows else ():
            kept |= {f"{column}_by_{dimension}": data for column, data in columns.items()}
        return kept | {measure.name: _evaluate_measure(measure, scenario, given, record) for measure in self.measures}


def _evaluate_measure(measure: Measure, scenario: Scenario, given: Given, record: Record) -> np.ndarray:
    """Evaluate a measure on a batch of runs. The result is over (run), or over (run, row) for `Measure.of_rows`."""
    runs, columns, model = len(record.replicates), record.columns, scenario.model
    values = scenario.values({key: array.astype(np.float64) for key, array in given.items()})

    def parameter(key: str) -> np.ndarray:
        if key not in scenario.parameters.written:
            raise InputError(f'{measure.text} uses "{spelled(key)}", which this run does not have.')
        return np.reshape(values(scenario.parameters.bind(name(key), unchanged=True)), -1)

    def row(key: str) -> Any:
        tag, plain = untagged(key)
        if plain == "N":
            return sum(columns[model.states[state]] for state in model.living)
        if plain in columns:
            return np.cumsum(columns[plain], axis=1) if tag == "cumulative" else columns[plain]
        return record.days if key == "t" else parameter(key)[:, None]

    def safe_division(node: Expr) -> Expr:
        counts = {*model.states, "N"}
        by_people = node.op == "/" and any(untagged(key)[1] in counts for key in node.args[1].names)
        return Expr("share", node.args) if by_people else node

    def over_rows(inner: Expr) -> np.ndarray:
        # Products of whole counts would overflow.
        rows = evaluate(rewrite(inner, safe_division), (lambda key: 1.0 * row(key)) if inner.args else row)
        return np.broadcast_to(rows, (runs, len(record.days)))

    def reduced(node: Expr) -> Expr:
        if node.op not in _OVER_ROWS:
            return node
        inner = node.args[0]
        inner = inner.args[0] if inner.op == ">" and inner.args[1].value == 0 else inner
        if node.op == "days_with" and inner.op == "name" and inner.value in record.days_in_force():
            value = record.days_in_force()[inner.value]
        else:
            value = _OVER_ROWS[node.op](over_rows(node.args[0]), record.days)
        return Expr("literal", value=value if node is measure.expr else 1.0 * value)

    if measure.expr.op == _CURVE:
        return over_rows(measure.expr.args[0]).astype(np.float64)
    return np.broadcast_to(evaluate(rewrite(measure.expr, reduced), parameter), runs).copy()
