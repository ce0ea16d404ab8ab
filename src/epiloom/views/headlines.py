"""The headline figures of a run, as plain numbers. Over several replicates, each is their mean."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.views.columns import columns

if TYPE_CHECKING:
    import xarray as xr


def population(result: xr.Dataset) -> float:
    return float(sum(result.variables[state].values[:, 0].mean() for state in columns(result, "state")))


def days_in_force(result: xr.Dataset, name: str) -> np.ndarray:
    """For each replicate, the days on which an intervention is in force somewhere."""
    if "world_days_in_force" in result:
        return result["world_days_in_force"].sel(world_intervention=name).values
    # A result of format 1 may have only its rows, each of which stands until the next.
    return (result.variables[name].values[:, :-1] > 0) @ np.diff(result.variables["day"].values).astype(float)


def _mean_day(days: np.ndarray) -> float | None:
    """The mean among the replicates in which the day comes."""
    came = days[np.isfinite(days)]
    return float(came.mean()) if came.size else None


def headlines(result: xr.Dataset) -> dict[str, Any]:
    """What `epiloom run --json` prints."""
    states = {name: result.variables[name].values for name in columns(result, "state")}
    days = result.variables["day"].values
    found: dict[str, Any] = {
        "population": population(result),
        "final": {name: float(counts[:, -1].mean()) for name, counts in states.items()},
        "peak": {name: float(counts.max(axis=1).mean()) for name, counts in states.items()},
        "peak_day": {name: float(days[counts.argmax(axis=1)].mean()) for name, counts in states.items()},
        "total": {
            name: float(result.variables[name].values.sum(axis=1).mean()) for name in columns(result, "transition")
        },
        "days_in_force": {name: float(days_in_force(result, name).mean()) for name in columns(result, "intervention")},
        "arrival": {},
    }
    if "world_watch_arrival" in result:
        places, arrivals = result["world_watch"].values.tolist(), result["world_watch_arrival"].values.T
        found["arrival"] = dict(zip(places, map(_mean_day, arrivals), strict=True))
    if "extinction_day" in result:
        ends = result["extinction_day"].values
        found |= {"extinction_day": _mean_day(ends), "extinct_share": float(np.isfinite(ends).mean())}
    if "R_effective" in result and "R0" in result["R_effective"].attrs:
        found["R0"] = float(result["R_effective"].attrs["R0"])
    return found | {"replicates": result.sizes["replicate"], "seed": int(result.attrs["seed"])}
