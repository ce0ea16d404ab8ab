"""R0 by the next-generation method, the growth rate, and the herd-immunity threshold."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.analysis.averaging import Averaged
from epiloom.analysis.standin import StandIn, Undefined
from epiloom.model.equations import jacobian


def linearised(
    stand_in: StandIn, equations: Averaged, points: np.ndarray, days: Any = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """F and V at each of some counts that hold no infected: new infections, and all other changes negated."""
    infection = stand_in.infection
    if not infection.transitions:
        raise Undefined("no infection")
    infected = list(infection.infected)
    size = len(infected) * points[0, 0].size
    day = np.repeat(days, size).reshape(-1, 1, 1) if np.ndim(days) else days

    def both(y: np.ndarray) -> np.ndarray:
        people, new = equations.people(day, y), np.zeros_like(y)
        for (_, target, _, transition), flow in zip(equations.ways, people, strict=True):
            if transition in infection.transitions and target is not None:
                new[target] += flow
        return np.concatenate([new[infected], (new - equations.change(day, y, people))[infected]])

    with np.errstate(all="ignore"):
        slopes = jacobian(both, points, infected)
    slopes[np.abs(slopes) > 1e40] = np.nan  # the slope of a root at 0
    # Nobody is in an empty group: whatever would become of them there must not count.
    empty = np.flatnonzero(np.tile(stand_in.population.people.ravel() == 0, len(infected)))
    slopes[:, :, empty] = 0
    slopes[:, size + empty, empty] = 1e6
    return slopes[:, :size], slopes[:, size:]


def reproduction_numbers(new: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The spectral radius of F V⁻¹ for each point: infinite where the infected stay so for ever."""
    found = np.full(len(new), np.inf)
    sound = np.isfinite(new).all(axis=(1, 2)) & np.isfinite(other).all(axis=(1, 2))
    found[~sound] = np.nan
    entered = np.flatnonzero(new[sound].any(axis=(0, 2)))  # only the states in which infections begin matter
    sound[sound] = np.linalg.slogdet(other[sound])[0] > 0
    stays = np.linalg.solve(other[sound], np.eye(new.shape[1])[:, entered])
    lasting = (stays.max(axis=(1, 2), initial=0) > 1e9) | (stays.min(axis=(1, 2), initial=0) < -1e-9)
    generation = new[sound][:, entered] @ stays
    radius = generation[:, 0, 0] if len(entered) == 1 else np.abs(np.linalg.eigvals(generation)).max(axis=1, initial=0)
    found[sound] = np.where(lasting, np.inf, radius)
    return found


def reproduction_number(stand_in: StandIn, counts: np.ndarray, equations: Averaged | None = None) -> float:
    number = float(reproduction_numbers(*linearised(stand_in, equations or stand_in.equations, counts[:, None]))[0])
    if not np.isfinite(number):
        raise Undefined("for ever" if number > 0 else "not smooth")
    return number


def growth_rate(stand_in: StandIn, counts: np.ndarray) -> float:
    """How fast the first cases multiply, per day."""
    equations = stand_in.under(stand_in.scenario.values())

    def excess(rate: float) -> float:
        equations.discount = rate
        new, other = linearised(stand_in, equations, counts[:, None])
        if not np.isfinite(new - other).all():
            raise Undefined("not smooth")
        step = equations.step
        return float(np.linalg.eigvals((new - other)[0]).real.max() - (np.expm1(rate * step) / step if step else rate))

    guess = excess(0.0)
    if not (equations.step or set(equations.timed) & set(stand_in.infection.infected)) or abs(guess) < 1e-12:
        return guess
    from scipy.optimize import brentq

    far = guess
    while excess(far) * guess > 0:
        far *= 2
        if abs(far) > 30:
            raise Undefined("not smooth")
    return float(brentq(excess, 0.0, far, xtol=1e-12))


def herd_immunity(stand_in: StandIn, counts: np.ndarray) -> float:
    """The share of the people who, if immune, would bring R to 1."""

    def excess(share: float) -> float:
        shielded = counts.copy()
        for kind in stand_in.people:
            shielded[kind] *= 1 - share
            shielded[stand_in.immune(kind)] += counts[kind].sum(axis=0) * share
        return reproduction_number(stand_in, shielded) - 1

    at_first = excess(0.0)
    if at_first <= 0:
        raise Undefined("no epidemic")
    if abs(excess(usual := at_first / (at_first + 1))) < 1e-9:
        return usual
    if excess(1 - 1e-7) > 0:
        raise Undefined("no threshold")
    from scipy.optimize import brentq

    return float(brentq(excess, 0.0, 1 - 1e-7))
