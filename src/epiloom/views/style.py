"""The colours and the Matplotlib style of every picture. Figures are made without pyplot, so they need no screen."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

# Okabe and Ito's colours, then Paul Tol's, all told apart with the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE, PINK, SKY, YELLOW = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#DDCC77",
)
INK, GREY = "#222222", "#8A8A8A"
PALETTE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "#332288", "#882255", "#999933", "#44AA99", YELLOW, "#AA4499")
_BY_INITIAL = {"S": BLUE, "I": RED, "Z": RED, "R": GREEN, "E": ORANGE, "T": PINK, "A": PINK, "V": PINK, "D": INK}

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a user's "$" stays a dollar
    "font.size": 10,
    "axes.titlesize": 12,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "grid.color": "#E6E6E6",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "lines.linewidth": 2,
    "savefig.dpi": 200,
}
# Matplotlib's settings are global.
_LOCK = threading.RLock()


def colours_of(states: Sequence[str], dead: Collection[str] = (), not_people: Collection[str] = ()) -> dict[str, str]:
    """Return a colour for each state, by its initial where that is a usual one, so that I is red in every picture."""
    colours: dict[str, str] = {}
    for state in sorted(states, key=lambda state: (state in not_people, state not in dead, len(state) > 1)):
        usual = INK if state in dead else _BY_INITIAL.get(state[0].upper())
        if usual and usual not in colours.values():
            colours[state] = usual
    spare = [colour for colour in PALETTE if colour not in colours.values()]
    others = [state for state in states if state not in colours]
    colours |= {state: spare[index % len(spare)] for index, state in enumerate(others)}
    return {state: colours[state] for state in states}


def state_colours(result: xr.Dataset) -> dict[str, str]:
    states = {str(name): data.attrs for name, data in result.variables.items() if data.attrs.get("role") == "state"}
    dead, others = ([name for name, attrs in states.items() if attrs.get(mark)] for mark in ("dead", "species"))
    return colours_of(list(states), dead, others)


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Apply epiloom's style, under a lock. Figures must be both drawn and saved inside this context."""
    import matplotlib

    with _LOCK, matplotlib.rc_context(_STYLE):
        yield


def figure(width: float = 7.5, height: float = 4.4) -> Figure:
    """Return an empty figure of this size in inches, with an off-screen canvas."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    fig = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(fig)
    return fig
