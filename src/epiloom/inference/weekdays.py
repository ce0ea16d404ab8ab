"""Weekday factors: seven numbers that average 1, made from six unknowns by stick-breaking.

Each unknown is the share that one day takes of what the days before it have left. They are parameters of the scenario
that is run, so every method estimates them as it does any other. The weekend comes first, as it may take nothing.
"""

from __future__ import annotations

import datetime as dt

import numpy as np

from epiloom.inference.free import FreeParameter

_ORDER = (6, 5, 0, 1, 2, 3, 4)


def weekday_unknowns(column: str, number: int) -> tuple[FreeParameter, ...]:
    """The six unknowns of a series. Under their priors, all sets of factors are equally likely."""
    found = []
    for at in range(6):
        left, key = 7 - at, f"_weekday_{number}_{at}"
        law = ("beta", 1 / left, float(np.sqrt((left - 1) / (left + 1)) / left))
        found.append(FreeParameter(key, key, 0.0, 1.0, 1 / left, prior=law, weekday=column))
    return tuple(found)


def weekday_factors(unknowns: np.ndarray) -> np.ndarray:
    """From the six unknowns along the last axis to the seven factors, Monday first."""
    whole = np.ones((*unknowns.shape[:-1], 1))
    left = np.concatenate([whole, np.cumprod(1 - unknowns, axis=-1)], axis=-1)
    return 7 * (left * np.concatenate([unknowns, whole], axis=-1))[..., np.argsort(_ORDER)]


def weekday_weights(start: dt.date, days: np.ndarray, since: np.ndarray) -> np.ndarray:
    """Over (weekday, period): the share of each weekday among the days after `since`, up to `days` or on it alone."""
    last = np.ceil(days - 1e-6)
    first = np.minimum(np.floor(since + 1e-6), last - 1)
    offset = start.weekday() - np.arange(7)[:, None]
    return ((last + offset) // 7 - (first + offset) // 7) / (last - first)
