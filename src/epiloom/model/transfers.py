"""Transfers: the people whom an intervention's `move` takes from some states to another, as a vaccination does.

How many come from each level and each place, and how many go to each level, is decided here. An engine is then only
asked to take a number of people from some compartments to one other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from epiloom.sampling.divisions import drawn_from_urns, drawn_into_classes
from epiloom.sampling.streams import uniforms
from epiloom.scenario.types import Move, Transfer

# Gives a random key for each run, for a purpose. It is None where counts need not be whole.
Keys = Callable[[str], np.ndarray] | None
# See `Engine.nearest`.
Nearest = Callable[[Sequence[Transfer], np.ndarray], np.ndarray | None]


def whole_numbers(people: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Round the people to move, over (run, place), at random and without bias: 0.4 doses are 1 four times in ten."""
    whole = np.floor(people)
    return whole + (uniforms(keys, people.shape[1]) < people - whole)


def share_taken(available: np.ndarray, people: np.ndarray) -> np.ndarray:
    """The share of those `available` whom a move takes, where counts need not be whole.

    `available` is over (run, place). `people` and the result are too, or over (run, 1) for a move in the whole world.
    """
    there = available.sum(axis=1, keepdims=True) if people.shape[1] == 1 else available
    return np.minimum(people, there) / np.where(there > 0, there, 1)


def apportion(
    move: Move,
    people: np.ndarray,
    places: np.ndarray | None,
    available: Callable[[Transfer], np.ndarray],
    keys: Keys,
    nearest: Nearest | None = None,
) -> Iterator[tuple[Transfer, np.ndarray]]:
    """Each transfer of a move, with its people over (run, place or 1).

    `people` is the move's number or its share, over (run, place or 1). `places` marks those in which it is made, if
    that is not all. `available` gives the people whom a transfer could take, over (run, place).
    """
    pools: dict[tuple[int, ...], list[Transfer]] = {}
    for transfer in move.transfers:
        pools.setdefault(transfer.sources, []).append(transfer)
    if len(move.transfers) == 1 and not move.is_share and places is None:
        yield move.transfers[0], _rounded(people, keys)
        return
    # Over (run, place, pool). The urns are the places of a local move, or else the whole world.
    there = np.stack([available(pool[0]) for pool in pools.values()], axis=2) * (
        1.0 if places is None else places[:, None]
    )
    if people.shape[1] == 1 and places is None:
        there = there.sum(axis=1, keepdims=True)
    urns = there.reshape(*people.shape, -1)
    everyone = urns.sum(axis=2)
    wanted = _rounded(np.minimum(people * everyone if move.is_share else people, everyone), keys)
    if nearest and (found := nearest([pool[0] for pool in pools.values()], wanted.sum(axis=1))) is not None:
        taken = found.sum(axis=1, keepdims=True) if there.shape[1] == 1 else found
    elif keys:
        taken = drawn_from_urns(keys("sources"), urns, wanted)
    else:
        taken = urns * (wanted / np.where(everyone > 0, everyone, 1))[:, :, None]
    for index, (pool, leavers) in enumerate(
        zip(pools.values(), np.moveaxis(taken.reshape(there.shape), 2, 0), strict=True)
    ):
        shares = np.array([transfer.share for transfer in pool])
        whole = keys and len(pool) > 1
        parts = (
            drawn_into_classes(keys(f"targets {index}"), leavers, shares)
            if keys and whole
            else leavers[..., None] * shares
        )
        yield from ((transfer, parts[..., number]) for number, transfer in enumerate(pool) if parts[..., number].any())


def _rounded(people: np.ndarray, keys: Keys) -> np.ndarray:
    return whole_numbers(people, keys("rounding")) if keys and (people % 1).any() else people
