"""Which pictures a result has. The modules for each world and study are loaded only when they are needed."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from epiloom.views import curves
from epiloom.views.columns import scenario_of
from epiloom.views.diagram import flow_diagram
from epiloom.views.picture import Picture, Scene

if TYPE_CHECKING:
    import xarray as xr

_SPATIAL = {"map": "maps", **dict.fromkeys(("lattice", "cities", "agents", "network"), "people")}


def _spatial(result: xr.Dataset) -> ModuleType | None:
    kind = result.attrs["world"]
    module = "maps.choropleth" if kind == "regions" and "world_outline" in result else _SPATIAL.get(kind)
    return import_module(f"epiloom.views.{module}") if module else None


def world_pictures(result: xr.Dataset) -> list[Picture]:
    return module.pictures(result) if (module := _spatial(result)) else []


def scene(result: xr.Dataset) -> Scene | None:
    return module.scene(result) if (module := _spatial(result)) else None


def pictures(result: xr.Dataset) -> list[Picture]:
    """Every picture of a run or a study, the main one first."""
    if study := result.attrs.get("study"):
        own = import_module("epiloom.views.fits" if study == "fit" else "epiloom.views.studies").pictures(result)
    else:
        own = [*curves.pictures(result), *world_pictures(result)]
    return [*own, flow_diagram(scenario_of(result))] if result.attrs["scenario"] else own
