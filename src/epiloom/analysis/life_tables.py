"""Life tables: the constant hazards that give a stay its mean length, and each of its exits the right share.

A stay is cut into spans, within which hazards are constant. Arrays are over (span, column, place, age group).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.model.equations import ratio

# The share that leaves in each span after the last, so that a level which nobody leaves gives no 1 / 0.
_LEAK = 1e-13


@dataclass(frozen=True)
class Exits:
    """The ways out of one compartment, in each span.

    `during` has the hazard of each, or in steps the probability of taking it. `at_end` has the share that takes it
    among those still there as the span ends.
    """

    during: list[Any]
    at_end: list[Any]


@dataclass(frozen=True)
class Spans:
    """Their `lengths`, of which the last repeats for ever. With a `step`, each is one step of an individual.

    `discount` weighs a stay of length a by exp(-discount × a), as it is in an epidemic that grows at that rate.
    """

    lengths: np.ndarray
    step: float
    discount: float


def spent(exposure: Any) -> Any:
    """(1 - exp(-x)) / x: the share of a span that is spent before leaving."""
    small = np.abs(np.real(exposure)) < 1e-5
    return np.where(small, 1 - exposure / 2, (1 - np.exp(-exposure)) / np.where(small, 1.0, exposure))


def mean_hazards(exits: Exits, spans: Spans) -> list[Any]:
    """For each exit from one compartment, the share of people who take it over their mean stay."""
    if spans.step:
        time, staying, gone = spans.lengths, np.subtract(1, sum(exits.during)), exits.during
    else:
        exposure = (sum(exits.during) + spans.discount) * spans.lengths
        time, staying = spans.lengths * spent(exposure), np.exp(-exposure)
        gone = [hazard * time for hazard in exits.during]
    gone = [early + staying * share for early, share in zip(gone, exits.at_end, strict=True)]
    staying = staying * _rest(exits.at_end) * np.exp(-spans.discount * spans.step) + 0 * spans.lengths
    reached = np.concatenate([np.ones_like(staying[:1]), np.cumprod(staying[:-1], axis=0)])
    # The last span's geometric series, multiplied through so that a state which nobody leaves gives no 1 / 0.
    rest = np.maximum(1 - staying[-1], 0)
    weights = np.concatenate([reached[:-1] * np.where(reached[-1] == 0, 1, rest), reached[-1:]])
    return [ratio((weights * part).sum(axis=0), (weights * time).sum(axis=0)) for part in gone]


def _rest(shares: Sequence[Any]) -> Any:
    rest = np.subtract(1, sum(shares))
    return np.where(np.real(rest) < 1e-14, 0, rest)


def shared_mean_hazards(
    levels: Sequence[Exits], kept: Sequence[Sequence[int | None]], spans: Spans
) -> tuple[np.ndarray, np.ndarray]:
    """The same for levels between which people take their stay with them.

    `kept` has, for each exit of each level, the level that it leads to if it keeps the stay. With T[i, j] the mean time
    in level j of someone who began the stay in level i, and X[i, e] the share of them who leave by the exit e, the
    hazards T⁻¹ X and -T⁻¹ give just those times and shares. They are over (..., level, exit) and (..., level, level).
    Some lead from one level straight to the exit of another, and a few may be a little below 0.
    """
    parts = [part for exits in levels for part in (*exits.during, *exits.at_end)]
    shape, size = np.broadcast_shapes(spans.lengths.shape, *map(np.shape, parts)), len(levels)
    kind, identity = np.result_type(float, *{np.asarray(part).dtype for part in parts}), np.eye(size)
    within, ending = np.zeros((2, *shape, size, size), kind)
    for level, (exits, ends) in enumerate(zip(levels, kept, strict=True)):
        within[..., level, level], ending[..., level, level] = -sum(exits.during), _rest(exits.at_end)
        for during, at_end, end in zip(exits.during, exits.at_end, ends, strict=True):
            if end is not None:
                within[..., level, end] += during
                ending[..., level, end] += at_end
    lengths = spans.lengths[..., None, None]
    if spans.step:
        there, time = identity + within, lengths * identity + 0 * within
    else:
        there, time = _exponential(within - spans.discount * identity, lengths)
    exposed = identity + 0 * within if spans.step else time
    gone = [
        exposed[..., level] * np.expand_dims(during, -1) + there[..., level] * np.expand_dims(at_end, -1)
        for level, (exits, ends) in enumerate(zip(levels, kept, strict=True))
        for during, at_end, end in zip(exits.during, exits.at_end, ends, strict=True)
        if end is None
    ]
    gains = np.concatenate([time, *(part[..., None] for part in gone)], axis=-1)
    gains = _over_all_spans(there @ ending * np.exp(-spans.discount * spans.step), gains)
    pace = np.linalg.inv(gains[..., :size])
    return pace @ gains[..., size:], -pace * np.exp(spans.discount * spans.step)


def _exponential(rates: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(rates × length), and its integral over the span, by Taylor's series on a short span that is then doubled."""
    size = float(np.abs(rates.real * lengths).sum(axis=-1).max())
    doublings = max(math.frexp(size)[1] + 3, 0) if size < 1e30 else 0
    short, identity = lengths / 2.0**doublings, np.eye(rates.shape[-1])
    series: Any = identity
    for term in range(9, 1, -1):
        series = identity + rates * short @ series / term
    time = series * short
    there = identity + rates @ time
    for _ in range(doublings):
        there, time = there @ there, time + there @ time
    return there, time


def _over_all_spans(onward: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The sum of each span's gains, for those whom the earlier spans bring to it. Spans are joined two by two."""
    gains[-1] = np.linalg.solve(np.eye(onward.shape[-1]) - onward[-1] * (1 - _LEAK), gains[-1])
    while (count := len(gains)) > 1:
        first, second, odd = slice(0, count - 1, 2), slice(1, count, 2), slice(count - count % 2, count)
        gains = np.concatenate([gains[first] + onward[first] @ gains[second], gains[odd]])
        onward = np.concatenate([onward[first] @ onward[second], onward[odd]])
    return gains[0]
