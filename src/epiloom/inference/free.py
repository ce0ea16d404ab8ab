"""Reading `free` in [fit]: the numbers to estimate, and their bounds."""

from __future__ import annotations

import contextlib
import datetime as dt
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.errors import InputError, InputWarning, Problem, hint
from epiloom.scenario.expressions import name
from epiloom.scenario.layers import path_of
from epiloom.scenario.members import members_named
from epiloom.scenario.nodes import Node
from epiloom.scenario.reading import Table
from epiloom.scenario.strata import split_index
from epiloom.scenario.types import Scenario
from epiloom.simulation import load, reshaping
from epiloom.studies.live_values import parameter_of


@dataclass(frozen=True)
class FreeParameter:
    """A number to estimate, with its bounds, and the value that the scenario gives it."""

    name: str
    key: str  # as `--set` takes it
    low: float
    high: float
    written: float
    members: tuple[str, ...] = ()  # the plain parameters that take its value


def read_free(table: Table, scenario: Scenario) -> tuple[tuple[FreeParameter, ...], Scenario]:
    """The unknowns, and the scenario with a plain number in the place of each that is a draw or a table."""
    found: list[FreeParameter] = []
    plain = scenario
    for label, node in _flattened(table.node):
        try:
            found.append(free := _read_one(table, label, node, scenario))
            for other in found[:-1]:
                keys = (f"{one.key}." for one in sorted((free, other), key=lambda one: -len(one.key)))
                if next(keys).startswith(next(keys)) or set(other.members).intersection(free.members):
                    raise InputError(f"overlaps with {other.name}, which is free too. Keep one.")
            if parameter_of(scenario, free.key) and reshaping(plain, {free.key: np.zeros(1)}):
                with _as_key(), warnings.catch_warnings(action="ignore", category=InputWarning):  # given before
                    plain = load(plain, {free.key: free.written})
        except InputError as error:
            table.context.problems += [Problem(f"[fit] free {label} {p.message}", node.origin) for p in error.problems]
    return tuple(found), plain


@contextlib.contextmanager
def _as_key() -> Iterator[None]:
    """Word the fault of an override so that it goes on from a free name."""
    try:
        yield
    except InputError as error:
        raise InputError([Problem(f"cannot be set: {problem.message}") for problem in error.problems]) from None


def _flattened(node: Node, prefix: str = "") -> Iterator[tuple[str, Node]]:
    """The values of nested tables, under dotted keys such as interventions.lockdown.start."""
    for key, inner in node.value.items() if isinstance(node.value, dict) else ():
        yield from _flattened(inner, f"{prefix}{key}.") if isinstance(inner.value, dict) else [(prefix + key, inner)]


def _read_one(table: Table, label: str, node: Node, scenario: Scenario) -> FreeParameter:
    parameters, key = scenario.parameters, _key_of(label, scenario)
    members = members_named(table.context, key)
    if not members and "." not in key:
        raise InputError(f"is not a parameter.{hint(key, scenario.expander.families)}")
    for member in members:
        if member in parameters.walks:
            raise InputError(f'is a random walk, and not one number. Free "{member}.start" or "{member}.walk".')
        if parameters.varies(member) or member in parameters.drifting or parameters.by_group(name(member)):
            raise InputError(
                "is not one number: it varies with age, time or place. Free the numbers that it is made of."
            )
    low, high = _read_bounds(table, label, node.plain(), scenario)
    values = scenario.values()
    written = np.mean([np.mean(values(name(member))) for member in members]) if members else _written(scenario, key)
    if not isinstance(written, int | float):
        written = np.sqrt(low * high) if low > 0 and high > 0 else (low + high) / 2
    return FreeParameter(label, key, low, high, float(written), tuple(members))


def _key_of(label: str, scenario: Scenario) -> str:
    """The key of `--set` that a free name stands for. A state stands for its initial number."""
    layout, key = scenario.model.stratification, label.removeprefix("parameters.")
    if split_index(key)[0] in layout.states and key != layout.living[0]:
        key = f"initial.{key}"
    if key.startswith("initial.") and isinstance(_written(scenario, key), Mapping | tuple):
        key += ".people"
    return key


def _written(scenario: Scenario, key: str) -> Any:
    """What a scenario has under a key such as initial.I or k.values.2, or None."""
    value: Any = scenario.resolved
    with _as_key():
        path = path_of(scenario.tree, key)
    for step in path:
        items = {str(number): item for number, item in enumerate(value, 1)} if isinstance(value, tuple) else value
        value = items.get(step) if isinstance(items, Mapping) else None
    return value


def _read_bounds(table: Table, label: str, bounds: Any, scenario: Scenario) -> tuple[float, float]:
    if not isinstance(bounds, list) or len(bounds) != 2:
        raise InputError("must be its two bounds, such as [0.1, 5].")
    if any(isinstance(bound, dt.date) for bound in bounds):
        if scenario.run.start is None:
            raise InputError("has dates for bounds, so [run] needs a first date, such as start = 2020-03-01.")
        start = scenario.run.start.toordinal()
        bounds = [bound.toordinal() - start if isinstance(bound, dt.date) else bound for bound in bounds]
    low, high = (table.fixed(label, bound) for bound in bounds)
    if low >= high and label not in table.failed:
        raise InputError(f"has the bounds {low:g} and {high:g}. The first must be below the second.")
    return low, high
