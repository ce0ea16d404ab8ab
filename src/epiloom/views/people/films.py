"""Any world of individuals as a film, and as a strip of snapshots for a page."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epiloom.views.axes import readable, short, time_axis
from epiloom.views.people.stage import Stage
from epiloom.views.picture import Film, Picture
from epiloom.views.style import GREY, INK, figure
from epiloom.views.words import say

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


def _caption(stage: Stage) -> str:
    several = stage.result.sizes["replicate"] > 1
    return f"{stage.caption} {say('The first replicate is shown.')}" if several else stage.caption


def film_picture(stage: Stage) -> Picture:
    return Picture("film", say("The epidemic, person by person"), _caption(stage), lambda: _film(stage), moves=True)


def snapshots_picture(stage: Stage) -> Picture:
    return Picture("snapshots", say("Snapshots"), _caption(stage), lambda: _snapshots(stage))


def _film(stage: Stage) -> Film:
    wide = min(5.6 * stage.aspect, 7.0)
    tall = max(wide / stage.aspect, 0.6)
    made = figure(max(wide, 4.5) + 0.9, tall + 2.4)
    made.get_layout_engine().set(h_pad=0.07, w_pad=0.1)  # type: ignore[union-attr, call-arg]
    # Each has its own margins, so that the numbers beside the curves do not push the world off centre.
    rows = made.add_gridspec(2, height_ratios=[tall + 0.7, 1.3])
    above, below = made.add_subfigure(rows[0]), made.add_subfigure(rows[1])
    world = above.subplots()
    show_world = stage.draw(world, wide, small=False)
    cursor = _curves(stage, below.subplots())
    stage.add_legend(made)
    title = above.suptitle("Ég", fontsize=12)
    rules = {name: stage.in_force(name) for name in stage.interventions(local=False)}

    def show(frame: int) -> list[object]:
        words = [stage.day_label(frame), *(name for name, on in rules.items() if on[frame])]
        title.set_text(short("  ·  ".join(words), int(made.get_figwidth() * 9.5)))
        cursor.set_xdata([stage.days[frame]] * 2)
        return [*show_world(frame), title, cursor]

    show(0)
    return Film(made, stage.lively_frames, show)


def _curves(stage: Stage, axes: Axes) -> Line2D:
    """The counts, stacked with the first state on top, and the line that marks the day."""
    days = stage.result["day"].values
    every = len(days) // 1000 + 1
    states = [*list(stage.colours)[1:], next(iter(stage.colours))]
    counts = [stage.result[state].values[0, ::every] for state in states]
    axes.stackplot(days[::every], counts, colors=[stage.colours[state] for state in states], linewidth=0)
    axes.margins(0)
    time_axis(axes, stage.result)
    axes.xaxis.label.set_fontsize(9)
    axes.set_ylabel(say("People"), fontsize=9)
    axes.tick_params(labelsize=8, length=2, color=GREY)
    axes.locator_params(axis="y", nbins=3, integer=True)
    readable(axes.yaxis)
    return axes.axvline(0, color=INK, linewidth=1.2)


def _telling_frames(stage: Stage, count: int) -> list[int]:
    """From the start to the last day on which much happens, and closer together where most does."""
    days = stage.result["day"].values
    changes = sum(
        np.abs(np.diff(stage.result[state].values[0], prepend=stage.result[state].values[0, 0]))
        for state in stage.colours
    )
    done = np.interp(stage.days, days, np.cumsum(changes))
    last = min(max(int(done.searchsorted(0.99 * done[-1])), count - 1), len(done) - 1)
    progress = np.linspace(0, 1, last + 1) + 2 * done[: last + 1] / max(done[last], 1)
    frames = np.interp(np.linspace(progress[-1], progress[0], count), progress, np.arange(last + 1)).round().astype(int)
    # No frame twice.
    spare = np.arange(min(count, last + 1))
    return (np.maximum.accumulate((frames[::-1][: len(spare)] - spare).clip(0, last - spare[-1])) + spare).tolist()


def _snapshots(stage: Stage) -> Figure:
    across, down = (1, 4) if stage.aspect > 4 else (2, 2) if stage.aspect > 1.8 else stage.strip
    frames = _telling_frames(stage, across * down)
    across = min(across, len(frames))
    down = -(-len(frames) // across)
    wide = min(7.3 / across - 0.1, 4.5 * stage.aspect)
    rules, letters = {name: stage.in_force(name) for name in stage.interventions(local=False)}, int(7.3 / across * 14)
    titles = [(stage.day_label(frame), ", ".join(name for name, on in rules.items() if on[frame])) for frame in frames]
    two_lines = any(len(day) + len(names) + 3 > letters for day, names in titles)
    made = figure(7.5, down * (max(wide / stage.aspect, 0.3) + 0.35 + 0.15 * two_lines) + 0.5)
    for place, (frame, (day, names)) in enumerate(zip(frames, titles, strict=True), 1):
        axes = made.add_subplot(down, across, place)
        stage.draw(axes, wide, small=True)(frame)
        title = f"{day}\n{short(names, letters)}" if two_lines else " · ".join(filter(None, (day, names)))
        axes.set_title(title, fontsize=9, loc="center")
    stage.add_legend(made)
    return made
