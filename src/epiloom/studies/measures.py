"""Measures: one number for each run, such as `peak(I)` or `final(D) + 10 * sum(lockdown)`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin, hint
from epiloom.scenario.expressions import Expr, call, evaluate, name, rewrite, spelled, tagged, untagged
from epiloom.scenario.parser import is_name, parse
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record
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


@dataclass(frozen=True)
class Measure:
    name: str  # of its column
    text: str
    expr: Expr

    @classmethod
    def of_column(cls, function: str, column: str) -> Measure:
        return cls(f"{function}_{column}", f"{function}({column})", call(function, name(column)))

    @property
    def attrs(self) -> dict[str, str]:
        """What a result says of it, so that a picture can name it in words."""
        plain = self.expr.op in _OVER_ROWS and self.expr.args[0].op == "name"
        parts = {"function": self.expr.op, "column": spelled(self.expr.args[0].value)} if plain else {}
        return {"measure": self.text} | parts


def usual_measures(scenario: Scenario) -> list[Measure]:
    """The end, the peak and its day for states and outputs, the sum of named transitions, and the days in force."""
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


def read_measures(texts: str | Iterable[str] | Mapping[str, str], scenarios: Sequence[Scenario]) -> list[Measure]:
    """Each text is an expression, or NAME=EXPRESSION. It must have a meaning in every scenario."""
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
    text = str(text).strip()
    origin = Origin(f'{flag} "{text[:80]}"')
    try:
        expr = parse(text, measures=_OVER_ROWS)
        for scenario in scenarios:
            _check(expr, scenario, False)
    except InputError as error:
        raise InputError(str(error), origin) from None
    if expr.op in _OVER_ROWS and expr.args[0].op == "name" and is_name(expr.args[0].value):
        return Measure.of_column(expr.op, expr.args[0].value)
    return Measure(text, text, expr)


def _in_rows(scenario: Scenario) -> set[str]:
    columns = roles(scenario)
    totals = (tagged("total", state) for state in (*scenario.model.states, "N"))
    return {*columns, "N", "t", *totals, *(tagged("cumulative", column) for column in columns)}


def _check(expr: Expr, scenario: Scenario, inside: bool) -> None:
    parameters = scenario.parameters
    if expr.op in _OVER_ROWS and inside:
        raise InputError(f"{expr.op} is inside another measure, but it takes a value for each row.")
    for arg in expr.args:
        _check(arg, scenario, inside or expr.op in _OVER_ROWS)
    if expr.op != "name":
        return
    key, in_rows = expr.value, _in_rows(scenario)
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
class Keeping:
    """What a study keeps of each batch: its measures, and with `rows` the columns too."""

    measures: Sequence[Measure]
    rows: bool = False

    def __call__(self, scenario: Scenario, given: Given, record: Record) -> dict[str, np.ndarray]:
        kept = dict(record.columns) if self.rows else {}
        for dimension, columns in (("place", record.by_place), ("age", record.by_age)) if self.rows else ():
            kept |= {f"{column}_by_{dimension}": data for column, data in columns.items()}
        return kept | {measure.name: _measured(measure, scenario, given, record) for measure in self.measures}


def _measured(measure: Measure, scenario: Scenario, given: Given, record: Record) -> np.ndarray:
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

    def guarded(node: Expr) -> Expr:
        counts = {*model.states, "N"}
        by_people = node.op == "/" and any(untagged(key)[1] in counts for key in node.args[1].names)
        return Expr("share", node.args) if by_people else node

    def reduced(node: Expr) -> Expr:
        if node.op not in _OVER_ROWS:
            return node
        inner = rewrite(node.args[0], guarded)
        # Products of whole counts would overflow.
        rows = evaluate(inner, (lambda key: 1.0 * row(key)) if inner.args else row)
        value = _OVER_ROWS[node.op](np.broadcast_to(rows, (runs, len(record.days))), record.days)
        return Expr("literal", value=value if node is measure.expr else 1.0 * value)

    return np.broadcast_to(evaluate(rewrite(measure.expr, reduced), parameter), runs).copy()
