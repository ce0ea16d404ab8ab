"""Paired differences: replicate k of each scenario has the same luck, so what differs is the scenario."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.errors import InputError
from epiloom.scenario.types import Scenario
from epiloom.simulation import Progress, to_toml
from epiloom.simulation.columns import roles
from epiloom.studies import results
from epiloom.studies.execution import Runner, stage
from epiloom.studies.measures import Keeping, Measure, burdens, infectious, read_measures

if TYPE_CHECKING:
    import xarray as xr

_CURVE = " curve"  # no measure's name starts with a space


def measures_for(
    scenarios: Sequence[Scenario], texts: str | Iterable[str] | Mapping[str, str] | None, finals: bool = True
) -> list[list[Measure]]:
    """For each scenario, measures of the same names in the same order."""
    if texts:
        chosen = read_measures(texts, scenarios)
        return [[measure.within(scenario, scenarios) for measure in chosen] for scenario in scenarios]
    own = [{measure.name: measure for measure in burdens(scenario)} for scenario in scenarios]
    common = [label for label in own[0] if all(label in other for other in own)]
    rules = dict.fromkeys(rule.name for scenario in scenarios for rule in scenario.interventions)
    shared = [Measure.of_column("days_with", rule) for rule in rules]
    for column, role in roles(scenarios[0]).items() if finals or not common else ():
        if role in ("state", "output") and all(column in roles(scenario) for scenario in scenarios):
            shared.append(Measure.of_column("final", column))
    if not common and not shared:
        raise InputError("These scenarios have no column in common, so there is nothing to compare.")
    return [
        [*(mine[label] for label in common), *(measure.within(scenario, scenarios) for measure in shared)]
        for scenario, mine in zip(scenarios, own, strict=True)
    ]


def differences(values: np.ndarray, exact: np.ndarray) -> dict[str, np.ndarray]:
    """Means, and differences from the first, from values over (scenario, measure, replicate).

    `exact` says which scenarios have no luck in them.
    """
    mean, margin = results.mean_and_margin(values)
    margin = np.where(exact[:, None], 0, margin)
    gaps = values - values[0]
    difference, spread = results.mean_and_margin(gaps)
    before = results.mean_and_margin(np.where(np.isnan(gaps), np.nan, values[0]), exact=True)[0]
    with np.errstate(all="ignore"):
        # A ratio of means, with its interval by the delta method.
        relative = np.where(before != 0, difference / np.abs(before), np.nan)
        residuals = gaps - (difference / before)[..., None] * values[0]
        doubt = results.mean_and_margin(residuals)[1] / np.abs(before)
    sure = ((exact & exact[0]) | (np.arange(len(exact)) == 0))[:, None]
    spread, doubt = np.where(sure, 0, spread), np.where(sure, 0, doubt)
    return {
        "mean": mean, "mean_low": mean - margin, "mean_high": mean + margin,
        "difference": difference, "low": difference - spread, "high": difference + spread,
        "relative": relative, "relative_low": relative - doubt, "relative_high": relative + doubt,
    }  # fmt: skip


def paired(
    runner: Runner,
    scenarios: Mapping[str, Scenario],
    measures: Sequence[Sequence[Measure]],
    count: int,
    seed: int,
    progress: Progress | None,
) -> tuple[xr.Dataset, int, int, list[str]]:
    """The comparison, how many runs it took, how many of them failed, and why."""
    import xarray as xr

    days = np.unique(np.concatenate([scenario.row_days for scenario in scenarios.values()]))
    values = np.empty((len(scenarios), len(measures[0]), count))
    curves = np.full((len(scenarios), len(results.QUANTILES), len(days)), np.nan)
    exact = np.array([not results.stochastic(scenario) for scenario in scenarios.values()])
    runs, failed, failures = 0, 0, []
    for index, (label, scenario) in enumerate(scenarios.items()):
        keep = Keeping([*measures[index], Measure.of_rows(_CURVE, infectious(scenario)[1])])
        replicates = np.arange(1 if exact[index] else count)
        share = stage(progress, index / len(scenarios), (index + 1) / len(scenarios))
        outcome = runner.run(scenario, {}, replicates, seed=seed, keep=keep, progress=share).require_some()
        values[index] = [outcome.values[measure.name] for measure in measures[index]]
        curves[index][:, days.searchsorted(scenario.row_days)] = results.band(outcome.values[_CURVE])
        runs, failed = runs + outcome.runs, failed + len(outcome.failures)
        failures += results.failures_of(outcome, {"scenario": label, "replicate": replicates}, replicates.shape)
    variables: dict[str, Any] = {key: (("scenario", "measure"), x) for key, x in differences(values, exact).items()}
    variables["value"] = ("scenario", "measure", "replicate"), values
    shown = {"of": infectious(next(iter(scenarios.values())))[0]}
    variables["curve"] = ("scenario", "quantile", "day"), curves, shown
    variables["source"] = "scenario", np.array([to_toml(scenario, seed) for scenario in scenarios.values()], object)
    coords = {"scenario": list(scenarios), "replicate": np.arange(count), "day": days}
    coords |= results.measure_coords(measures[0]) | {"quantile": list(results.QUANTILES)}
    return xr.Dataset(variables, coords), runs, failed, failures
