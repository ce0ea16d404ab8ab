"""Telling running totals from new cases and from people present, and turning totals into new cases."""

from __future__ import annotations

import re

import numpy as np

from epiloom.inference.running_totals import spoilt_rises
from epiloom.io.tables.cells import words

_NEW = re.compile(r"\b(new|nouv\w*|incid\w*|inc|daily|weekly|monthly|quotidien\w*|hebdo\w*|admi\w*)\b")
_CUMULATIVE = re.compile(r"\bcum")
_PERHAPS_CUMULATIVE = re.compile(r"\b(tot(al|ale|aux)?|confirm\w*)\b")
_PRESENT = re.compile(
    r"\b(hosp|hospitali[sz]ed|in hospital|rea|icu|beds?|patients|occup\w*|active|current\w*|preval\w*)\b"
)
# Counts whose title says nothing are taken for totals only after this many rises, with at most this share of falls.
_RISES, _FALLS = 12, 0.05
_SMALL_FALL = 5


def counts_people_present(title: str) -> bool:
    """Whether a title is one such as "in hospital", which counts a person again in each period."""
    text = " ".join(words(title))
    return bool(_PRESENT.search(text)) and not (_NEW.search(text) or _CUMULATIVE.search(text))


def _steps(values: np.ndarray) -> list[np.ndarray]:
    return [np.diff(row[~np.isnan(row)]) for row in values]


def hardly_falls(values: np.ndarray, share: float = _FALLS, rises: int = 5) -> bool:
    """Whether values over (place, time) rise so many times, and fall at most a `share` as often."""
    steps = np.concatenate(_steps(values))
    return bool((steps > 0).sum() >= rises and (steps < 0).sum() <= share * (steps > 0).sum())


def looks_cumulative(title: str, values: np.ndarray) -> bool:
    """Whether values over (place, time) are running totals, by their title and their shape."""
    text = " ".join(words(title))
    if _CUMULATIVE.search(text):
        return hardly_falls(values, 0.5, 0)
    if _NEW.search(text) or counts_people_present(title):
        return False
    if _PERHAPS_CUMULATIVE.search(text):
        return hardly_falls(values, 2 * _FALLS, 1)
    if not hardly_falls(values, rises=_RISES):
        return False
    # New cases never fall either while they grow fast. But then they grow steadily, and their rises seldom shrink.
    bends = np.concatenate([np.diff(steps) for steps in _steps(values)])
    growths = [np.diff(np.log(row[row > 0])) for row in values if (row > 0).sum() > 6]
    if not growths or (bends < 0).sum() < 0.25 * (bends > 0).sum() or not (bends <= 0).any():
        return False
    early, late = (np.median([np.array_split(one, 3)[third].mean() for one in growths]) for third in (0, 2))
    return bool(late < max(early / 3, 0.02))


def _without_small_falls(risen: np.ndarray) -> np.ndarray:
    """A fall that is lost in the noise of its neighbours is no reason to doubt them."""
    kept = risen.copy()
    for at in np.flatnonzero(risen < 0).tolist():
        near = risen[max(at - 7, 0) : at + 8]
        if -risen[at] <= max(_SMALL_FALL, np.median(np.abs(near))):
            kept[at] = 0
    return kept


def between_edges(days: np.ndarray, risen: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cases between successive `edges`, from those between successive `days`, and which of them are exact.

    Cases that span several periods are shared out evenly, and stay whole if they were.
    A fall is left out, and so is a rise that undoes a large one.
    """
    false = (risen < 0) | spoilt_rises(_without_small_falls(risen), np.diff(days))

    def reached(amounts: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(edges, days, np.append(0, np.cumsum(amounts)), left=np.nan, right=np.nan))

    met, total = np.isin(edges, days), reached(np.where(false, 0, risen))
    cases = np.diff(total if (risen % 1).any() else total.round())
    return np.where(np.diff(reached(false)) > 0, np.nan, cases), met[1:] & met[:-1]
