"""Runs whose chance is known: from a line of descent in a filter, or from the steps of their walks."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from epiloom.analysis.effective import effective_r, effective_r_of_each
from epiloom.engines.base import Extra
from epiloom.engines.driver import replayed
from epiloom.errors import InputError
from epiloom.inference.filtering.parts import Arrays, batch_of
from epiloom.inference.prediction import Observer
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record, load
from epiloom.simulation.batches import record_of

SHOCKS, WALK = "shocks of ", "path of "


@dataclass(frozen=True)
class Replays:
    """The work of making a run for each "lineage" of the inputs, with the `SHOCKS` of its walks if there are any.

    It gives what the observer keeps, and over (run, row) each walk if `paths` is true, and "R" if `with_r` is.
    """

    observer: Observer
    rows: np.ndarray  # on which the filter resampled
    keeps_step: bool
    details: bool
    seed: int
    paths: bool = False
    with_r: bool = False

    def __call__(self, scenario: Scenario, given: Arrays, inputs: Arrays, threads: int) -> Arrays:
        lineage = inputs["lineage"]
        shocks = {key: inputs[SHOCKS + key] for key in scenario.parameters.walks if SHOCKS + key in inputs}
        batch = replace(batch_of(scenario, given, lineage[:, 0], self.seed, threads), shocks=shocks)
        driver = replayed(scenario, batch, scenario.row_days[self.rows].tolist(), lineage, self.keeps_step)
        driver.advance(scenario.run.days)
        record = record_of(scenario, batch, driver.history(), self.details or self.with_r)
        kept = self.observer(scenario, given, record)
        if self.paths:
            kept |= {WALK + key: record.chance_parameters()[key] for key in scenario.parameters.walks}
        if self.with_r:
            kept["R"] = _effective_r(scenario, given, record)
        return kept


def _effective_r(scenario: Scenario, given: Arrays, record: Record) -> np.ndarray:
    """The effective R over (run, row), or NaN where it has no meaning. Free values are passed off as draws."""
    laws = {key: {"dist": "uniform", "low": float(own[0]), "high": float(own[0])} for key, own in given.items()}
    extras = {key: Extra(("replicate",), own, {"parameter": key}) for key, own in given.items()}
    with contextlib.suppress(InputError):
        found = effective_r_of_each(load(scenario, laws), replace(record, extras=record.extras | extras))
        if found is not None:
            return found
    return np.array([_effective_r_alone(scenario, given, record, run) for run in range(len(record.replicates))])


def _effective_r_alone(scenario: Scenario, given: Arrays, record: Record, run: int) -> np.ndarray:
    own = slice(run, run + 1)
    columns, by_place, by_age = (
        {key: column[own] for key, column in part.items()} for part in (record.columns, record.by_place, record.by_age)
    )
    extras = {
        key: replace(extra, data=extra.data[own]) if extra.dims[:1] == ("replicate",) else extra
        for key, extra in record.extras.items()
    }
    alone = Record(record.days, record.replicates[own], record.seed, columns, by_place, by_age, extras)
    found = effective_r(load(scenario, {key: values[run].item() for key, values in given.items()}), alone)
    return found.data if found else np.full(len(record.days), np.nan)
