"""The Dataset that users get from a run: its columns, and the effective reproduction number beside them."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from epiloom.analysis.effective import effective_r
from epiloom.analysis.warnings import as_attributes
from epiloom.errors import InputWarning
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record, load, to_dataset

if TYPE_CHECKING:
    import xarray as xr


def run_result(scenario: Scenario, record: Record, mistakes: list[str]) -> xr.Dataset:
    """`mistakes` are the warnings to keep. After an entry of `[run] changes`, R is that of the new values."""
    effective, values = effective_r(scenario, record), dict[str, float]()
    for revision in scenario.run.changes:
        if effective and revision.parameters and revision.day <= record.days[-1]:
            values |= revision.parameters
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)  # they were given when it was first read
                later = effective_r(load(scenario, values), record)
            numbers = np.where(record.days >= revision.day, later.data if later else np.nan, effective.data)
            effective = replace(effective, data=numbers)
    if effective:
        record.extras["R_effective"] = effective
    return to_dataset(scenario, record).assign_attrs(as_attributes(mistakes))
