"""What every picture of individuals needs: a colour for each state, and a way to show one frame."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.views.axes import date_of, readable, short
from epiloom.views.columns import columns, scenario_of
from epiloom.views.style import GREEN, GREY, state_colours
from epiloom.views.words import amount, say

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What a frame holds in place of a state's index.
EMPTY, OUTSIDE = 254, 255
Show = Callable[[int], list[Any]]


def _paler(colour: str, white: float) -> str:
    return "#" + "".join(f"{round(part + (255 - part) * white):02X}" for part in bytes.fromhex(colour[1:]))


class Stage(ABC):
    """The frames of one kind of world."""

    aspect: float  # width over height
    # How far the first state fades. It is the ground on which an epidemic is seen.
    fading = 0.72
    # The columns and rows of a page of snapshots.
    strip = (4, 1)

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.days = result, result["frame"].values
        self.colours = state_colours(result)
        for index, (state, colour) in enumerate(self.colours.items()):
            # A paler green also parts the recovered from the infected in a print in grey.
            self.colours[state] = _paler(colour, self.fading if index == 0 else 0.3 * (colour == GREEN))
        self.palette = np.full((256, 4), 255, np.uint8)
        self.palette[: len(self.colours), :3] = [list(bytes.fromhex(colour[1:])) for colour in self.colours.values()]
        self.palette[OUTSIDE, 3] = 0

    @property
    @abstractmethod
    def caption(self) -> str: ...

    @abstractmethod
    def draw(self, axes: Axes, inches: float, small: bool) -> Show:
        """Set up axes that are about so many inches wide. `small` ones go without ticks and long titles."""

    @abstractmethod
    def image(self, frame: int) -> np.ndarray:
        """As `Scene.image`."""

    @abstractmethod
    def locate(self, across: float, down: float) -> object | None:
        """As `Scene.locate`."""

    @cached_property
    def lively_frames(self) -> int:
        """How many frames there are before all the rest are alike."""
        frames = [
            self.result[name].values for name in ("world_cells", "world_states", "world_x") if name in self.result
        ]
        count = len(self.days)
        while count > 2 and all(np.array_equal(each[count - 2], each[-1]) for each in frames):
            count -= 1
        return count

    @property
    def note(self) -> str | None:
        """What the picture itself must say, since it may travel without its caption."""
        return None

    @property
    def has_vacancies(self) -> bool:
        return False

    @property
    def legend(self) -> list[tuple[str, str]]:
        return [*self.colours.items(), *[(say("empty"), "#FFFFFF")] * self.has_vacancies]

    def add_legend(self, figure: Figure) -> None:
        from matplotlib.patches import Patch

        entries = self.legend[:24]
        labels = [short(label, 24) for label, _ in entries]
        across = max(int(figure.get_figwidth() / (0.6 + 0.085 * max(map(len, labels)))), 1)
        if sum(0.55 + 0.08 * len(label) for label in labels) < figure.get_figwidth():
            across = len(labels)
        handles = [Patch(facecolor=colour, edgecolor=GREY, linewidth=0.5) for _, colour in entries]
        look = {"handlelength": 1, "handleheight": 1, "columnspacing": 1.5, "title_fontsize": 9}
        figure.legend(handles, labels, loc="outside lower center", ncols=across, title=self.note, **look)

    def day_label(self, frame: int) -> str:
        day = float(self.days[frame])
        return date_of(self.result, day) or say("Day {day}", day=amount(day, 4))

    def in_force(self, column: str) -> np.ndarray:
        """Whether an intervention holds at each frame, and place if it has them. Between rows, it must in both."""
        rows, on = self.result["day"].values, self.result[column].values[0] > 0
        before, after = rows.searchsorted(self.days, "right") - 1, rows.searchsorted(np.floor(self.days))
        return on[before] & on[after]

    def interventions(self, local: bool) -> list[str]:
        """Those that each city decides, or else those of the whole world."""
        rules = scenario_of(self.result).get("interventions", []) if "place" in self.result.dims else []
        own = {rule["name"] for rule in (rules if isinstance(rules, list) else [rules]) if rule["scope"] == "local"}
        return [name for name in columns(self.result, "intervention") if (name in own) == local]


def frame_axes(axes: Axes, ticks: bool, whole: bool = False) -> None:
    """A thin line on all four sides, with as few ticks as a narrow side has room for."""
    for spine in axes.spines.values():
        spine.set(visible=True, linewidth=0.6)
    if ticks:
        axes.tick_params(labelsize=8, length=2, color=GREY)
        tall = axes.get_box_aspect() or 1
        for side, length in (("x", 1 / tall), ("y", tall)):
            axes.locator_params(side, nbins=int(np.clip(8 * length, 1, 6)), integer=whole, min_n_ticks=1)  # type: ignore[arg-type]
        readable(axes.xaxis)
        readable(axes.yaxis)
    else:
        axes.set(xticks=[], yticks=[])


def stamp(image: np.ndarray, rows: np.ndarray, columns: np.ndarray, colours: np.ndarray, radius: float) -> None:
    """Paint a disc at each point. A later one covers an earlier one."""
    span = np.arange(-int(radius), int(radius) + 1)
    down, across = (span[side] for side in np.nonzero(span[:, None] ** 2 + span**2 <= radius**2))
    height, width = image.shape[:2]
    rows, columns = rows.astype(int)[:, None] + down, columns.astype(int)[:, None] + across
    image[rows.clip(0, height - 1), columns.clip(0, width - 1)] = colours[:, None]
