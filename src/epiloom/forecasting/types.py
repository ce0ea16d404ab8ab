"""What a forecasting method is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class History:
    """New cases in successive periods of one length, as they were known on one date. It holds nothing later.

    `counts` is over (place, period), with NaN where a period has no count. Counts may be zero or negative.
    """

    counts: np.ndarray
    days: float  # the usual length of a period
    last: np.datetime64 | float  # the last day of the last period: a date, or a day number
    populations: np.ndarray | None = None  # over places
    # The same counts as they stood on earlier dates, oldest first. Each starts at the same period, and is shorter.
    earlier: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Prediction:
    """`quantiles` is over (place, horizon, level), at the 23 levels of the hubs. They rise, and none is negative."""

    quantiles: np.ndarray
    # Each over (place, period, 3), with the median and then the ends of a 95% band. It is NaN where nothing is known.
    reproduction: np.ndarray
    expected: np.ndarray
    notes: list[str] = field(default_factory=list)  # warnings for the user
    method: str = ""  # a sentence for the report, on how the forecast was made
