"""The counts of [fit] beside a plain run, before anything is fitted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epiloom.inference.observations import read_observations
from epiloom.inference.prediction import Observer, through_outputs
from epiloom.inference.settings import read_settings
from epiloom.scenario.expressions import name
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record
from epiloom.simulation.columns import roles

if TYPE_CHECKING:
    import xarray as xr


def overlay(scenario: Scenario, result: xr.Dataset) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each series: its days, its counts, and what the run makes of them over (replicate, row).

    That is NaN where the run has no row at one end of the period. [fit] needs no `free`.
    """
    settings = read_settings(scenario, fitting=False)
    observations, days, outputs = read_observations(scenario, settings), result["day"].values, dict[str, str]()
    bind = scenario.parameters.bind
    series = tuple(
        one.rewritten(lambda expr: bind(through_outputs(expr, scenario, outputs))) for one in settings.series
    )
    columns, by_place, by_age = (
        {key: result[key + end].values for key in roles(scenario) if key + end in result}
        for end in ("", "_by_place", "_by_age")
    )
    values = scenario.values().under([columns[rule.name] > 0 for rule in scenario.interventions])
    for key, parameter in outputs.items():
        value = values(bind(name(parameter)), columns | {"t": days})
        columns[key] = np.broadcast_to(value, (result.sizes["replicate"], len(days)))
    rows, previous = (
        days.searchsorted(day - 1e-6).clip(max=len(days) - 1) for day in (observations.days, observations.since)
    )
    record = Record(days, result["replicate"].values, 0, columns, by_place, by_age, {})
    expected = Observer(series, rows, previous)(scenario, {}, record)["expected"]
    over_periods = np.array([[one.new_cases] for one in series])
    unmatched = over_periods & (np.abs(days[previous] - observations.since) > 1e-3)
    expected[:, unmatched | (np.abs(days[rows] - observations.days) > 1e-3)] = np.nan
    return {
        one.name: (observations.days, observations.values[at], expected[:, at])
        for at, one in enumerate(settings.series)
    }
