"""Ageing among whole people: binomial birthdays, which take them from one of the `AgeClasses` to the next."""

from __future__ import annotations

import numpy as np

from epiloom.engines.tau_leap.arrays import SLOTS, Compartments, slot_of
from epiloom.jit.calls import short_loops
from epiloom.jit.kernels import kernel
from epiloom.jit.maths import to_bits
from epiloom.sampling.distributions import binomial
from epiloom.sampling.streams import branch


@kernel(bare=True)
def grow_older(
    people: Compartments, living: np.ndarray, lanes: int, keys: np.ndarray, moment: float, chance: float
) -> None:
    """A class has `lanes` cells. A chance of 1 ends the period. The dead keep their age, and the oldest leave."""
    short_loops()
    size, width = people.counts.shape[1], len(keys)
    for state in range(len(living)):
        slots, counts = people.rings[state, SLOTS], people.counts[state]
        for cohort in range(max(slots, 1) if living[state] else 0):
            some = people.cohorts[slot_of(people, state, cohort)] if slots else counts
            for turn in range(2 if chance == 1.0 else 1):
                for first in range(lanes - turn * lanes, size, 2 * lanes):
                    for cell in range(first, first + lanes):
                        if some[cell] == 0.0:
                            continue
                        key = branch(branch(branch(keys[cell % width], to_bits(moment)), cell // width), state)
                        older = binomial(branch(key, cohort), some[cell], chance)
                        for target in range(2 if slots else 1):
                            row = counts if target else some
                            row[cell] -= older
                            if cell + lanes < size:
                                row[cell + lanes] += older
