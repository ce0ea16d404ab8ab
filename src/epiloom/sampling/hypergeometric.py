"""Multivariate hypergeometric sampling: choose n people from several compartments, without replacement.

Seeding, vaccination campaigns and travel use it, so that no compartment gives more people than it has.
"""

from __future__ import annotations

import math

import numpy as np

from epiloom.jit.calls import inner, short_loops
from epiloom.jit.kernels import kernel
from epiloom.sampling.distributions import binomial
from epiloom.sampling.streams import branch, uniform

# The rows of the scratch table of `draw_from_urn`.
URN, DRAWN, SPARE = range(3)
# NumPy's hypergeometric draws stop at this many people.
_MOST_FOR_NUMPY = 10**9 - 1


def take(available: np.ndarray, wanted: float, rng: np.random.Generator | None = None) -> np.ndarray:
    """How many come from each bin: `wanted`, or all there are. In proportion, or with `rng` at random and whole."""
    total = available.sum()
    if wanted >= total:
        return available.copy()
    if rng is None:
        return available * (wanted / total)
    wanted = int(np.floor(wanted + 0.5))
    if total <= _MOST_FOR_NUMPY:
        return rng.multivariate_hypergeometric(available.ravel(), wanted).reshape(available.shape)
    # Among so many, drawing with replacement from the smaller side is as good, and overdraws are drawn again.
    if wanted > total // 2:
        return available - take(available, total - wanted, rng)
    taken = np.minimum(rng.multinomial(wanted, available.ravel() / total).reshape(available.shape), available)
    short = wanted - taken.sum()
    return taken + take(available - taken, short, rng) if short else taken


@inner
def draw_from_urn(key: np.uint64, scratch: np.ndarray, kinds: int, wanted: float) -> None:
    """Draw `wanted` people, or all, from the urn in the first row of `scratch`, and count them in the second.

    Everyone is drawn with the same chance, and the excess or the shortfall is then drawn in the same way. As this
    treats all people alike and ends with the right number, its law is exactly the hypergeometric one.
    """
    short_loops()
    urn, drawn, fresh = scratch[URN], scratch[DRAWN], scratch[SPARE]
    total, sign, counter = 0.0, 1.0, 0
    for kind in range(kinds):
        total += urn[kind]
        drawn[kind] = 0.0
    wanted = min(wanted, total)
    while wanted > 12.0 or 0.0 < wanted == total:
        got = 0.0
        for kind in range(kinds):
            fresh[kind] = binomial(branch(key, counter), urn[kind], wanted / total) if urn[kind] > 0.0 else 0
            counter += urn[kind] > 0.0  # so that empty compartments change no draw
            drawn[kind] += sign * fresh[kind]
            got += fresh[kind]
        for kind in range(kinds):
            urn[kind] = fresh[kind] if got > wanted else urn[kind] - fresh[kind]
        sign, total = (-sign, got) if got > wanted else (sign, total - got)
        wanted = abs(wanted - got)
    for turn in range(int(wanted)):
        rank, kind = np.floor(uniform(key, counter + turn) * (total - turn)), 0
        while rank >= urn[kind] and kind < kinds - 1:
            rank -= urn[kind]
            kind += 1
        urn[kind] -= 1.0
        drawn[kind] += sign


# From this variance on, a draw needs only its mean and variance, and three deviations stay within what there is.
_WIDE = 9.5


@inner
def _chance_of_none(marked: float, drawn: float, total: float) -> float:
    """The hypergeometric probability that none of the `marked` is drawn."""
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
        stream, count = uniform(key, 0), 0.0
        if stream > 1 - mean:
            mass = _chance_of_none(good, taken, everyone)
            while stream > mass > 0 and count < min(good, taken):
                stream -= mass
                mass *= (good - count) * (taken - count) / ((count + 1) * (everyone - good - taken + count + 1))
                count += 1
    found = int(count if 2 * drawn <= total else good - count)
    return found if 2 * marked <= total else drawn - found
