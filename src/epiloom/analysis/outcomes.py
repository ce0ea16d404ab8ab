"""Where the equations end: without the disease, after one epidemic, or at an endemic equilibrium."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from epiloom.analysis.standin import StandIn, Undefined, reached
from epiloom.model.equations import jacobian
from epiloom.model.population import DAYS_A_YEAR

# A change slower than this share of the population a day is rounding.
_AT_REST = 1e-13


def _change(stand_in: StandIn, y: np.ndarray) -> np.ndarray:
    change = stand_in.equations.change(0.0, y)
    if bounds := stand_in.population.ageing:  # as a constant hazard, which keeps each group's mean length
        older = y / (np.diff(bounds) * DAYS_A_YEAR)
        older[list(stand_in.scenario.model.dead)] = 0
        change -= older
        change[..., 1:] += older[..., :-1]
    return change


def _rest(stand_in: StandIn, start: np.ndarray, states: Sequence[int]) -> np.ndarray | None:
    """The point of rest that `states` reach, by implicit steps that grow without end and so damp every wave."""
    y, states, step = start.copy(), list(states), 0.1
    size = start.sum()
    for _ in range(600):
        change = _change(stand_in, y[:, None])[states].ravel()
        if not 1e-6 < y[states].sum() / size < 1e6 or not np.isfinite(change).all():
            return None
        if np.abs(change).max() <= _AT_REST * y[states].sum():
            return y
        slopes = jacobian(lambda z: _change(stand_in, z)[states], y[:, None], states)[0]
        for _ in range(40):
            try:
                correction = np.linalg.solve(np.eye(len(change)) / step - slopes, change)
                trial = y[states] + correction.reshape(y[states].shape)
            except np.linalg.LinAlgError:
                trial = -np.ones(1)
            if trial.min() >= -1e-15 * size:
                y[states], step = np.maximum(trial, 0), min(step * 2, 1e6)
                break
            step /= 3
    return None


def _moving(stand_in: StandIn) -> list[int]:
    """The states that can come to rest. The dead whom nothing reads only pile up."""
    equations, model = stand_in.equations, stand_in.scenario.model
    left = {source for source, *_ in equations.ways}
    return [state for state in range(stand_in.states) if state not in model.dead or state in left]


def disease_free(stand_in: StandIn) -> tuple[np.ndarray, bool]:
    """The counts at which R0 is taken, and whether they differ from a population that is all susceptible.

    That is the equilibrium without the disease, where births or waning give one that has susceptibles.
    """
    naive = stand_in.naive
    if stand_in.population.people.size > 1:  # ages and places would drift for a century from those that were given
        return naive, False
    healthy = [state for state in _moving(stand_in) if state not in stand_in.infection.infected]
    with np.errstate(all="ignore"):
        rest = _rest(stand_in, naive, healthy)
    if rest is None or rest[0].sum() < 1e-6 * naive.sum() or np.allclose(rest, naive, rtol=1e-9):
        return naive, False
    return rest, True


def _seeded(stand_in: StandIn, share: float) -> np.ndarray:
    """The first row, with at least this share of the susceptibles infected."""
    start, infected = stand_in.start.copy(), list(stand_in.infection.infected)
    if start[infected].sum() <= share * start[0].sum():
        start[infected[0]] += share * start[0]
        start[0] *= 1 - share
    return start


def _open_ways(stand_in: StandIn) -> list[tuple[int | None, int | None]]:
    """The ways that anyone takes when every state has people."""
    crowded = np.ones_like(stand_in.start)[:, None] * stand_in.start.sum(axis=0) / (stand_in.states + 1)
    people = stand_in.equations.people(0.0, crowded)
    return [(way[0], way[1]) for way, flow in zip(stand_in.equations.ways, people, strict=True) if np.any(flow > 0)]


def renews(stand_in: StandIn) -> bool:
    """Whether new susceptibles keep coming, by birth or because the infected can be infected again."""
    fed = reached({*stand_in.infection.infected, None}, _open_ways(stand_in))
    return any(state in fed and state in stand_in.infectable for kind in stand_in.people for state in kind)


def equilibrium(stand_in: StandIn) -> np.ndarray:
    """The counts at which the disease stays. The dead, who only pile up, are NaN."""
    if not stand_in.infection.transitions:
        raise Undefined("no infection")
    moving = _moving(stand_in)
    with np.errstate(all="ignore"):
        rest = _rest(stand_in, _seeded(stand_in, 0.01), moving)
    if rest is None:
        raise Undefined("no rest" if renews(stand_in) else "burns out")
    if rest[list(stand_in.infection.infected)].sum() < 1e-8 * rest[moving].sum():
        raise Undefined("dies out" if renews(stand_in) else "burns out")
    rest[rest < 1e-11 * rest.sum()] = 0  # what is left of a state on its way to nobody
    rest[[state for state in range(stand_in.states) if state not in moving]] = np.nan
    return rest


def final_size(stand_in: StandIn) -> tuple[float, np.ndarray]:
    """The share of the population that one epidemic infects, first cases included, and the counts after it."""
    if not stand_in.infection.transitions:
        raise Undefined("no infection")
    if renews(stand_in):
        raise Undefined("renews")
    from scipy.integrate import solve_ivp

    start, equations, infection = _seeded(stand_in, 0.0), stand_in.equations, stand_in.infection
    if not start[list(infection.infected)].any():
        start = _seeded(stand_in, 1e-9)
    infected, hosts = list(infection.infected), [state for kind in stand_in.people for state in kind]
    catching = [way[3] in infection.transitions and way[1] in hosts and way[1] in infected for way in equations.ways]

    def slope(day: float, flat: np.ndarray) -> np.ndarray:
        y = np.maximum(flat[:-1], 0).reshape(len(start), -1, *start.shape[1:])
        people = equations.people(0.0, y)
        new = sum(np.sum(flow) for flow in itertools.compress(people, catching))
        return np.append(equations.change(0.0, y, people).ravel(), new)

    y = np.append(start.ravel(), start[[state for state in infected if state in hosts]].sum())
    day, span, floor = 0.0, 50.0, 1e-10 * start[infected].sum()
    with np.errstate(all="ignore"):
        while day < 1e7:
            solved = solve_ivp(slope, (0, span), y, "LSODA", [span], rtol=1e-9, atol=floor)
            if not solved.success or not np.isfinite(solved.y).all():
                break
            y, before, day, span = solved.y[:, -1], y, day + span, 2 * span
            if np.abs(y - before).max() <= 1e-7 * y[-1] or (y[:-1].reshape(start.shape)[infected].sum() < 1e3 * floor):
                return float(y[-1] / start[hosts].sum()), np.maximum(y[:-1], 0).reshape(start.shape)
    raise Undefined("no rest")
