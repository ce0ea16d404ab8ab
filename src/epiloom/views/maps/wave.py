"""The wave in red over the map: a film, a strip of snapshots, and the explorer's scene."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.views.maps.landmarks import draw_ground, draw_landmarks, draw_links, draw_sources
from epiloom.views.maps.page import Page, Strip, drawn_aspect
from epiloom.views.maps.story import WAVE_COLOURS, Clock, share_caption, snapshot_title, telling_frames
from epiloom.views.maps.terrain import DENSITY_COLOURS, Terrain
from epiloom.views.picture import Film, Scene
from epiloom.views.words import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _wave_caption(terrain: Terrain) -> str:
    return share_caption(terrain.result) if terrain.real else say("Density of {states}", states=terrain.wave_name)


def _add_bars(page: Page | Strip, terrain: Terrain) -> None:
    page.bar(terrain.wave_scale, _wave_caption(terrain), suffix=say("%") if terrain.real else "")
    if colours := terrain.density_scale:
        low, high = colours.get_clim()
        decades = 10.0 ** np.arange(np.ceil(np.log10(low)), np.log10(high))
        page.bar(colours, say("People per km²"), decades if len(decades) > 1 else None)


def film(terrain: Terrain) -> Film:
    page = Page(terrain.width / terrain.height, terrain.title, ruled=not terrain.real)
    image = draw_ground(page.map, terrain, terrain.backdrop)
    clock = Clock(page, terrain.result)
    _add_bars(page, terrain)
    page.key(draw_landmarks(page.map, terrain))

    frames = _lively_frames(terrain)
    edges = [] if terrain.real else list(page.map.spines.values())

    def show(index: int) -> list[Any]:
        image.set_data(terrain.image(frames[index]))
        return [image, *edges, *clock.show(terrain.days[frames[index]])]

    return Film(page.figure, len(frames), show)


def _lively_frames(terrain: Terrain) -> list[int]:
    """Once the map has stopped changing, a film skips to the last day."""
    last = terrain.frames - 1
    end, unseen = terrain.wave(last), terrain.wave_scale.get_clim()[1] / 100
    changing = (frame for frame in range(last, -1, -1) if np.abs(terrain.wave(frame) - end).max() > unseen)
    return [*range(min(next(changing, last) + 2, last)), last]


def snapshots(terrain: Terrain) -> Figure:
    frames = telling_frames(terrain.result, terrain.days)
    strip = Strip(terrain.width / terrain.height, terrain.title, len(frames))
    for axes, frame in zip(strip.maps, frames, strict=True):
        draw_ground(axes, terrain, terrain.image(frame), small=True)
        draw_links(axes, terrain, 0.4)
        axes.set_title(snapshot_title(terrain.result, terrain.days[frame]), fontsize=10)
    if terrain.real:
        draw_sources(strip.maps[-1], terrain)
    _add_bars(strip, terrain)
    return strip.figure


def scene(terrain: Terrain) -> Scene:
    def locate(across: float, down: float) -> object | None:
        row, column = int((1 - down) * len(terrain.y)), int(across * len(terrain.x))
        row, column = min(row, len(terrain.y) - 1), min(column, len(terrain.x) - 1)
        if not (0 <= across <= 1 and 0 <= down <= 1 and terrain.density[row, column] > 0):
            return None
        x, y = float(terrain.x[column]), float(terrain.y[row])
        if "crs" not in terrain.facts:
            return {"x": x} if terrain.segment else {"x": x, "y": y}
        import pyproj

        lon, lat = pyproj.Proj(terrain.facts["crs"])(x, y, inverse=True)
        return {"lat": round(lat, 4), "lon": round(lon, 4)}

    legend = [(_wave_caption(terrain), WAVE_COLOURS[-1])]
    if terrain.density_scale:
        legend.append((say("People per km²"), DENSITY_COLOURS[-2]))
    aspect = terrain.width / terrain.height
    aspect = aspect if terrain.real else drawn_aspect(np.inf if terrain.segment else aspect)
    return Scene(terrain.days, lambda frame: terrain.image(frame)[::-1].copy(), legend, locate, aspect)
