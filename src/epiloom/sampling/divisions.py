"""Dividing whole people among classes, in many runs at once: at random, or as evenly as whole numbers allow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epiloom.jit.kernels import kernel
from epiloom.sampling.distributions import binomial
from epiloom.sampling.hypergeometric import DRAWN, URN, draw_from_urn
from epiloom.sampling.streams import branch


def drawn_from_urns(keys: np.ndarray, urns: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Multivariate hypergeometric draws: `wanted` people, over (run, urn), from `urns`, over (run, urn, class)."""
    drawn = np.array(urns, np.float64, order="C")
    _from_urns(keys, drawn, np.array(wanted, np.float64, order="C"), np.empty((3, urns.shape[2])))
    return drawn


@kernel(bare=True)
def _from_urns(keys: np.ndarray, urns: np.ndarray, wanted: np.ndarray, scratch: np.ndarray) -> None:
    for run in range(urns.shape[0]):
        for urn in range(urns.shape[1]):
            for kind in range(urns.shape[2]):
                scratch[URN, kind] = urns[run, urn, kind]
            draw_from_urn(branch(keys[run], urn), scratch, urns.shape[2], wanted[run, urn])
            for kind in range(urns.shape[2]):
                urns[run, urn, kind] = scratch[DRAWN, kind]


def drawn_into_classes(keys: np.ndarray, people: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Multinomial draws: `people`, over (run, place), each go to a class by its share. The classes are a last axis."""
    parts = np.zeros((*people.shape, len(shares)))
    parts[..., -1] = people
    _into_classes(keys, parts, shares / np.cumsum(shares[::-1])[::-1])
    return parts


@kernel(bare=True)
def _into_classes(keys: np.ndarray, parts: np.ndarray, chances: np.ndarray) -> None:
    """Each class in turn takes a binomial number of those who are left in the last."""
    for run in range(parts.shape[0]):
        for place in range(parts.shape[1]):
            for kind in range(len(chances) - 1):
                key = branch(branch(keys[run], place), kind)
                parts[run, place, kind] = binomial(key, parts[run, place, -1], chances[kind])
                parts[run, place, -1] -= parts[run, place, kind]


def running_rounded(amounts: np.ndarray) -> np.ndarray:
    """Whole numbers that each lie within 1 of an amount, and whose running sum is that of the amounts, rounded."""
    return np.diff(np.floor(np.cumsum(amounts) + 0.5), prepend=0.0).astype(np.int64).reshape(np.shape(amounts))


def in_proportion(people: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Divide the people of each bin by shares, along a new first axis. Whole numbers stay whole, and none is lost."""
    if people.dtype.kind == "f":
        return np.multiply.outer(shares, people)
    parts, left = [], people
    for share, rest in zip(shares[:-1], np.cumsum(shares[::-1])[::-1], strict=False):
        parts.append(np.clip(running_rounded(left * (share / rest)), 0, left) if rest else 0 * left)
        left = left - parts[-1]
    return np.array([*parts, left])
