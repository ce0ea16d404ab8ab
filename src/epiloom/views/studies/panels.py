"""Small multiples, and the marks that several studies draw on them."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.views.axes import legend_entries, readable, short, wrapped
from epiloom.views.style import GREY, PALETTE, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def grid(count: int, across: int = 2, height: float = 2.9, **shared: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` panels, in rows of at most `across`. `shared` goes to `Figure.subplots`."""
    rows = -(-count // across)
    columns = -(-count // rows)
    fig = figure(7.5 if columns < 3 else 9, max(height * rows + 0.5, 4.2 if count == 1 and height > 2.5 else 0))
    panels = fig.subplots(rows, columns, squeeze=False, **shared).ravel().tolist()
    for index in range(count, len(panels)):
        panels[index].remove()
        panels[index - columns].tick_params(labelbottom=True)
    return fig, panels[:count]


def heading(axes: Axes, text: str, width: int = 34) -> None:
    axes.set_title(textwrap.fill(short(text, 2 * width - 8), width), fontsize=10.5)


def numbered(axes: Axes, which: Any = "x", ticks: int = 4) -> None:
    """Give the x or the y axis a few ticks, with their numbers written in full."""
    if (axes.get_xscale() if which == "x" else axes.get_yscale()) == "linear":
        axes.locator_params(axis=which, nbins=ticks)
    else:
        axes.minorticks_off()
    readable(axes.xaxis if which == "x" else axes.yaxis)


def scenario_colours(count: int) -> list[str]:
    """Return a colour for each scenario, with grey for the baseline."""
    return [GREY, *(PALETTE[index % len(PALETTE)] for index in range(count - 1))] if count > 1 else [PALETTE[0]]


def draw_band(axes: Axes, days: np.ndarray, curve: np.ndarray, colour: str, label: str) -> None:
    """Draw a median and its band from quantiles over (quantile, day), on the days where they have a value."""
    known = ~np.isnan(curve[1])
    low, middle, high = curve[:, known]
    axes.plot(days[known], middle, color=colour, label=short(label, 36))
    if (low < high).any():
        axes.fill_between(days[known], low, high, color=colour, alpha=0.2, linewidth=0)


def draw_intervals(axes: Axes, rows: Any, ends: Any, colour: Any, label: str = "") -> None:
    """Draw a point and its horizontal interval on each row. `ends` holds the estimates, the lows and the highs."""
    values, low, high = ends
    axes.hlines(rows, low, high, color=colour, linewidth=2)
    axes.scatter(values, rows, color=colour, s=36, zorder=3, label=short(label, 36))


def name_rows(axes: Axes, names: list[str]) -> None:
    """Label the rows of a horizontal chart, from the top down."""
    axes.set_yticks(range(len(names)), [wrapped(name, 24) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    numbered(axes)


def legend_above(fig: Figure, axes: Axes) -> None:
    handles, labels = legend_entries(axes)
    fig.legend(handles, labels, loc="outside upper left", ncols=min(len(labels), 3))
