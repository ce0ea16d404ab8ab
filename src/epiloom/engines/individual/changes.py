"""Incremental counts of neighbours, for the spaces that keep theirs from step to step in place of counting again."""

from __future__ import annotations

import numpy as np

from epiloom.engines.individual.space import INEXACT
from epiloom.jit.kernels import kernel
from epiloom.jit.simd_bytes import BLOCK, bits, equal, load, lowest, store


@kernel(bare=True)
def find_changes(state: np.ndarray, seen: np.ndarray, cells: np.ndarray, before: np.ndarray) -> int:
    """List the cells whose `state` differs from the one `seen` last time, and the states that they had `before`.

    It brings `seen` up to date, and returns how many it found. Comparing with a copy catches seeding, moves and
    transitions alike.
    """
    found = 0
    for start in range(0, len(state), BLOCK):
        now = load(state, start)
        mask = ~bits(equal(now, load(seen, start)))
        if mask:
            while mask:
                cell = start + lowest(mask)
                cells[found], before[found] = cell, seen[cell]
                found += 1
                mask &= mask - 1
            store(seen, start, now)
    return found


@kernel(bare=True, inline="always")
def add_to_count(counts: np.ndarray, exact: np.ndarray, person: int, amount: float) -> None:
    """Add to one person's count. It lies in a byte if it is small and whole, and else in `exact`."""
    value = (exact[person] if counts[person] == INEXACT else counts[person]) + amount
    if value < INEXACT and value == np.floor(value):
        counts[person] = np.intp(value)
    else:
        counts[person], exact[person] = INEXACT, value
