"""The counts of one morning, as `Simulation.counts` gives them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from epiloom.scenario.expressions import name
from epiloom.scenario.strata import split_index
from epiloom.scenario.types import Scenario


class Census(xr.Dataset):
    """A Dataset with a variable for each state, from which a key such as `"I[alpha]"` picks some levels."""

    __slots__ = ("_within",)
    _within: Callable[[str], np.ndarray | None]

    def __getitem__(self, key: Any) -> Any:
        within = getattr(self, "_within", None) if isinstance(key, str) and key not in self else None
        if within and (counts := within(key)) is not None:
            return xr.DataArray(counts, self.coords, "replicate", key)
        return super().__getitem__(key)


def census(scenario: Scenario, counts: np.ndarray) -> xr.Dataset:
    """From the counts over (compartment, replicate)."""
    model, layout = scenario.model, scenario.model.stratification

    def within(key: str) -> np.ndarray | None:
        if split_index(key)[0] not in (*layout.states, "N"):
            return None
        return counts[model.members(scenario.expander.fresh()(name(key)).value)].sum(axis=0)

    variables = {state: ("replicate", counts[model.members(state)].sum(axis=0)) for state in layout.states}
    coords = {"replicate": np.arange(counts.shape[1])}
    if not (layout.strata or layout.species):
        return xr.Dataset(variables, coords)
    found = Census(variables, coords)
    found._within = within
    return found
