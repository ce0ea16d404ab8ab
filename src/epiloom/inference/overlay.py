"""The counts of [fit] beside a plain run, before anything is fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epiloom.engines.base import Extra
from epiloom.inference.observations import read_observations
from epiloom.inference.prediction import Observer, through_outputs
from epiloom.inference.settings import read_settings
from epiloom.scenario.expressions import Expr, name, untagged
from epiloom.scenario.parser import parse
from epiloom.scenario.strata import without_index
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record
from epiloom.simulation.columns import Columns, counted, roles
from epiloom.simulation.dataset import level_dimensions
from epiloom.simulation.rows import RowValues

if TYPE_CHECKING:
    import xarray as xr


def overlay(scenario: Scenario, result: xr.Dataset) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each series: its days, its counts, and what the run makes of them over (replicate, row).

    That is NaN where the run has no row at one end of the period, and for a level within one place or age group,
    which a result does not hold. A delay needs a row on each day. Weekday factors are all 1, and `free` is not read.
    """
    settings = read_settings(scenario, fitting=False)
    observations, days, outputs = read_observations(scenario, settings), result["day"].values, dict[str, str]()
    bind = scenario.parameters.bind
    series = tuple(
        one.rewritten(lambda expr: bind(through_outputs(expr, scenario, outputs))) for one in settings.series
    )
    parameters = {key: bind(scenario.expander.fresh()(parse(text))) for key, text in outputs.items()}
    exprs = [*parameters.values(), *(one.expr for one in series), *(s.share for one in series for s in one.shares)]
    record = _record(scenario, result, {untagged(key)[1] for expr in exprs for key in expr.names})
    for columns, added_up in ((record.columns, (2, 3)), (record.by_place, (3,)), (record.by_age, (2,))):
        columns |= _in_force(scenario, record, columns, added_up, parameters) if columns else {}
    rows, previous = (
        days.searchsorted(day - 1e-6).clip(max=len(days) - 1) for day in (observations.days, observations.since)
    )
    expected = Observer(series, rows, previous)(scenario, {}, record)["expected"]
    over_periods = np.array([[one.new_cases] for one in series])
    unmatched = over_periods & (np.abs(days[previous] - observations.since) > 1e-3)
    expected[:, unmatched | (np.abs(days[rows] - observations.days) > 1e-3)] = np.nan
    if not np.isclose(1 / scenario.run.every, round(1 / scenario.run.every)):
        expected[:, [bool(one.delay) for one in series]] = np.nan
    return {
        one.name: (observations.days, observations.values[at], expected[:, at])
        for at, one in enumerate(settings.series)
    }


def _in_force(
    scenario: Scenario, record: Record, columns: Columns, added_up: tuple[int, ...], parameters: Mapping[str, Expr]
) -> Columns:
    """Parameters under their interventions, in the shape of some `columns`, which lack the axes that are `added_up`."""
    model, found = scenario.model, {}
    switches = [columns.get(rule.name, record.columns[rule.name]) for rule in scenario.interventions]
    values = RowValues(scenario, {}, record, tuple(on.reshape(*on.shape[:2], -1, 1) > 0 for on in switches))
    first = tuple(0 if axis in added_up else slice(None) for axis in range(4))
    for key, expr in parameters.items():
        read = {one: untagged(one) for one in expr.names if scenario.parameters.reads_counts(name(one))}
        counts = {
            one: counted(model, record.columns, plain)[..., None, None]
            if tag == "total"
            else np.expand_dims(counted(model, columns, plain), added_up)
            for one, (tag, plain) in read.items()
        }
        found[key] = np.broadcast_to(np.array(values(expr, counts), ndmin=4)[first], columns[model.states[0]].shape)
    return found


def _record(scenario: Scenario, result: xr.Dataset, read: set[str]) -> Record:
    """The columns of a result, with each compartment, and the transitions within the levels that are `read`."""
    layout = scenario.model.stratification
    columns, by_place, by_age = (
        {key: result[key + end].values for key in roles(scenario) if key + end in result}
        for end in ("", "_by_place", "_by_age")
    )
    finest = {column: variable for variable, (column, _) in level_dimensions(scenario).items()}
    for key in {*scenario.model.states, *read} - columns.keys():
        if without_index(key) in finest:
            some = result[finest[without_index(key)]].sel(layout.selection(key).levels).values
            columns[key] = some.reshape(*some.shape[:2], -1).sum(axis=2)
            for part in filter(None, (by_place, by_age)):
                part[key] = np.broadcast_to(np.nan, part[without_index(key)].shape)
    chance = {str(key): Extra((), data.values, data.attrs) for key, data in result.items() if "parameter" in data.attrs}
    return Record(result["day"].values, result["replicate"].values, 0, columns, by_place, by_age, chance)
