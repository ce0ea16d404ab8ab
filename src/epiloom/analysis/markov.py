"""Any model as Markovian equations, in which no hazard depends on the time spent in a state.

A state with a dwell time is given the constant hazards that keep its mean stay and the shares of its exits. That leaves
R0 and the equilibrium as they were. Individuals are averaged over their possible neighbours too: a mean field.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.analysis.undefined import TimeLimit
from epiloom.model import dwell_times
from epiloom.model.births import is_per_place
from epiloom.model.equations import Equations, ratio
from epiloom.model.population import Population
from epiloom.scenario.expressions import tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Ring, Scenario

_CELLS = 400
_MOST_NEIGHBOURHOODS = 20_000


@dataclass(frozen=True)
class Mixing:
    """Who meets whom in the equations."""

    population: Population
    scale: float = 1.0  # how many such populations the world holds
    rings: tuple[Ring, ...] = ()  # the neighbours of an individual. Empty where people are counted
    step: float = 0.0  # the days between an individual's decisions


def _spent(exposure: Any) -> Any:
    """(1 - exp(-x)) / x: the share of a span that is spent before leaving."""
    small = np.abs(np.real(exposure)) < 1e-5
    return np.where(small, 1 - exposure / 2, (1 - np.exp(-exposure)) / np.where(small, 1.0, exposure))


class _Neighbourhoods:
    """Every way in which the kinds of people that a hazard reads can surround someone."""

    def __init__(self, rings: tuple[Ring, ...], kinds: int) -> None:
        self.rings = rings
        most = [ring.slots or math.ceil(ring.mean + 7 * math.sqrt(ring.mean) + 6) for ring in rings]
        self.counts: np.ndarray | None = None
        if math.prod(math.comb(top + kinds, kinds) for top in most) <= _MOST_NEIGHBOURHOODS:
            # Stars and bars: each choice of `kinds` places among `top + kinds` is one way to have at most `top` people.
            transitions = [
                np.diff(list(itertools.combinations(range(top + kinds), kinds)), prepend=-1) - 1 for top in most
            ]
            self.counts = np.array(list(itertools.product(*transitions)))

    def __call__(self, shares: list[Any]) -> tuple[list[Any], Any]:
        """How many of each kind are met, and how likely that is, along a new first axis."""
        if self.counts is None:  # so many neighbours are as good as their mean
            return [share * sum(ring.mean * ring.weight for ring in self.rings) for share in shares], np.ones((1,) * 5)
        from scipy.special import factorial

        counts, likelihood = self.counts[..., None, None, None, None], 1.0
        for index, ring in enumerate(self.rings):
            here = counts[:, index]
            for kind, share in enumerate(shares):
                likelihood = (
                    likelihood * _power(share * ring.mean / (ring.slots or 1), here[:, kind]) / factorial(here[:, kind])
                )
            if ring.slots:
                rest = ring.slots - here.sum(axis=1)
                absent = 1 - sum(shares) * ring.mean / ring.slots
                likelihood = likelihood * _power(absent, rest) * factorial(ring.slots) / factorial(rest)
            else:
                likelihood = likelihood * np.exp(-sum(shares) * ring.mean)
        weights = np.array([ring.weight for ring in self.rings])
        return list(np.einsum("nrk...,r->kn...", counts, weights)), likelihood


def _power(base: Any, exponents: np.ndarray) -> Any:
    """Whole powers that keep a complex-step derivative, even at 0."""
    real, slope = np.real(base), np.imag(base)
    value = real**exponents
    return value + 1j * slope * exponents * real ** np.maximum(exponents - 1, 0) if np.iscomplexobj(base) else value


class MarkovEquations(Equations):
    """The equations of a model whose dwell times and neighbourhoods are replaced by mean hazards.

    `discount` weighs a stay of length a by exp(-discount × a), as it is in an epidemic that grows at that rate.
    """

    def __init__(self, scenario: Scenario, values: Values, mixing: Mixing, time_limit: TimeLimit) -> None:
        super().__init__(scenario, mixing.population, values)
        self.scale, self.rings, self.step = mixing.scale, mixing.rings, mixing.step
        self.discount, self.time_limit = 0.0, time_limit
        self.exits = self.model.derived(dwell_times.timed_exits)
        self.transitions += [
            (e.source, end, column, e.transition)
            for e in self.exits
            for (end, _), column in zip(e.targets, e.columns, strict=True)
        ]
        self.timed = self.model.derived(dwell_times.timed_states)
        self.edges = {state: self._edges(state, values, scenario.run.days) for state in self.timed}
        self._rows_out: dict[int | None, list[int]] = {}
        for transition, (source, *_) in enumerate(self.transitions):
            self._rows_out.setdefault(source, []).append(transition)
        self._plain = values
        self._neighbourhoods: dict[int, _Neighbourhoods] = {}

    def _edges(self, state: int, values: Values, days: float) -> np.ndarray:
        """Spans of the stay in which hazards are taken as constant. The last one repeats for ever."""
        longest = dwell_times.horizon(self.model, state, values).max()
        longest = max(days, 365) if math.isinf(longest) else longest
        if self.step:
            return np.arange(min(math.ceil(longest / self.step), 20_000) + 2) * self.step
        marks = [np.ravel(values(t.after)) for t in self.model.transitions if t.source == state and t.after]
        whole_days = np.arange(min(longest, _CELLS))
        edges = np.concatenate([np.linspace(0, longest, _CELLS + 1), whole_days, *marks, [longest * 1.001 + 1e-3]])
        return np.unique(edges.round(10))

    def names(self, day: Any, y: np.ndarray) -> dict[str, Any]:
        """What hazards read. Totals are those of the whole world."""
        names = super().names(day, y)
        for state in (*self.model.states, "N") if self.scale != 1 else ():
            names[tagged("total", state)] = names[tagged("total", state)] * self.scale
        return names

    def hazards(self, names: dict[str, Any]) -> list[Any]:
        """The mean hazard of each of `transitions`. For an arrival it is in people a day."""
        found: dict[int, Any] = {}
        for state, transitions in self._rows_out.items():
            self.time_limit.check()
            if state is None:
                for transition in transitions:
                    rate = self.flows[transition].hazard
                    worlds = 1.0 if is_per_place(self.model, rate) else self.scale
                    found[transition] = self.values(rate, names) / worlds
            elif not (self.step or state in self.timed):
                found |= {transition: self.values(self.flows[transition].hazard, names) for transition in transitions}
            else:
                found |= dict(zip(transitions, self._averaged(state, names), strict=True))
        return [found[transition] for transition in range(len(self.transitions))]

    def _met(self, read: frozenset[str], names: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        """What an individual may meet, along a new first axis, and how likely each case is."""
        model, people = self.model, self.population.people.sum()
        kinds = [state for state in model.states if state in read]
        shares = [names[tagged("total", state)] / people for state in kinds]
        alive = [index for index, state in enumerate(kinds) if model.states.index(state) not in model.dead]
        if "N" in read:
            shares.append(names[tagged("total", "N")] / people - sum(shares[index] for index in alive))
        if not shares:
            return names, np.ones((1,) * 5)
        if len(shares) not in self._neighbourhoods:
            self._neighbourhoods[len(shares)] = _Neighbourhoods(self.rings, len(shares))
        counts, likelihood = self._neighbourhoods[len(shares)](shares)
        everyone = {"N": counts[-1] + sum(counts[index] for index in alive)} if "N" in read else {}
        return names | dict(zip(kinds, counts, strict=False)) | everyone, likelihood

    def _averaged(self, state: int, names: dict[str, Any]) -> list[Any]:
        """For each exit from a state, the share of people who take it over their mean stay: a life table."""
        edges = self.edges.get(state, np.array([0.0, self.step])).reshape(-1, 1, 1, 1)
        start, end, span = edges[:-1], edges[1:], np.diff(edges, axis=0)
        exprs = [flow.hazard for flow in self.flows if flow.source == state]
        exits = [timed for timed in self.exits if timed.source == state]
        leaving = [timed.leaving(self._plain, start, end) for timed in exits]
        names = names | {"days": end if self.step else (start + end) / 2}
        if self.step:
            met, likelihood = self._met(frozenset[str]().union(*(expr.names for expr in exprs)), names)
            hazards = [self.values(expr, met) for expr in exprs]
            spent = span * _spent(sum(hazards) * span)
            gone = [(likelihood * hazard * spent).sum(axis=0) for hazard in hazards]
            time, staying = span, np.subtract(1, sum(gone))
            taken: list[Any] = [0.0] * len(exits)
        else:
            # A law is a hazard within each span. A fixed stay ends at an edge.
            laws = [
                -np.log(np.maximum(1 - p, 1e-300)) / span * (e.law is not None)
                for e, p in zip(exits, leaving, strict=True)
            ]
            leaving = [p * (e.law is None) for e, p in zip(exits, leaving, strict=True)]
            hazards = [self.values(expr, names) for expr in exprs]
            exposure = (sum(hazards) + sum(laws) + self.discount) * span
            time, staying = span * _spent(exposure), np.exp(-exposure)
            gone, taken = [hazard * time for hazard in hazards], [law * time for law in laws]
        for timed, share, already in zip(exits, leaving, taken, strict=True):
            gone += [
                (already + staying * share) * (self.values(part, names) if part else 1) for _, part in timed.targets
            ]
            staying = staying * (1 - share)
        staying = staying * np.exp(-self.discount * self.step) + 0 * span
        reached = np.concatenate([np.ones_like(staying[:1]), np.cumprod(staying[:-1], axis=0)])
        # The last span's geometric series, multiplied through so that a state which nobody leaves gives no 1 / 0.
        rest = np.maximum(1 - staying[-1], 0)
        weights = np.concatenate([reached[:-1] * np.where(reached[-1] == 0, 1, rest), reached[-1:]])
        return [ratio((weights * part).sum(axis=0), (weights * time).sum(axis=0)) for part in gone]
