"""What is drawn over a map: coasts, towns, links and the first cases."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epiloom.views.maps.page import add_credit, add_scale_bar
from epiloom.views.maps.story import shortened
from epiloom.views.maps.terrain import Terrain
from epiloom.views.style import INK
from epiloom.views.words import amount, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_LINK = "#1B4F8A"
_MOST_LABELS = 16
# In points.
_LETTERS, _ELBOW_ROOM = 8, 42


class Label(NamedTuple):
    text: str
    x: float
    y: float
    needed: bool = False  # a place that the scenario names, shown however crowded the map is


def draw_ground(axes: Axes, terrain: Terrain, pixels: np.ndarray, small: bool = False) -> AxesImage:
    """An image over the map's extent, with its coast, or with its axes if it is a box."""
    image = axes.imshow(pixels, origin="lower", extent=terrain.extent, aspect="auto")
    if terrain.real:
        _draw_coast(axes, terrain, 0.3 if small else 0.5)
        axes.set_axis_off()
    elif small:
        axes.set(xticks=[], yticks=[])
    else:
        axes.set(xlabel="x", ylabel="y")
        rule(axes.xaxis, axes.yaxis)
    axes.spines[:].set_visible(True)
    axes.set(xlim=terrain.extent[:2], ylim=terrain.extent[2:])
    return image


def rule(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(lambda value, _: amount(round(value, 12), 4))


def _draw_coast(axes: Axes, terrain: Terrain, weight: float) -> None:
    from contourpy import contour_generator
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    tracer = contour_generator(z=np.pad(terrain.land, 1).astype(float), line_type="ChunkCombinedCode")
    lines: Any = tracer.lines(0.5)
    points = (lines[0][0] - 0.5) * (terrain.width / len(terrain.x), terrain.height / len(terrain.y))
    coast = PathPatch(Path(points, lines[1][0]), fill=False, color="#76828E", linewidth=weight, clip_on=False)
    axes.add_artist(coast)


def draw_landmarks(axes: Axes, terrain: Terrain, notes: dict[str, str] | None = None) -> list[Any]:
    """Links, seeds, towns, scale and credit. `notes` go after the names of watched places. Returns what needs a key."""
    keyed = draw_links(axes, terrain)
    seeds = terrain.points("world_seeds", 2)
    if len(seeds):
        style: dict[str, Any] = {"markersize": 8, "markerfacecolor": "none", "markeredgewidth": 1.1, "clip_on": False}
        keyed += axes.plot(*seeds.T, "o", color=INK, label=say("First cases"), zorder=4, **style)
    draw_labels(axes, _labels(terrain, seeds, notes or {}))
    if terrain.real:
        draw_sources(axes, terrain)
    return keyed


def draw_sources(axes: Any, terrain: Terrain) -> None:
    add_scale_bar(axes, terrain.width)
    if credit := terrain.facts.get("credit"):
        add_credit(axes.figure, say("Data: {credit}", credit=credit))


def draw_links(axes: Axes, terrain: Terrain, weight: float = 0.9) -> list[Any]:
    ends = terrain.points("world_links", 4)
    if not len(ends):
        return []
    start, end = (ends[:, :2] @ [1, 1j])[:, None], (ends[:, 2:] @ [1, 1j])[:, None]
    # Slightly bowed, so that links along one line stay apart. NaN lifts the pen between them.
    along = np.append(np.linspace(0, 1, 17), np.nan)
    arcs = (start + (end - start) * (along + 0.25j * terrain.real * along * (1 - along))).ravel()
    return list(axes.plot(arcs.real, arcs.imag, color=_LINK, linewidth=weight, alpha=0.7, label=say("Links"), zorder=3))


def _labels(terrain: Terrain, seeds: np.ndarray, notes: dict[str, str]) -> list[Label]:
    labels = []
    if "world_watch_x" in terrain.result:
        watched = (terrain.result[name].values.tolist() for name in ("world_watch", "world_watch_x", "world_watch_y"))
        labels = [
            Label(shortened(name, 28) + notes.get(name, ""), x, y, True) for name, x, y in zip(*watched, strict=True)
        ]
    if "towns" in terrain.facts:
        named = np.vstack([seeds, terrain.points("world_links", 2)])
        places = (np.atleast_1d(terrain.facts[key]) for key in ("town_x", "town_y"))
        for name, x, y in zip(terrain.facts["towns"].split("\n"), *places, strict=True):
            needed = (np.hypot(*(named - (x, y)).T) < 1.5 * terrain.facts["dx"]).any()
            labels.append(Label(shortened(name, 24), x, y, bool(needed)))
    return sorted(labels, key=lambda label: not label.needed)


def draw_labels(axes: Any, labels: list[Label], centred: bool = False) -> None:
    """Name as many places as fit, in order. The names are outlines in one collection, which a film redraws cheaply."""
    from matplotlib.collections import PathCollection
    from matplotlib.textpath import TextPath
    from matplotlib.transforms import Affine2D, Bbox

    to_points = axes.transData + Affine2D().scale(72 / axes.figure.dpi)
    frame = axes.bbox.transformed(Affine2D().scale(72 / axes.figure.dpi)).padded(12)
    taken = [
        Bbox([spot - 2, spot + 2]) for label in labels if label.needed for spot in [to_points.transform(label[1:3])]
    ]
    shapes: list[Any] = []
    spots: list[tuple[float, float]] = []
    for label in labels:
        spot = to_points.transform(label[1:3])
        room = np.hypot(*(to_points.transform(spots) - spot).T).min() if spots else np.inf
        if (
            room < 4
            or not label.text.strip()
            or (not label.needed and (room < _ELBOW_ROOM or len(spots) >= _MOST_LABELS))
        ):
            continue
        shape = TextPath((0, 0), label.text, size=_LETTERS)
        wide = np.asarray(shape.vertices)[:, 0].max(initial=0)
        beside = (6, -2.8), (-wide - 6, -2.8), (-wide / 2, 6), (-wide / 2, -12), (3, -11), (-wide - 3, 5)
        for shift in [(-wide / 2, rise) for rise in (-2.8, 4, -10)] if centred else beside:
            box = Bbox(spot + shift + np.array([(-1, -2), (wide + 1, _LETTERS - 1)]))
            if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps(taken):
                taken += [box, Bbox([spot - 2, spot + 2])]
                shapes.append(shape.transformed(Affine2D().translate(*shift)))
                spots.append((label.x, label.y))
                break
    if not spots:
        return
    placing = {"offsets": spots, "offset_transform": axes.transData, "clip_on": False, "zorder": 5}
    halo = {"facecolor": "none", "edgecolor": (1, 1, 1, 0.9), "linewidth": 2, "joinstyle": "round"}
    for paint in (halo, {"facecolor": INK, "linewidth": 0}):
        letters = PathCollection(shapes, **placing, **paint)  # type: ignore[arg-type]
        letters.set(transform=Affine2D().scale(1 / 72) + axes.figure.dpi_scale_trans, snap=False)
        axes.add_collection(letters, autolim=False)
    dots = {"markersize": 3.5, "markeredgecolor": "white", "markeredgewidth": 0.6, "clip_on": False, "zorder": 5}
    if not centred:
        axes.plot(*np.transpose(spots), "o", color=INK, **dots)
