"""Movement of whole people across the faces of the grid.

Faces are taken in four sets, in none of which two share a cell: every other face along x, the rest, and the same along
y. So the pairs of a set are independent, and no person is moved twice by it.
"""

from __future__ import annotations

import numpy as np

from epiloom.jit.calls import inner
from epiloom.jit.kernels import kernel
from epiloom.sampling.distributions import binomial, rounded
from epiloom.sampling.hypergeometric import among_drawn
from epiloom.sampling.streams import branch


@inner
def _exchange(key: np.uint64, people: np.ndarray, rows: np.ndarray, one: int, other: int, share: float) -> None:
    """As many go each way, drawn at random from each cell."""
    here = there = mixed = 0
    for row in rows:
        here, there = here + int(people[row, one]), there + int(people[row, other])
        mixed += people[row, one] + people[row, other] > 0
    if mixed < 2 or here == 0 or there == 0:
        return
    going = coming = min(rounded(key, share * 2.0 * here * there / (here + there)), here, there)
    for turn, row in enumerate(rows):
        mine, theirs = int(people[row, one]), int(people[row, other])
        out = among_drawn(branch(key, 2 * turn + 1), mine, going, here) if mine and going else 0
        back = among_drawn(branch(key, 2 * turn + 2), theirs, coming, there) if theirs and coming else 0
        people[row, one], people[row, other] = mine + back - out, theirs + out - back
        going, coming, here, there = going - out, coming - back, here - mine, there - theirs
        if not going and not coming:
            return


@kernel(bare=True)
def hop(
    key: np.uint64,
    people: np.ndarray,
    rows: np.ndarray,
    rates: np.ndarray,
    span: float,
    exchange: bool,
    stride: int,
    shift: int,
    parity: int,
    first: int,
    last: int,
) -> None:
    """Cross one set of faces, in the rows of the field from `first` to `last`. `shift` leads to a face's other cell."""
    along = shift == 1
    for line in range(first, last):
        if not along and line & 1 != parity:
            continue
        for cell in range(line * stride + along * parity, (line + 1) * stride, 1 + along):
            if rates[cell] > 0:
                # Those who cross tend to cross the next set too. With this share, they spread at exactly D.
                share, stream = span * rates[cell] / (1 + span * rates[cell]), branch(key, cell)
                if exchange:
                    _exchange(stream, people, rows, cell, cell + shift, share)
                    continue
                for turn, row in enumerate(rows):
                    net = binomial(branch(stream, 2 * turn), people[row, cell], share)
                    net -= binomial(branch(stream, 2 * turn + 1), people[row, cell + shift], share)
                    people[row, cell] -= net
                    people[row, cell + shift] += net
