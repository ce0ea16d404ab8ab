"""Converting a run's result to the JSON data that the page draws."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.scenario.types import Scenario
from epiloom.studies.matching import mean_field_r0
from epiloom.views import summary
from epiloom.views.columns import columns
from epiloom.views.headlines import population
from epiloom.views.picture import Scene
from epiloom.views.report import data_address
from epiloom.views.series import column_colours, daily, in_force, spread
from epiloom.views.style import INK
from epiloom.views.words import amount, say, translated

if TYPE_CHECKING:
    import xarray as xr

MAX_POINTS = 2000
_VIEWS = {"state": "curves", "transition": "incidence", "output": "outputs"}


def numbers(values: np.ndarray) -> list[float | None]:
    """Return an array as a list, with None for NaN and infinity, which JSON lacks."""
    finite = np.isfinite(values)
    return list((values if finite.all() else np.where(finite, values, np.array(None))).tolist())


def curve(name: str, view: str, colour: str, values: np.ndarray) -> dict[str, Any]:
    """Return one series of the chart from values over (replicate, row): the median, and a band if there are several."""
    low, middle, high = spread(values)
    band = {"low": numbers(low), "high": numbers(high)} if len(values) > 1 else {}
    return {"name": name, "view": view, "colour": colour, "middle": numbers(middle), **band}


def of_run(scenario: Scenario, result: xr.Dataset, scene: Scene | None) -> dict[str, Any]:
    """Return all that the page shows of a run: its titles, key figures, series, interventions and scene."""
    days, colours = result.variables["day"].values, column_colours(result)
    rows = np.unique(np.linspace(0, len(days) - 1, min(len(days), MAX_POINTS)).round().astype(int))
    series = []
    for role, view in _VIEWS.items():
        for name in columns(result, role):
            values = daily(result, name) if role == "transition" else result.variables[name].values
            series.append(curve(name, view, colours[name], values[:, rows]))
    if "R_effective" in result and np.isfinite(values := result.variables["R_effective"].values).any():
        series.append(curve("R", "reproduction", INK, np.atleast_2d(values)[:, rows]))
    arrivals = summary.arrival_table(result) or {}
    figures = summary.key_figures(result, scenario.resolved)
    if not any(label == "R0" for label, _, _ in figures) and (r0 := mean_field_r0(scenario)):
        figures.insert(1, ("R0", amount(r0), say("by mean field")))
    return {
        "title": translated(scenario.title),
        "description": translated(scenario.description),
        "setting": summary.setting(result),
        "world": scenario.world.kind,
        "byChance": scenario.run.method != "ode",
        "start": scenario.run.start and scenario.run.start.isoformat(),
        "figures": figures,
        "population": population(result),
        "arrivals": list(zip(*arrivals.values(), strict=True))[:24],
        "days": days[rows].tolist(),
        "series": series,
        "measures": [
            {"name": name, "colour": colours[name], "spans": in_force(result, name)[:MAX_POINTS]}
            for name in columns(result, "intervention")
        ],
        "scene": scene and {"days": scene.days.tolist(), "legend": scene.legend, "aspect": float(scene.aspect)},
    }


def frame(scene: Scene, index: int) -> str:
    """Return one frame of a spatial world as a PNG, in a `data:` URI."""
    from PIL import Image

    stream = io.BytesIO()
    Image.fromarray(scene.image(index)).save(stream, "PNG", compress_level=1)
    return data_address("png", stream.getvalue())
