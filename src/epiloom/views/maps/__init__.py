"""Pictures of a `map` world. They all show the first replicate."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from epiloom.views.picture import Picture, Scene
from epiloom.views.words import say

if TYPE_CHECKING:
    import xarray as xr


def pictures(result: xr.Dataset) -> list[Picture]:
    if "world_density" not in result:
        return []
    from epiloom.views.maps import arrival, boxes, wave
    from epiloom.views.maps.terrain import Terrain

    terrain = Terrain(result)
    found = []
    if terrain.frames and terrain.segment:
        caption = say("The density of each state along the segment, from the first day (pale) to the last (dark).")
        found.append(Picture("profiles", say("Profiles"), caption, partial(boxes.profiles, terrain)))
        caption = say("The density of each state along the segment, day after day.")
        found.append(Picture("wave", say("The wave"), caption, partial(boxes.profile_film, terrain), moves=True))
    elif terrain.frames:
        if terrain.real:
            caption = say(
                "The share of people in {states} at each place, in red over the population density.",
                states=terrain.wave_name,
            )
        else:
            caption = say("The density of {states} at each place.", states=terrain.wave_name)
            surfaces = say("The density of each state as a surface over the box, day after day.")
            found.append(
                Picture("surface", say("Surfaces"), surfaces, partial(boxes.surface_film, terrain), moves=True)
            )
        found.append(Picture("wave", say("The wave"), caption, partial(wave.film, terrain), moves=True))
        found.append(Picture("snapshots", say("Snapshots"), caption, partial(wave.snapshots, terrain)))
    if arrival.varies(terrain):
        caption = say("The day on which 1 in 1,000 at each place has left {state}.", state=terrain.states[0])
        found.append(Picture("arrival", say("Arrival of the wave"), caption, partial(arrival.draw, terrain)))
    return found


def scene(result: xr.Dataset) -> Scene | None:
    if "world_density" not in result:
        return None
    from epiloom.views.maps import wave
    from epiloom.views.maps.terrain import Terrain

    terrain = Terrain(result)
    return wave.scene(terrain) if terrain.frames else None
