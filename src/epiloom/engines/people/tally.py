"""Changing one person's count in `People.met`, for the spaces that keep theirs from step to step."""

from __future__ import annotations

import numpy as np

from epiloom.engines.people.space import INEXACT
from epiloom.jit.kernels import kernel


@kernel(bare=True, inline="always")
def add_to_count(counts: np.ndarray, exact: np.ndarray, person: int, amount: float) -> None:
    value = (exact[person] if counts[person] == INEXACT else counts[person]) + amount
    if value < INEXACT and value == np.floor(value):
        counts[person] = np.intp(value)
    else:
        counts[person], exact[person] = INEXACT, value
