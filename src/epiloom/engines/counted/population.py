"""A counted population: places × age groups, whom they meet and how they travel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.errors import NOWHERE, InputError, Origin
from epiloom.scenario.expressions import Expr, number
from epiloom.scenario.parameters import Values

DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Aim:
    """The places and age groups that a seeding or a move is for. None is all of them."""

    places: tuple[int, ...] | None
    groups: tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Routes:
    """People a day from place to place, sorted by origin and then by destination. No route leads to its own origin."""

    origins: np.ndarray
    destinations: np.ndarray
    people: np.ndarray
    scale: Expr  # multiplies each route; between two places the lower value holds
    # The routes whose people follow parameters. `meeting.route_people` applies these and `scale`.
    factors: tuple[tuple[int, Expr], ...] = ()


@dataclass(frozen=True, eq=False)
class Population:
    """With X the people of a state and N the living, by place i and group b, the people met are worked out so:

    1. The prevalence is p[i, b] = X[i, b] / N[i, b], or 0 where nobody is present.
    2. With `commuting`, m[i, j] is the share of i's contacts made in j: the route's people over i's first population,
       and the rest at home. Then p[i, b] = Σj m[i, j] × (Σk m[k, j] X[k, b]) / (Σk m[k, j] N[k, b]).
    3. With `layers`, group a meets N[i] × Σb C[a, b] p[i, b], where C is the weighted sum of the layers.
       Without, it meets Σb N[i, b] p[i, b].

    `N` is N[i] for every group. The dead stay at home: they are met as X[i] plain, and take no route.

    Each living person goes from i to j at the rate min(travel[i], travel[j]) × N[j] / ΣN, and by `flows` at the rate
    of the route's people over N[i], or over all the people on routes out of i if that is more.
    """

    people: np.ndarray  # over (place, group)
    layers: np.ndarray | None = None  # over (layer, group, group), already normalised
    weights: tuple[Expr, ...] = ()
    travel: Expr | None = None
    flows: Routes | None = None
    commuting: Routes | None = None
    # With ageing, the bounds of the groups in years. People start evenly spread in their group and leave at the last
    # bound, and those whom a transition brings in are aged 0.
    ageing: tuple[float, ...] = ()
    origin: Origin = NOWHERE

    def mask(self, aim: Aim | None) -> np.ndarray:
        chosen = np.zeros(self.people.shape, bool)
        places, groups = (aim.places, aim.groups) if aim else (None, None)
        chosen[np.ix_(places or range(len(chosen)), groups or range(len(chosen[0])))] = True
        return chosen

    def arrivals(self, rate_reads_counts: bool) -> np.ndarray:
        """Over (place, group), the share of an arrival rate worked out there that does arrive there.

        A rate that reads the people met, as `nu * N` does, is each place's own. Any other is for the whole world, and
        is shared as the first population is. Within a place newcomers join the first group when people age, and are
        otherwise shared as the first population is.
        """
        places = self.people.sum(axis=1, keepdims=True)
        within = np.where(places > 0, self.people / np.where(places > 0, places, 1), 1 / self.people.shape[1])
        if self.ageing:
            within = np.broadcast_to(np.arange(self.people.shape[1]) == 0, self.people.shape) * 1.0
        across = places / places.sum() if places.sum() > 0 else 1 / len(places)
        return within if rate_reads_counts else within * across

    def option(self, expr: Expr | None, key: str, values: Values, runs: int, day: float) -> np.ndarray:
        """A weight, `travel` or a scale of routes, over (run, place)."""
        value: Any = values(expr or number(0))
        if not np.all((value >= 0) & (value < np.inf)):
            raise InputError(
                f"[world] {key} is negative or not finite ({np.min(value):g}) on day {day:g}.", self.origin
            )
        return np.broadcast_to(value, (runs, len(self.people), 1))[:, :, 0]
