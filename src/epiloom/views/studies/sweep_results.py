"""Reading the varied names and the measures of a sweep from its Dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epiloom.views.arrows import stratification_of
from epiloom.views.columns import columns, scenario_of
from epiloom.views.labels import labels_of
from epiloom.views.studies.wording import measure_label

if TYPE_CHECKING:
    import xarray as xr

_MOST_MEASURES = 6


def varied(result: xr.Dataset) -> list[str]:
    """Return the varied names that are still dimensions, in the order in which they were given."""
    found = [name for name in result.dims if name in result.coords and "varied" in result[name].attrs]
    return sorted(map(str, found), key=lambda name: result[name].attrs["varied"])


def measures_of(result: xr.Dataset) -> dict[str, xr.DataArray]:
    return {str(name): data for name, data in result.data_vars.items() if "measure" in data.attrs}


def watched(result: xr.Dataset) -> str:
    """Return the state whose curves are drawn."""
    return str(result.attrs["watched"])


def people_of(result: xr.Dataset) -> list[str]:
    """Return the states of people whose rows were kept."""
    layout = stratification_of(scenario_of(result))
    return [state for state in columns(result, "state") if not layout.species_of(state)]


def headline_measures(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the measures to show, by label: those that the user asked for, or else a few default ones."""
    found, state = measures_of(result), watched(result)
    if not found:
        rows, last = result[state], people_of(result)[-1]
        found = {
            f"peak_{state}": rows.max("day").assign_attrs(measure=f"peak({state})"),
            f"peak_day_{state}": rows.idxmax("day").assign_attrs(measure=f"peak_day({state})"),
            f"final_{last}": result[last].isel(day=-1).assign_attrs(measure=f"final({last})"),
        }
    elif headlines := [name for name, data in found.items() if "headline" in data.attrs]:
        found = {name: found[name] for name in sorted(headlines, key=lambda name: found[name].attrs["headline"])}
    return {
        measure_label(name, data.attrs["measure"], labels_of(result)): data
        for name, data in list(found.items())[:_MOST_MEASURES]
    }


def thinned(count: int, most: int) -> np.ndarray:
    """Return at most `most` evenly spread indices below `count`, including the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def is_scale(values: np.ndarray) -> bool:
    """Return whether values are numbers in rising or falling order, which a numeric axis can show."""
    return values.dtype.kind in "iuf" and len(values) > 1 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1


def is_log(values: np.ndarray) -> bool:
    """Return whether values span a factor of ten or more in roughly equal ratios, and so suit a log axis."""
    return (
        is_scale(values)
        and len(values) > 2
        and values.min() > 0
        and values.max() >= 10 * values.min()
        and np.ptp(np.diff(np.log(values))) < 0.5 * abs(np.diff(np.log(values)).mean())
    )
