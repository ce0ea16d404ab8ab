"""Births and other arrivals: what their rate reads, and how newcomers are shared among places and age groups.

The rate of a transition with no `from` is in people a day. If it reads a state or N, as `nu * N` does, it reads the
residents of each place, with no weighting by contacts, and it is that place's own rate, as is one that differs by
place. One that reads `own` is each age group's own. Any other rate is for the whole world, and is shared as the first
population is.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.scenario.counts import ALL_PEERS, PEERS, RESIDENT, SCOPE_TAGS, scoped
from epiloom.scenario.disease import Model
from epiloom.scenario.expressions import Expr, call, name, substitute, tagged, untagged

# The share that joins each place and age group: of a place's own arrivals, of the whole world's, and of a group's own,
# in a place or in the whole world.
_OF_PLACE, _OF_WORLD, _OF_GROUP, _OF_GROUP_IN_WORLD = SHARES = tuple(
    tagged("arriving", f"of the {whole}") for whole in ("place", "world", "group", "group in the world")
)
# This name is above 0 wherever anybody may arrive.
IS_OPEN = _OF_PLACE


def of_residents(model: Model, expr: Expr) -> Expr:
    """An arrival's expression, with the residents in place of the people met."""
    return substitute(
        expr, {key: name(scoped(RESIDENT, key)) for key in expr.names & model.counts if not untagged(key)[0]}
    )


def reads_own_group(rate: Expr) -> bool:
    return any(untagged(key)[0] == SCOPE_TAGS[PEERS] for key in rate.names)


def is_per_place(model: Model, rate: Expr) -> bool:
    """Whether a rate from `of_residents` is each place's own, and not one for the whole world."""
    reads_residents = any(untagged(key)[0] == SCOPE_TAGS[RESIDENT] for key in rate.names)
    return reads_residents or reads_own_group(rate) or not rate.names.isdisjoint(model.by_place)


def share_of(model: Model, rate: Expr) -> str:
    """The name in SHARES that goes with a rate."""
    if any(untagged(key)[0] == SCOPE_TAGS[ALL_PEERS] for key in rate.names):  # `own` on a map
        return _OF_GROUP if is_per_place(model, rate) else _OF_GROUP_IN_WORLD
    return _OF_GROUP if reads_own_group(rate) else _OF_PLACE if is_per_place(model, rate) else _OF_WORLD


def arrival_weight(model: Model, rate: Expr) -> Expr:
    """The people a day who join one place and age group."""
    share = name(share_of(model, rate))
    return call("where", share, call("*", rate, share), 0)


def arrival_shares(people: np.ndarray, ageing: bool = False, area: Any = 1.0) -> dict[str, np.ndarray]:
    """The value of each name in SHARES, over (place, group), from the first population over the same axes.

    With `ageing`, newcomers join the youngest group. On a map, a rate that reads residents is a density, so `area` has
    the area of each cell, and 0 at sea. In a world that starts empty, newcomers are spread evenly.
    """
    places, area = people.sum(axis=1, keepdims=True), np.broadcast_to(area, (len(people), 1))
    within = np.where(places > 0, people / np.where(places > 0, places, 1), 1 / people.shape[1])
    if ageing:
        within = np.broadcast_to(np.arange(people.shape[1]) == 0, people.shape) * 1.0
    across = places if places.any() else area
    groups = area * (within if ageing else np.ones_like(within))
    shares = within * area, within * across / across.sum(), groups, np.ones_like(within) * across / across.sum()
    return dict(zip(SHARES, shares, strict=True))
