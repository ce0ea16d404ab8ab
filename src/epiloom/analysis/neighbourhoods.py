"""The mean field of individuals: the neighbours that someone may have, if each is drawn at random from everyone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epiloom.scenario.types import Ring


def kinds_among(members: Mapping[str, Sequence[int]]) -> dict[tuple[str, ...], list[int]]:
    """The compartments that some counts cannot tell apart, by the names of the counts that they are in."""
    within: dict[int, list[str]] = {}
    for key, some in members.items():
        for member in some:
            within.setdefault(member, []).append(key)
    kinds: dict[tuple[str, ...], list[int]] = {}
    for member, keys in within.items():
        kinds.setdefault(tuple(keys), []).append(member)
    return kinds


class Neighbourhoods:
    """Every way in which the kinds of people that a hazard reads can surround someone, if there are at most `limit`."""

    def __init__(self, rings: tuple[Ring, ...], kinds: int, limit: float) -> None:
        self.rings = rings
        most = [ring.slots or math.ceil(ring.mean + 7 * math.sqrt(ring.mean) + 6) for ring in rings]
        self.counts: np.ndarray | None = None
        if math.prod(math.comb(top + kinds, kinds) for top in most) <= limit:
            # Stars and bars: each choice of `kinds` places among `top + kinds` is one way to have at most `top` people.
            ways = [np.diff(list(itertools.combinations(range(top + kinds), kinds)), prepend=-1) - 1 for top in most]
            self.counts = np.array(list(itertools.product(*ways)))

    def __call__(self, shares: list[Any]) -> tuple[list[Any], Any]:
        """How many of each kind are met, and how likely that is, along a new first axis."""
        if self.counts is None:  # so many neighbours are as good as their mean
            return [share * sum(ring.mean * ring.weight for ring in self.rings) for share in shares], np.ones((1,) * 5)
        from scipy.special import gamma

        counts, likelihood = self.counts[..., None, None, None, None], 1.0
        for index, ring in enumerate(self.rings):
            here = counts[:, index]
            for kind, share in enumerate(shares):
                numbers = np.arange(here[:, kind].max() + 1).reshape(-1, 1, 1, 1, 1)
                terms = _power(share * ring.mean / (ring.slots or 1), numbers) / gamma(numbers + 1)
                likelihood = likelihood * terms[self.counts[:, index, kind]]
            if ring.slots:
                rest = ring.slots - here.sum(axis=1)
                absent = 1 - sum(shares) * ring.mean / ring.slots
                likelihood = likelihood * _power(absent, rest) * gamma(ring.slots + 1) / gamma(rest + 1)
            else:
                likelihood = likelihood * np.exp(-sum(shares) * ring.mean)
        weights = np.array([ring.weight for ring in self.rings])
        return list(np.einsum("nrk...,r->kn...", counts, weights)), likelihood


def _power(base: Any, exponents: np.ndarray) -> Any:
    """Whole powers that keep a complex-step derivative, even at 0."""
    real, slope = np.real(base), np.imag(base)
    value = real**exponents
    return value + 1j * slope * exponents * real ** np.maximum(exponents - 1, 0) if np.iscomplexobj(base) else value
