"""Reading the columns, the title and the scenario of a result from its Dataset."""

from __future__ import annotations

import tomllib
from typing import TYPE_CHECKING, Any

from epiloom.errors import InputError
from epiloom.views.words import translated

if TYPE_CHECKING:
    import xarray as xr


def columns(result: xr.Dataset, *roles: str) -> list[str]:
    """Return the names of the columns with these roles (state, transition, intervention, output), or of all of them."""
    found = ((str(name), data.attrs.get("role")) for name, data in result.variables.items())
    return [name for name, role in found if role and (not roles or role in roles)]


def title_of(result: xr.Dataset) -> str:
    return translated(result.attrs["title"])


def scenario_of(result: xr.Dataset) -> dict[str, Any]:
    """Return the resolved scenario that produced a result, as plain data."""
    return tomllib.loads(result.attrs["scenario"])


def table(result: xr.Dataset, by: str | None = None) -> dict[str, Any]:
    """Return the columns of a run's CSV, as arrays that broadcast over (replicate, day, place or age group)."""
    if by and by not in result.dims:
        raise InputError(
            f"--by {by}: this {result.attrs['world']} world has no {'places' if by == 'place' else 'age groups'}."
        )
    cells = {"replicate": result["replicate"].values[:, None, None]}
    cells |= {name: result[name].values[:, None] for name in ("day", "date") if name in result.coords}
    if by:
        cells[by] = result[by].values
    for name in columns(result):
        detail = f"{name}_by_{by}"
        cells[name] = result[detail].values if by and detail in result else result[name].values[:, :, None]
    return cells
