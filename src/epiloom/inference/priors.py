"""The prior of the free parameters, over the unit cube on which the search and the samplers work.

Two bounds give a prior that is even over the cube. A distribution gives its own density. The members of a pool are
normal about their common mean, on the cube's scale, with a spread that is itself unknown and is integrated out.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from epiloom.model.distributions import log_density, quantile, share_below

if TYPE_CHECKING:
    from epiloom.inference.free import FreeParameter

# The spreads that a pool may have, in units of their prior mean, and the log of their chances: a gamma of shape 2.
SPREADS = np.geomspace(0.004, 90.3, 150)
LOG_CHANCES = 2 * np.log(SPREADS) - 2 * SPREADS - logsumexp(2 * np.log(SPREADS) - 2 * SPREADS)
_STEP = 1e-5


class UnitCube:
    """Maps the free parameters to points between 0 and 1, on a log scale for those that are `logged`.

    The search, the priors and the samplers all work on these points.
    """

    def __init__(self, free: Sequence[FreeParameter]) -> None:
        self.bounds = np.array([[one.low for one in free], [one.high for one in free]])
        self.logged = np.array([one.logged for one in free], bool)
        self.low, self.high = self._scaled(self.bounds)

    def __len__(self) -> int:
        return len(self.low)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logged, np.log(np.where(self.logged, values, 1)), values)

    def values(self, points: np.ndarray) -> np.ndarray:
        scaled = self.low + points * (self.high - self.low)
        values = np.where(self.logged, np.exp(np.where(self.logged, scaled, 0)), scaled)
        return np.where(points <= 0, self.bounds[0], np.where(points >= 1, self.bounds[1], values))

    def points(self, values: np.ndarray) -> np.ndarray:
        return (self._scaled(np.clip(values, *self.bounds)) - self.low) / (self.high - self.low)


class _Marginal:
    """The prior of one coordinate of the cube, or of the mean of a pool's. A distribution is cut at the bounds."""

    def __init__(self, free: FreeParameter) -> None:
        self.cube, self.law, self.is_stated = UnitCube([free]), free.prior, not free.weekday
        self.shares = share_below(*self.law, self.cube.bounds[:, 0]) if self.law else np.array([0.0, 1.0])

    def log_density(self, points: np.ndarray, own_scale: bool) -> np.ndarray:
        if self.law is None or (own_scale and not self.is_stated):
            return np.zeros(points.shape)
        values = self.cube.values(points[..., None])[..., 0]
        density = log_density(*self.law, values) - np.log(np.ptp(self.shares))
        if own_scale:
            return density
        return density + np.log(self.cube.high - self.cube.low) + (np.log(values) if self.cube.logged[0] else 0)

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The quantiles, as coordinates."""
        if self.law is None:
            return shares
        return self.cube.points(quantile(*self.law, self.shares[0] + np.ptp(self.shares) * shares)[..., None])[..., 0]


class Prior:
    """The joint prior. Points are over (point, parameter).

    `pools` has the coordinates of each pool's members, and `spreads` the spreads that it may have, in the cube.
    """

    def __init__(self, free: Sequence[FreeParameter]) -> None:
        self.size = len(free)
        self.pools = {one.pool: [at for at, f in enumerate(free) if f.pool == one.pool] for one in free if one.pool}
        alone = [[at] for at, one in enumerate(free) if not one.pool]
        self._groups = [(members, _Marginal(free[members[0]])) for members in (*alone, *self.pools.values())]
        self.is_even = not any(one.prior or one.pool for one in free)
        evenly = (np.arange(200) + 0.5) / 200
        self.spreads = {
            key: SPREADS * _Marginal(free[members[0]]).at(evenly).std() / 2 for key, members in self.pools.items()
        }
        self._log_chances = LOG_CHANCES

    def with_spreads(self, spreads: Mapping[str, float]) -> Prior:
        """The same prior, if the spread of each pool were known."""
        known = copy.copy(self)
        known.spreads, known._log_chances = {key: np.array([spreads[key]]) for key in self.pools}, np.zeros(1)
        return known

    def log_density(self, points: np.ndarray, own_scale: bool = False) -> np.ndarray:
        """The log density over the cube, and minus infinity outside it.

        With `own_scale`, a distribution's density is per unit of its parameter, which gives the usual posterior mode.
        """
        inside, total = ((points >= 0) & (points <= 1)).all(axis=1), np.zeros(len(points))
        with np.errstate(all="ignore"):
            for members, marginal in self._groups:
                if marginal.law:
                    total += marginal.log_density(points[:, members].mean(axis=1), own_scale)
            for key in self.pools:
                total += logsumexp(self.log_by_spread(key, points), axis=1)
        return np.where(inside & ~np.isnan(total), total, -np.inf)

    def log_by_spread(self, pool: str, points: np.ndarray) -> np.ndarray:
        """Over (point, spread): the log of the joint density of a pool's spread and of its members about their mean."""
        members, spreads = points[:, self.pools[pool]], self.spreads[pool]
        count = members.shape[1]
        scale = (count - 1) * np.log(np.sqrt(2 * np.pi) * spreads) + np.log(count) / 2
        return self._log_chances - scale - count * members.var(axis=1)[:, None] / (2 * spreads**2)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """That many points of the prior. A member of a pool may fall outside the cube, where the density is 0."""
        return self.at(rng.random((count, self.size)), rng)

    def at(self, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Points of the prior, from points that are even over the cube."""
        points = np.empty_like(shares)
        for members, marginal in self._groups:
            points[:, members] = marginal.at(shares[:, members[:1]])
        for key, members in self.pools.items():
            spreads = rng.choice(self.spreads[key], (len(points), 1), p=np.exp(self._log_chances))
            apart = spreads * rng.standard_normal((len(points), len(members)))
            points[:, members] += apart - apart.mean(axis=1, keepdims=True)
        return points

    def marginal_quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Over (share, parameter): the quantiles of each coordinate, or of its pool's mean."""
        points = np.empty((len(shares), self.size))
        for members, marginal in self._groups:
            points[:, members] = marginal.at(shares)[:, None]
        return points

    def derivatives(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and a curvature of minus the log density in its own scale. Each pool's spread must be known."""
        gradient, curvature = np.zeros(points.shape), np.zeros((len(points), self.size, self.size))
        for members, marginal in (group for group in self._groups if group[1].law and group[1].is_stated):
            share = np.isin(np.arange(self.size), members) / len(members)
            around = np.clip(points @ share, 2 * _STEP, 1 - 2 * _STEP) + _STEP * np.array([[-1], [0], [1]])
            below, here, above = -marginal.log_density(around, own_scale=True)
            gradient += np.outer((above - below) / (2 * _STEP), share)
            curvature += np.abs((above - 2 * here + below) / _STEP**2)[:, None, None] * np.outer(share, share)
        for key in self.pools:
            pull = self.centring(key) / self.spreads[key].item() ** 2
            gradient, curvature = gradient + points @ pull, curvature + pull
        return gradient, curvature

    def centring(self, pool: str) -> np.ndarray:
        """The matrix that takes a point to the distances of a pool's members from their mean."""
        member = np.isin(np.arange(self.size), self.pools[pool]).astype(float)
        return np.diag(member) - np.outer(member, member) / member.sum()
