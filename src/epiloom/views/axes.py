"""Axes of time and of people, and what is laid along them."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.views.columns import columns
from epiloom.views.series import column_colours, in_force, spread
from epiloom.views.words import amount, language, say

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_POINTS = 4000


def months() -> list[str]:
    return say("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec").split()


def date_of(result: xr.Dataset, day: float) -> str | None:
    """A day of the run as "17 Mar 2020", if the run has dates."""
    if "date" not in result.coords:
        return None
    since = np.timedelta64(int(day - result["day"].values[0]), "D")
    date = (result["date"].values[0].astype("datetime64[D]") + since).item()
    return f"{date.day} {months()[date.month - 1]} {date.year}"


def short(text: str, most: int = 28) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def set_title(axes: Axes, text: str) -> None:
    axes.set_title(textwrap.fill(text, 64, max_lines=2, placeholder=" …"))


def readable(axis: Any) -> None:
    """Write an axis's numbers in full, as the current language does."""
    french = language() == "fr"

    def text(value: float, _: Any) -> str:
        written = f"{value:,.10g}"
        return written.replace(",", "\u00a0").replace(".", ",") if french else written

    axis.set_major_formatter(text)


def time_axis(axes: Axes, result: xr.Dataset, ticks: int = 7, labelled: bool = True) -> None:
    """Days, or dates where the run has them. What is drawn is in days either way."""
    days = result["day"].values
    if days[-1] > days[0]:
        axes.set_xlim(days[0], days[-1])
    if "date" not in result.coords or days[-1] - days[0] < 4:
        axes.locator_params(axis="x", nbins=ticks + 1)
        readable(axes.xaxis)
        axes.set_xlabel(say("Day") if labelled else "")
        return
    from matplotlib import dates

    first = dates.date2num(result["date"].values[0]) - days[0]
    locator = dates.AutoDateLocator(minticks=2, maxticks=ticks + 1, interval_multiples=days[-1] - days[0] > 200)
    found = np.asarray(locator.tick_values(*dates.num2date(first + days[[0, -1]])))
    found = found[(found >= first + days[0]) & (found <= first + days[-1])]
    labels, year, chosen = [], None, dates.num2date(found)
    monthly = all(date.day == 1 for date in chosen)
    for date in chosen:
        text = months()[date.month - 1] if monthly else f"{date.day} {months()[date.month - 1]}"
        labels.append(text if date.year == year else f"{text}\n{date.year}")
        year = date.year
    axes.set_xticks(found - first, labels)


def amount_axis(axes: Axes, label: str, from_zero: bool = True) -> None:
    axes.set_ylabel(label)
    axes.grid(axis="y")
    readable(axes.yaxis)
    if from_zero:
        axes.set_ylim(bottom=0)


def draw_series(axes: Axes, days: np.ndarray, values: np.ndarray, colour: str, label: str) -> None:
    """The median of values over (replicate, row), inside the band that holds 90% of the replicates."""
    low, middle, high = spread(values)
    axes.plot(days, middle, color=colour, label=short(label))
    if len(values) > 1:
        some = slice(None, None, -(-len(days) // _MOST_POINTS))
        axes.fill_between(days[some], low[some], high[some], color=colour, alpha=0.2, linewidth=0)


def shade(axes: Axes, result: xr.Dataset, place: int | None = None) -> None:
    """Tint the days of each intervention: more deeply where more replicates and places are under it."""
    colours = column_colours(result)
    for name in columns(result, "intervention"):
        _bars(axes, in_force(result, name, place), (0, 1), colours[name], 0.1, axes.get_xaxis_transform())


def draw_lanes(axes: Axes, result: xr.Dataset, names: list[str]) -> None:
    """A bar for each intervention, named at its left."""
    colours = column_colours(result)
    for lane, name in enumerate(names):
        axes.axhline(lane, color="#E6E6E6", linewidth=0.8, zorder=0)
        _bars(axes, in_force(result, name), (lane - 0.32, 0.64), colours[name], 0.85, axes.transData)
    axes.set_yticks(range(len(names)), [short(name, 18) for name in names], size=9)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _bars(axes: Axes, spans: list[Any], band: tuple[float, float], colour: str, depth: float, transform: Any) -> None:
    from matplotlib.collections import PolyCollection

    low, high = band[0], band[0] + band[1]
    shapes = [[(start, low), (end, low), (end, high), (start, high)] for start, end, _ in spans]
    tints = [(colour, depth * share) for *_, share in spans]
    bars = PolyCollection(shapes, facecolors=tints, linewidths=0, antialiaseds=False, transform=transform, zorder=0.4)
    axes.add_collection(bars, autolim=False)


def band_note(result: xr.Dataset) -> str:
    """The end of a caption: what lines, bands and tints mean."""
    notes = []
    if (count := result.sizes["replicate"]) > 1:
        notes.append(say("Lines are medians of {count} replicates, and bands hold 90% of them.", count=amount(count)))
    if columns(result, "intervention"):
        notes.append(say("Tinted days are under an intervention."))
    return "".join(f" {note}" for note in notes)
