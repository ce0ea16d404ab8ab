"""95% intervals by profile likelihood: how far each parameter can go while the others make up for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiloom.inference.search import Objective, minimise

_ROUNDS = 16
_FIRST_STRIDE = 0.15


@dataclass(frozen=True)
class Profiles:
    """The ends of the intervals, and the points that were tried on the way."""

    ends: np.ndarray  # over (low or high, parameter), in the unit cube
    points: np.ndarray  # every point that was reached, with its cost
    costs: np.ndarray


def covariance(information: np.ndarray) -> np.ndarray:
    """The normal approximation. Twelve is the precision of the cube itself, for directions that the data miss."""
    sizes, axes = np.linalg.eigh(information)
    return (axes / (np.maximum(sizes, 0) + 12)) @ axes.T


def profile(objective: Objective, best: np.ndarray, cost: float, information: np.ndarray, margin: float) -> Profiles:
    """Find where each parameter's profile rises by `margin` above `cost`, which is the cost at the point `best`.

    Both ends of every interval are sought in one batch, by the secant method on the square root of the rise, which is
    nearly linear. The Fisher `information` at `best` gives the first guess.
    """
    size = len(best)
    which, sign = np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size)
    room = np.where(sign > 0, 1 - best[which], best[which])
    spread = covariance(information)
    headings = sign[:, None] * spread[which] / spread[which, which][:, None]
    reach = np.minimum(np.sqrt(2 * margin * spread[which, which]), _FIRST_STRIDE)
    # The farthest point within the margin and the nearest beyond it. A rise of 1 is the margin.
    inner, outer = np.tile(best, (2 * size, 1)), np.full((2 * size, size), np.nan)
    near, far = np.zeros(2 * size), np.full(2 * size, np.inf)
    near_rise, far_rise = np.zeros(2 * size), np.full(2 * size, np.inf)
    seeking, points, costs = room > 0, [best[None]], [np.array([cost])]
    for _ in range(_ROUNDS):
        if not (at := np.flatnonzero(seeking)).size:
            break
        reach = np.minimum(reach, room)
        starts = np.clip(inner[at] + headings[at] * (reach - near)[at, None], 0, 1)
        starts[np.arange(len(at)), which[at]] = np.clip(best[which] + sign * reach, 0, 1)[at]
        found = minimise(objective, starts, np.eye(size, dtype=bool)[which[at]], 2e-3, 40, 1e-5)
        points.append(found.points)
        costs.append(found.costs)
        rises = np.sqrt(np.maximum(found.costs - cost, 0) / margin)
        for lane, point, rise in zip(at, found.points, rises, strict=True):
            if rise < 1:
                headings[lane] = (point - inner[lane]) / max(reach[lane] - near[lane], 1e-300)
                inner[lane], near[lane], near_rise[lane] = point, reach[lane], rise
            else:
                outer[lane], far[lane], far_rise[lane] = point, reach[lane], rise
            gap = far[lane] - near[lane]
            if abs(rise - 1) < 0.01:
                reach[lane], seeking[lane] = reach[lane] / rise, False
            elif near[lane] >= room[lane] or gap < 0.003 * near[lane]:
                reach[lane], seeking[lane] = near[lane], False
            elif np.isinf(gap):
                reach[lane] = min(near[lane] / max(rise, 1e-3) ** (1 if rise > 0.8 else 1.2), near[lane] * 3 + 0.01)
            else:
                share = (1 - near_rise[lane]) / (far_rise[lane] - near_rise[lane]) if np.isfinite(rise) else 0.5
                reach[lane] = near[lane] + gap * np.clip(share, 0.15 if rise < 0.9 or rise > 1.1 else 0.01, 0.99)
                headings[lane] = (outer[lane] - inner[lane]) / gap
    ends = np.where(reach >= room, sign > 0, best[which] + sign * reach).reshape(2, size)
    return Profiles(ends, np.concatenate(points), np.concatenate(costs))
