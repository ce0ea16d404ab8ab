"""Giving a disease the same R0 in another world."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from epiloom.errors import InputError
from epiloom.scenario.types import Scenario
from epiloom.simulation import load
from epiloom.studies.reproduction import Measured, measured_r0
from epiloom.studies.theory.standin import StandIn, Undefined
from epiloom.studies.theory.thresholds import reproduction_number
from epiloom.studies.worlds import Moved, move

# The factor stays between 1 / _REACH and _REACH.
_REACH = 100.0
_TOLERANCE = 0.03


@dataclass(frozen=True)
class Match:
    factor: float
    r0: Measured  # on seeds that the search did not see
    matched: bool


def mean_field_r0(scenario: Scenario) -> float:
    """R0 from the equations alone, which takes no run. It is 0 where it has no meaning."""
    try:
        stand_in = StandIn(scenario)
        return reproduction_number(stand_in, stand_in.naive)
    except Undefined:
        return 0.0


def _solve(r0_at: Callable[[float], float], target: float, factor: float, close: float, tries: int) -> float:
    """Secant steps on logarithms. R0 grows in proportion to the factor at most, and less as neighbours run out."""
    tried: list[tuple[float, float]] = []
    for _ in range(tries):
        gap = math.log(max(r0_at(factor), 1e-3 * target) / target)
        slope = 0.8 if close > 1e-3 else 1.0
        if tried:
            slope = min(max((gap - tried[-1][1]) / (math.log(factor) - tried[-1][0]), 0.1), 1.0)
        tried.append((math.log(factor), gap))
        factor, last = min(max(factor * math.exp(min(-gap / slope, 2)), 1 / _REACH), _REACH), factor
        if abs(gap) <= close or factor == last:
            break
    return float(f"{factor:.6g}")


def _estimated_factor(moved: Moved, target: float) -> float:
    return _solve(lambda factor: mean_field_r0(load(moved.scenario, {moved.factor: factor})), target, 1.0, 1e-6, 12)


def in_world(scenario: Scenario, kind: str, people: int | None = None) -> Scenario:
    """The same disease and policy in a world of that kind, at once: R0 is matched by equations, not measured."""
    if kind == scenario.world.kind and people is None:
        return scenario
    r0 = mean_field_r0(scenario)
    moved = move(scenario, kind, people, r0=r0)
    return load(moved.scenario, {moved.factor: _estimated_factor(moved, r0)}) if r0 > 0 else moved.scenario


def match(moved: Moved, target: Measured, seed: int, threads: int | None) -> Match:
    """The factor at which first cases infect as many people as in the target."""

    def measure(factor: float, seed: int) -> Measured:
        return measured_r0(load(moved.scenario, {moved.factor: factor}), seed=seed, threads=threads)

    def r0_at(factor: float) -> float:
        return measure(factor, seed ^ 1).value

    factor = _estimated_factor(moved, target.value)
    # People who move meet more people than the equations think, so a guess that ran away is worse than none.
    factor = factor if factor < 10 else 2.0
    found = measure(factor, seed ^ 1)
    if not found.value:
        raise InputError("no first case infects anybody there.")
    if found.error:
        first = {factor: found.value}
        factor = _solve(lambda factor: first.get(factor) or r0_at(factor), target.value, factor, _TOLERANCE, 6)
        found = measure(factor, seed ^ 2)
    elif abs(found.value / target.value - 1) > 1e-4:
        found = measure(factor := _estimated_factor(moved, target.value), seed)
    margin = max(_TOLERANCE * target.value, 4 * math.hypot(found.error, target.error))
    return Match(factor, found, abs(found.value - target.value) <= margin)
