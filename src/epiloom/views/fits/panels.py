"""A figure with a panel for each series."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epiloom.views import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12


def panels(count: int, height: float, across: int | None = None) -> tuple[Figure, list[Axes]]:
    across = across or (1 if count <= 3 else 2)
    down = -(-count // across)
    figure = style.figure(7.5 if across == 1 else 9, 1.7 + height * down * (1 if down == 1 else 0.8))
    grid = figure.subplots(down, across, squeeze=False).ravel().tolist()
    for axes in grid[count:]:
        axes.remove()
    return figure, grid[:count]
