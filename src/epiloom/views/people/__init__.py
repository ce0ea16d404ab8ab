"""Pictures of people one by one: grids, cities, walkers and networks. They show the first replicate."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epiloom.views.people.cities import Cities
from epiloom.views.people.degrees import degree_picture
from epiloom.views.people.dots import Dots
from epiloom.views.people.films import film_picture, snapshots_picture
from epiloom.views.people.grids import Grid, Line
from epiloom.views.people.networks import Web
from epiloom.views.people.stage import Stage
from epiloom.views.picture import Picture, Scene

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["pictures", "scene"]


def _stage(result: xr.Dataset) -> Stage | None:
    if "world_edges" in result:
        return Web(result)
    if "world_x" in result:
        return Dots(result)
    if "world_cells" not in result:
        return None
    cells = result["world_cells"]
    if "place" in cells.dims:
        return Cities(result)
    return Line(result) if cells.shape[1] == 1 and result.attrs["world"] == "lattice" else Grid(result)


def pictures(result: xr.Dataset) -> list[Picture]:
    """None if the run kept no frame."""
    stage = _stage(result)
    if stage is None:
        return []
    if isinstance(stage, Line):
        return [stage.history_picture()]
    found = [film_picture(stage)] if len(stage.days) > 1 else []
    found.append(snapshots_picture(stage))
    return [*found, degree_picture(result)] if isinstance(stage, Web) else found


def scene(result: xr.Dataset) -> Scene | None:
    stage = _stage(result)
    return Scene(stage.days, stage.image, stage.legend, stage.locate, stage.aspect) if stage else None
