"""A morning's move among counts that need not be whole."""

from __future__ import annotations

import numpy as np

from epiloom.scenario.types import Move


def move_in_proportion(counts: np.ndarray, move: Move, people: np.ndarray, aimed: np.ndarray) -> None:
    """`counts` is over (state, run, place, group), `people` as for `Engine.move`, and `aimed` over (place, group)."""
    sources = list(move.sources)
    available = counts[sources] * aimed
    there = available.sum(axis=(0, 3))
    if people.shape[1] == 1:
        there = there.sum(axis=1, keepdims=True)
    taken = available * (np.minimum(people, there) / np.where(there > 0, there, 1))[:, :, None]
    counts[sources] -= taken
    counts[move.target] += taken.sum(axis=0)
