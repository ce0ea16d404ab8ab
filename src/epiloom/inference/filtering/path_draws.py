"""Draws of whole paths about the likeliest one.

The normal distribution of Laplace's approximation lies along the tangent of a curved valley. So each draw is first bent
into the valley: it is moved until its expected counts pull on it as the tangent's would. Metropolis moves under the
true posterior then correct what is left.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from epiloom.inference.filtering.smoother import Mode, Smoother

# The share of its way out from the mode at which a draw is aimed, in each turn of the bending.
_TURNS = (0.3, 0.6, 0.6, 0.8, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1)
_MOVES, _MOVES_IF_SLOW, _MOST_NUMBERS = 30, 3, 1e7


class PathDraws:
    """Draws come in groups of equal size, each with its own scales. Arrays are over (group, draw, coordinate).

    A draw is held as its `offsets` from its group's centre, in units in which the approximation is a standard normal.
    """

    def __init__(self, smoother: Smoother, mode: Mode, count: int, rng: np.random.Generator) -> None:
        self.smoother, self.mode, self.rng = smoother, mode, rng
        sizes = [size for size in (100, 50, 20, 10) if size * smoother.size**2 <= _MOST_NUMBERS and not count % size]
        groups = (sizes or [10])[0] if smoother.outer else 1
        self.scales = np.tile(mode.scales, (groups, 1))
        # Over (low, median or high; coordinate of a point).
        self.scale_ends = np.tile(mode.scales, (3, 1))
        for at in smoother.outer:
            levels = np.append([0.025, 0.5, 0.975], (rng.permutation(groups) + 0.5) / groups)
            self.scale_ends[:, at], self.scales[:, at] = np.split(smoother.scale_quantiles(mode, at, levels), [3])
        gradients, roots, weights = zip(*(smoother.shape(mode, scales) for scales in self.scales), strict=True)
        # A row of offsets times this is a change of position.
        self.axes = np.array([linalg.solve_triangular(root, np.eye(len(root)), lower=True) for root in roots])
        self.weights = np.array(weights)[:, None]
        self.centres = mode.position - self._whitened(np.array(gradients)[:, None]) @ self.axes
        self.offsets = rng.standard_normal((groups, count // groups, smoother.size))
        self.point_scales = np.repeat(self.scales, count // groups, axis=0)

    def _whitened(self, gradients: np.ndarray) -> np.ndarray:
        return gradients @ self.axes.swapaxes(1, 2)

    def _positions(self, offsets: np.ndarray) -> np.ndarray:
        return (self.centres + offsets @ self.axes).reshape(-1, self.smoother.size)

    def _run(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each draw, and the offsets that would undo its departure from the tangent."""
        smoother, mode, positions = self.smoother, self.mode, self._positions(offsets)
        means = smoother.means(positions)
        with np.errstate(all="ignore"):
            costs = smoother.cost(positions, means, self.point_scales).reshape(offsets.shape[:2])
            misses = smoother.linked(means) - smoother.linked(mode.means) - (positions - mode.position) @ mode.slopes.T
            pulls = (misses.reshape(*offsets.shape[:2], -1) * self.weights) @ mode.slopes
        return np.where(np.isnan(costs), np.inf, costs), -self._whitened(pulls)

    def _bend(self, progress: Callable[[float], None]) -> np.ndarray:
        """Solve offsets = aim + bend(offsets) by iteration, with shorter steps for the draws that overshoot."""
        aims, bends = self.offsets, np.zeros_like(self.offsets)
        best, costs, gaps = aims.copy(), np.full(aims.shape[:2], np.inf), np.full(aims.shape[:2], np.inf)
        pace, earlier, last = np.ones((*aims.shape[:2], 1)), 1.0, np.full(aims.shape[:2], np.inf)
        for turn, share in enumerate(_TURNS):
            bends *= (share / earlier) ** 2
            offsets = share * aims + bends
            found, wanted = self._run(offsets)
            gap = np.nan_to_num(np.sum((wanted - bends) ** 2, axis=2), nan=np.inf, posinf=np.inf)
            pace[(gap > last) & (share == earlier)] *= 0.6
            bends = np.where(np.isfinite(gap)[..., None], bends + pace * np.nan_to_num(wanted - bends), bends / 2)
            earlier, last, better = share, gap, (gap < gaps) & (share == 1)
            best[better], costs[better], gaps[better] = offsets[better], found[better], gap[better]
            progress((turn + 1) / len(_TURNS))
            if gaps.max() < 0.01:
                break
        self.offsets = best
        return costs

    def log_weights(self) -> np.ndarray:
        """At a known point: a log weight for each draw, such that the mean weight estimates the likelihood.

        It is importance sampling from the approximation, with no bending, and so it has no bias.
        """
        smoother, offsets = self.smoother, self.offsets[0]
        prior = smoother.model.prior.log_density(self.scales[:, : len(smoother.model.cube)])
        drawn = -np.sum(offsets**2, axis=1) / 2 - np.log(np.diag(self.axes[0])).sum()
        return -self._run(self.offsets)[0][0] - prior - drawn

    def drawn(self, progress: Callable[[float], None]) -> tuple[np.ndarray, np.ndarray, float]:
        """The positions, their scales, and the share of draws that found no good path and were replaced by others."""
        costs, stride, rng = self._bend(lambda share: progress(share / 3)), 0.7, self.rng
        most = _MOVES_IF_SLOW if self.smoother.model.is_slow else _MOVES
        for move in range(most):
            # This proposal leaves the approximation as it is, so only the departure from that decides.
            trials = np.sqrt(1 - stride**2) * self.offsets + stride * rng.standard_normal(self.offsets.shape)
            found, rise = self._run(trials)[0], np.sum(trials**2 - self.offsets**2, axis=2) / 2
            moves = found - rise < costs + rng.exponential(size=costs.shape)
            self.offsets[moves], costs[moves] = trials[moves], found[moves]
            stride = min(stride * np.exp(3 * (moves.mean() - 0.3)), 1.0)
            progress((1 + 2 * (move + 1) / most) / 3)
            if stride < 0.05:
                break
        smoother, mode, half = self.smoother, self.mode, self.smoother.size / 2
        least = [smoother.cost(mode.position[None], mode.means[None], scales) for scales in self.scales]
        good = (costs - np.array(least) < half + 6 * np.sqrt(half) + 8).ravel()
        chosen = np.arange(len(good))
        if good.any():
            chosen[~good] = rng.choice(np.flatnonzero(good), (~good).sum())
        return self._positions(self.offsets)[chosen], self.point_scales[chosen], float(1 - good.mean())
