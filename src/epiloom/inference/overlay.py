"""The counts of [fit] beside a plain run, before anything is fitted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epiloom.inference.observations import read_observations
from epiloom.inference.plan import read_plan
from epiloom.inference.prediction import Observer, through_outputs
from epiloom.scenario.expressions import name
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record
from epiloom.simulation.columns import roles

if TYPE_CHECKING:
    import xarray as xr


def overlay(scenario: Scenario, result: xr.Dataset) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each series: its days, its counts, and what the run makes of them over (replicate, row).

    That is NaN on a day for which the run has no row. [fit] needs no `free`.
    """
    plan = read_plan(scenario, fitting=False)
    seen, days, outputs = read_observations(scenario, plan), result["day"].values, dict[str, str]()
    series = tuple((one, scenario.parameters.bind(through_outputs(one.expr, scenario, outputs))) for one in plan.series)
    columns, by_place, by_age = (
        {key: result[key + end].values for key in roles(scenario) if key + end in result}
        for end in ("", "_by_place", "_by_age")
    )
    values = scenario.values().under([columns[rule.name] > 0 for rule in scenario.interventions])
    for key, parameter in outputs.items():
        value = values(scenario.parameters.bind(name(parameter)), columns | {"t": days})
        columns[key] = np.broadcast_to(value, (result.sizes["replicate"], len(days)))
    rows, previous = (days.searchsorted(day - 1e-6).clip(max=len(days) - 1) for day in (seen.days, seen.since))
    record = Record(days, result["replicate"].values, 0, columns, by_place, by_age, {})
    expected = Observer(series, rows, previous)(scenario, {}, record)["expected"]
    expected[:, :, np.abs(days[rows] - seen.days) > 1e-3] = np.nan
    return {one.name: (seen.days, seen.values[at], expected[:, at]) for at, one in enumerate(plan.series)}
