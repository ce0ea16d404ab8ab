"""Who has changed state, for a space that keeps its counts up to date in place of counting again."""

from __future__ import annotations

import numpy as np

from epiloom.engines.people.space import EMPTY, People
from epiloom.jit.kernels import kernel
from epiloom.jit.vectors import BLOCK, bits, equal, load, lowest, store


class Changes:
    """It compares with a copy, 64 people at a time, so it sees seeding, moves and transitions alike.

    The copy, `seen`, starts with everyone in state `start`: by default, as if nobody had been there.
    """

    def __init__(self, people: People, start: int = EMPTY) -> None:
        self.state = people.state
        self.seen = np.where(people.state < EMPTY, np.uint8(start), people.state)
        self.cells = np.empty(people.state.shape, np.int32)
        self.before = np.empty(people.state.shape, np.uint8)

    def take(self, run: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells of a run that differ from last time, in order, and the states that they had."""
        found = find_changes(self.state[run], self.seen[run], self.cells[run], self.before[run])
        return self.cells[run, :found], self.before[run, :found]


@kernel(bare=True)
def find_changes(state: np.ndarray, seen: np.ndarray, cells: np.ndarray, before: np.ndarray) -> int:
    """`Changes.take` on one run's rows, for a kernel that loops over runs. It returns how many it found."""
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
