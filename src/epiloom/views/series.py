"""The time series of a result, prepared for drawing. Figures and the explorer both use them."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from epiloom.views.columns import columns, of_people
from epiloom.views.style import PALETTE, state_colours

if TYPE_CHECKING:
    import xarray as xr

INTERVENTION_COLOURS = ("#6B6B6B", "#332288", "#44AA99", "#999933", "#882255", "#56B4E9")


def spread(values: np.ndarray) -> np.ndarray:
    """Return the 5%, 50% and 95% quantiles over the first axis, which holds the replicates."""
    if len(values) == 1:
        return np.repeat(values.astype(float), 3, axis=0)
    with np.errstate(invalid="ignore"):
        return np.quantile(values, [0.05, 0.5, 0.95], axis=0)


def daily(result: xr.Dataset, name: str) -> np.ndarray:
    """Return a named transition's incidence in people a day, over (replicate, row). The first row is NaN."""
    return result.variables[name].values / np.diff(result.variables["day"].values, prepend=np.nan)


def marked(result: xr.Dataset, mark: str) -> list[str]:
    """Return the states that have a mark: "infectious", "infected" or "dead"."""
    return [name for name in columns(result, "state") if result.variables[name].attrs.get(mark)]


def cases(result: xr.Dataset) -> list[str]:
    """Return the states of people that count as cases: the infectious, or else the infected, or the second state."""
    states = of_people(result)
    infectious, infected = ([s for s in marked(result, mark) if s in states] for mark in ("infectious", "infected"))
    return infectious or infected or states[1:2] or states


def column_colours(result: xr.Dataset) -> dict[str, str]:
    """Return a colour for every state, named transition, output and intervention, by name."""
    colours = state_colours(result)
    colours |= zip(columns(result, "transition"), itertools.cycle((*PALETTE[1:], PALETTE[0])), strict=False)
    colours |= zip(columns(result, "output"), itertools.cycle(PALETTE[6:]), strict=False)
    return colours | dict(zip(columns(result, "intervention"), itertools.cycle(INTERVENTION_COLOURS), strict=False))


def in_force(result: xr.Dataset, name: str, place: int | None = None) -> list[tuple[float, float, float]]:
    """Return the periods of an intervention, as (first day, end, share of the replicates and places under it)."""
    if f"{name}_by_place" in result:
        on = result[f"{name}_by_place"].values
        on = on.mean(axis=2) if place is None else on[:, :, place]
    else:
        on = result.variables[name].values > 0
    days, shares = result.variables["day"].values, np.ceil(on.mean(axis=0)[:-1] * 10 - 1e-9) / 10
    edges = np.flatnonzero(np.diff(shares, prepend=-1, append=-1))
    return [(float(days[a]), float(days[b]), float(shares[a])) for a, b in itertools.pairwise(edges) if shares[a] > 0]
