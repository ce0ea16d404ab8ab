"""From a running total to its rises, and which of them a wrong total has spoilt.

A total never falls. Where a published one does, either it was revised for good, and only the fall is false; or some
totals were too low or too high, and then the rise that leads out of them, or into them, is as false as the fall.
"""

from __future__ import annotations

import numpy as np

# How many rows from a fall its opposite jump is looked for, and how many a total may take to climb back without one.
_JUMP_REACH, _CLIMB_REACH = 14, 3


def rises(totals: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each total less the last one known, and the day of that one. Both are NaN on blank rows and on the first."""
    known = np.flatnonzero(~np.isnan(totals))
    risen, since = np.full((2, len(totals)), np.nan)
    risen[known[1:]], since[known[1:]] = np.diff(totals[known]), days[known[:-1]]
    return risen, since


def spoilt_rises(risen: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Which rises, over periods of these lengths, undo a fall or are undone by one. The falls are not marked."""
    rows = np.flatnonzero(risen >= 0)
    amounts, rates = risen[rows], risen[rows] / lengths[rows]
    # A jump is a rise at more than twice the pace of those on either side of it.
    padded = np.pad(rates, 1)
    jumps = rates > 2 * np.maximum(padded[:-2], padded[2:])
    # Falls with no rise between them are one fall, which lies just before the rise numbered `at`.
    falls = np.flatnonzero(risen < 0)
    depths = np.bincount(rows.searchsorted(falls), -risen[falls])
    spoilt = np.zeros(len(risen), bool)
    for at in np.flatnonzero(depths):
        sides = (np.s_[at:], np.s_[at - 1 :: -1] if at else np.s_[:0])
        reaches = [_to_jump(amounts[side], jumps[side], depths[at]) for side in sides]
        if not any(reaches):
            reaches = [_to_same_level(amounts[side], depths[at]) for side in sides]
        for side, reach in zip(sides, reaches, strict=True):
            spoilt[rows[side][:reach]] = True
    return spoilt


def _to_jump(amounts: np.ndarray, jumps: np.ndarray, depth: float) -> int:
    """How many rises, going away from a fall, lead up to the nearest jump that is as large as it. 0 if none does."""
    found = np.flatnonzero(jumps[:_JUMP_REACH] & (amounts[:_JUMP_REACH] >= depth))
    return int(found[0]) + 1 if len(found) else 0


def _to_same_level(amounts: np.ndarray, depth: float) -> int:
    """How many rises, going away from a fall, make up for it soon or in one stroke. 0 if they do so only slowly."""
    at = int(np.cumsum(amounts).searchsorted(depth))
    return at + 1 if at < len(amounts) and (at < _CLIMB_REACH or amounts[at] >= depth) else 0
