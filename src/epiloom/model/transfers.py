"""Transfers: the people whom an intervention's `move` takes from some states to another, as a vaccination does."""

from __future__ import annotations

import numpy as np

from epiloom.sampling.streams import uniforms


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
