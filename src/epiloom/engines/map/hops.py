"""Movement of whole people across the faces of the grid.

Faces are taken in four sets, in none of which two share a cell: every other face along x, the rest, and the same along
y. So the pairs of a set are independent, and no person is moved twice by it.
"""

from __future__ import annotations

import math

import numpy as np

from epiloom.engines.draws import binomial, rounded
from epiloom.jit.calls import inner
from epiloom.jit.kernels import kernel
from epiloom.jit.streams import branch, uniform

# From this variance on, a draw needs only its mean and variance, and three deviations stay within what there is.
_WIDE = 9.5


@inner
def _chance_of_none(marked: float, drawn: float, total: float) -> float:
    few, many, rest = min(marked, drawn), max(marked, drawn), total - marked - drawn
    if few > 12 and rest > 30:  # Stirling's formula, in a form that does not lose digits to a large total
        log = (total - few + 0.5) * math.log1p(-few / total) + (total - many + 0.5) * math.log1p(-many / total)
        log += (1 / (total - few) + 1 / (total - many) - 1 / rest - 1 / total) / 12
        return math.exp(log - (rest + 0.5) * math.log1p(-(few + many) / total))
    top, bottom, scale = 1.0, 1.0, 1 / total
    for person in range(int(few)):
        top *= (total - many - person) * scale
        bottom *= (total - person) * scale
    return top / bottom


@kernel(bare=True)
def among_drawn(key: np.uint64, marked: int, drawn: int, total: int) -> int:
    """How many of `marked` people are among those `drawn` from a `total`.

    The law is the hypergeometric one where it is narrow, and else a bell with its mean and variance.
    """
    if marked == total or drawn == total:
        return min(marked, drawn)
    good, taken, everyone = float(min(marked, total - marked)), float(min(drawn, total - drawn)), float(total)
    mean = good * taken / everyone
    variance = mean * (everyone - good) * (everyone - taken) / (everyone * (everyone - 1))
    if variance >= _WIDE:
        bits = np.int64(branch(key, 0))
        bell = ((bits & 65535) + (bits >> 16 & 65535) + (bits >> 32 & 65535) - 98302.5) / 32768
        # Rounding at random keeps the mean, and adds a sixth to the variance.
        count = np.floor(mean + bell * math.sqrt(variance - 1 / 6) + ((bits >> 48 & 65535) + 0.5) / 65536)
    else:
        luck, count = uniform(key, 0), 0.0
        if luck > 1 - mean:
            mass = _chance_of_none(good, taken, everyone)
            while luck > mass > 0 and count < min(good, taken):
                luck -= mass
                mass *= (good - count) * (taken - count) / ((count + 1) * (everyone - good - taken + count + 1))
                count += 1
    found = int(count if 2 * drawn <= total else good - count)
    return found if 2 * marked <= total else drawn - found


@inner
def _exchange(key: np.uint64, people: np.ndarray, rows: np.ndarray, one: int, other: int, share: float) -> None:
    """As many go each way, drawn at random from each cell."""
    here = there = mixed = 0
    for row in rows:
        here, there = here + people[row, one], there + people[row, other]
        mixed += (people[row, one] | people[row, other]) != 0
    if mixed < 2 or here == 0 or there == 0:
        return
    going = coming = min(rounded(key, share * 2.0 * here * there / (here + there)), here, there)
    for row in rows:
        mine, theirs = people[row, one], people[row, other]
        out = among_drawn(branch(key, 2 * row + 1), mine, going, here) if mine and going else 0
        back = among_drawn(branch(key, 2 * row + 2), theirs, coming, there) if theirs and coming else 0
        people[row, one], people[row, other] = mine + back - out, theirs + out - back
        going, coming, here, there = going - out, coming - back, here - mine, there - theirs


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
                share, luck = span * rates[cell] / (1 + span * rates[cell]), branch(key, cell)
                if exchange:
                    _exchange(luck, people, rows, cell, cell + shift, share)
                    continue
                for row in rows:
                    net = binomial(branch(luck, 2 * row), people[row, cell], share)
                    net -= binomial(branch(luck, 2 * row + 1), people[row, cell + shift], share)
                    people[row, cell] -= net
                    people[row, cell + shift] += net
