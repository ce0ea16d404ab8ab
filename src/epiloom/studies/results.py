"""What the results of all studies have in common: their provenance, their intervals, and word of failed runs."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epiloom.errors import InputError, warn
from epiloom.scenario.types import Scenario
from epiloom.simulation.dataset import provenance
from epiloom.studies.measures import Measure
from epiloom.studies.tasks import Outcome

LEVEL = 0.95
QUANTILES = (0.05, 0.5, 0.95)
USUAL_REPLICATES = 20
_FAILURES_TOLD = 5


def stochastic(scenario: Scenario) -> bool:
    return scenario.run.method != "ode"


def whole_number(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value}.")
    return int(value)


def replicates_for(scenarios: Sequence[Scenario], asked: int | None) -> int:
    """Enough for an interval: those asked for, or those that a scenario states, or a usual number."""
    asked = None if asked is None else whole_number(asked, "The number of replicates", 1)
    stated = max((scenario.run.replicates for scenario in scenarios if stochastic(scenario)), default=0)
    return (asked or (stated if stated > 1 else USUAL_REPLICATES)) if stated else 1


def mean_and_margin(values: np.ndarray, exact: bool = False, level: float = LEVEL) -> tuple[np.ndarray, np.ndarray]:
    """The mean along the last axis, leaving out NaN, and half the width of Student's interval around it."""
    from scipy.special import stdtrit

    known = ~np.isnan(values)
    count = known.sum(axis=-1)
    with np.errstate(all="ignore"):
        mean = np.where(known, values, 0).sum(axis=-1) / count
        if exact:
            return mean, 0 * mean
        variance = (np.where(known, values - mean[..., None], 0) ** 2).sum(axis=-1) / (count - 1)
        return mean, stdtrit(count - 1, (1 + level) / 2) * np.sqrt(variance / count)


def band(curves: np.ndarray) -> np.ndarray:
    """Quantiles over the runs of an array over (run, row), leaving out those that failed."""
    sound = curves[~np.isnan(curves).any(axis=1)]
    return np.quantile(sound, QUANTILES, axis=0) if len(sound) else np.full((len(QUANTILES), curves.shape[1]), np.nan)


def failures_of(outcome: Outcome, labels: Mapping[str, Any], shape: tuple[int, ...]) -> list[str]:
    """A line for each of the first runs that failed. `labels` broadcast to the shape of the runs."""
    lines = []
    for run, reason in list(outcome.failures.items())[:_FAILURES_TOLD]:
        point = {name: np.broadcast_to(values, shape).flat[run] for name, values in labels.items()}
        shown = (
            f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}" for name, value in point.items()
        )
        lines.append(f"{', '.join(shown)}: {reason}")
    return lines


def study_attrs(
    study: str, scenario: Scenario, seed: int, runs: int, failed: int = 0, failures: Sequence[str] = ()
) -> dict[str, Any]:
    """The attributes of a study's result. Runs that failed are told here, as a warning."""
    attrs = provenance(scenario, seed) | {"study": study, "runs": runs, "failed": failed}
    if failed:
        told = list(failures[:_FAILURES_TOLD])
        more = [f"and {failed - len(told):,} more"] * (failed > len(told))
        warn("\n  ".join([f"{failed:,} of {runs:,} runs failed. The others are kept.", *told, *more]))
        attrs["failures"] = json.dumps(told, ensure_ascii=False)
    return attrs


def measure_coords(measures: Sequence[Measure]) -> dict[str, Any]:
    return {"measure": [m.name for m in measures], "expression": ("measure", [m.text for m in measures])}
