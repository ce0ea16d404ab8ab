"""Maximum likelihood by the Levenberg-Marquardt method with Fisher scoring, from many starting points at once.

Each iteration is one batch of runs, whatever the number of starts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epiloom.inference.noise import Likelihood
from epiloom.inference.priors import Prior

_LONGEST_STEP = 0.25


@dataclass(frozen=True)
class Objective:
    """The cost to minimise: the negative log-likelihood over the unit cube, with each spread at its likeliest.

    A `prior` adds minus its log density: in the parameters' own scale, for the mode, or else over the cube, to sample.
    """

    predict: Callable[[np.ndarray], np.ndarray]
    likelihood: Likelihood
    difference_step: float  # of the finite differences, in the unit cube
    prior: Prior | None = None
    own_scale: bool = True
    # Does a costly step, given as a function and its arguments, or takes its answer from a checkpoint.
    recalled: Callable[..., Sequence[np.ndarray]] = lambda step, *inputs: step(*inputs)

    def penalty(self, points: np.ndarray) -> np.ndarray:
        return -self.prior.log_density(points, self.own_scale) if self.prior else np.zeros(len(points))

    def means(self, points: np.ndarray) -> np.ndarray:
        return self.likelihood.means(self.predict(points))

    def cost(self, points: np.ndarray) -> np.ndarray:
        """Infinite outside the cube, and where the model refuses the values."""
        inside = ((points >= 0) & (points <= 1)).all(axis=1)
        cost = np.full(len(points), np.inf)
        cost[inside] = self.recalled(lambda points: [self.likelihood.cost(self.means(points))], points[inside])[0]
        return cost + self.penalty(points)

    def derivatives(self, points: np.ndarray) -> Sequence[np.ndarray]:
        """The cost, its gradient and Fisher's information. The noise models share one form for the last two."""
        return self.recalled(self._derivatives, points)

    def _derivatives(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count, size = points.shape
        difference_steps = np.where(points > 0.5, -self.difference_step, self.difference_step)
        around = np.repeat(points[:, None], size + 1, axis=1)
        around[:, 1:] += difference_steps[:, :, None] * np.eye(size)
        means = self.means(around.reshape(-1, size)).reshape(count, size + 1, -1)
        here = means[:, 0]
        spreads = self.likelihood.spreads(here)
        with np.errstate(all="ignore"):
            weights = self.likelihood.variance(here, spreads) ** -0.5
            slopes = (means[:, 1:] - means[:, :1]) * weights[:, None] / difference_steps[:, :, None]
            residuals = self.likelihood.misfit(here, spreads) * weights
        slopes, residuals = (np.where(np.abs(part) < 1e100, part, 0.0) for part in (slopes, residuals))
        gradient = (slopes * residuals[:, None]).sum(axis=2)
        information = slopes @ slopes.transpose(0, 2, 1)
        if self.prior:
            pull, curvature = self.prior.derivatives(points)
            gradient, information = gradient + pull, information + curvature
        return self.likelihood.cost(here, spreads) + self.penalty(points), gradient, information


@dataclass(frozen=True)
class Minima:
    """Where the search stopped from each start, with the cost and the Fisher information there."""

    points: np.ndarray
    costs: np.ndarray
    information: np.ndarray
    settled: np.ndarray


def starting_points(written: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The scenario's own values, then a Latin hypercube."""
    cells = rng.permuted(np.tile(np.arange(count - 1), (len(written), 1)), axis=1).T
    return np.vstack([written, (cells + rng.random(cells.shape)) / max(count - 1, 1)])


def minimise(
    objective: Objective,
    starts: np.ndarray,
    pinned: np.ndarray | None = None,
    tolerance: float = 1e-7,
    rounds: int = 200,
    damping: float = 1e-2,
) -> Minima:
    """Search from each start until the cost could fall by less than `tolerance`.

    `pinned` marks coordinates that stay put. Without it the starts are rivals, and one that trails another is dropped.
    """
    points = starts.copy()
    costs, gradients, information = objective.derivatives(points)
    dampings, moving = np.full(len(points), damping), np.isfinite(costs)
    for turn in range(rounds):
        at = np.flatnonzero(moving)
        held = ((points[at] <= 0) & (gradients[at] > 0)) | ((points[at] >= 1) & (gradients[at] < 0))
        loose = ~held if pinned is None else ~held & ~pinned[at]
        gradient, curvature = gradients[at] * loose, information[at] * loose[:, None] * loose[:, :, None]
        steps, within_reach = _steps(gradient, curvature, dampings[at])
        trials = np.clip(points[at] + steps, 0, 1)
        steps = trials - points[at]
        hoped = -np.einsum("ni,ni->n", steps, gradient + np.einsum("nij,nj->ni", curvature, steps) / 2)
        going = (within_reach > tolerance) & (dampings[at] < 1e8)
        if pinned is None:
            going &= ~_trailing(points, costs, at, within_reach, turn)
        moving[at] = going
        if not going.any():
            break
        at, trials, hoped = at[going], trials[going], hoped[going]
        found = objective.derivatives(trials)
        gain = costs[at] - found[0]
        better = gain > 0
        for kept, new in zip((points, costs, gradients, information), (trials, *found), strict=True):
            kept[at[better]] = new[better]
        dampings[at] *= np.where(better, np.where(gain > 0.4 * hoped, 0.1, np.where(gain > 0.1 * hoped, 1, 3)), 10)
        dampings[at] = np.maximum(dampings[at], 1e-14)
        # Along a direction that the data cannot see, the gradient is the solver's own error.
        moving[at] = (np.abs(hoped) > tolerance) | (gain > 0.4 * hoped) & (dampings[at] > 1e-13)
    return Minima(points, costs, information, ~moving)


def _steps(gradient: np.ndarray, curvature: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The damped steps, and what undamped ones would gain."""
    sizes, axes = np.linalg.eigh(curvature)
    sizes = np.maximum(sizes, 0)
    scale = sizes[:, -1:] + 1e-30
    along = np.einsum("nij,ni->nj", axes, gradient)
    steps = -np.einsum("nij,nj->ni", axes, along / (sizes + damping[:, None] * scale))
    steps *= _LONGEST_STEP / np.maximum(np.abs(steps).max(axis=1, keepdims=True), _LONGEST_STEP)
    return steps, np.sum(along**2 / (sizes + 1e-14 * scale + 1e-6), axis=1) / 2


def _trailing(points: np.ndarray, costs: np.ndarray, at: np.ndarray, within_reach: np.ndarray, turn: int) -> np.ndarray:
    """The descents that only follow the best one, or that are far behind it with little left to gain."""
    best = costs.argmin()
    behind = costs[at] - costs[best]
    following = (np.abs(points[at] - points[best]).max(axis=1) < 1e-3) & (at != best)
    # Once several starts agree, the others get less patience.
    agreed = turn >= 15 and (costs < costs[best] + 0.01).sum() >= 4
    hopeless = within_reach < behind * (1 if agreed else 1e-3)
    return following | ((behind > 10) & (hopeless | (turn >= 60)))
