"""What must hold of rates, chances and splits, and what to say when it does not.

The same conditions are tried when a scenario is read, compiled into kernels, and used to explain a kernel's error.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin, Problem
from epiloom.scenario.counts import CLOCKS_AND_PLACES
from epiloom.scenario.disease import Model, Transition
from epiloom.scenario.expressions import UNREAD, Expr, call, fold, name, spelled, untagged, walk
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

# Rounding must not turn chances of 0.7, 0.2 and 0.1 into an error, nor 70 steps of 0.1 into less than 7 days.
SLACK = 1e-9


@dataclass(frozen=True)
class Condition:
    """`value` must lie in [low, high]."""

    value: Expr
    low: float
    high: float
    subject: str
    origin: Origin

    def holds(self) -> Expr:
        return call("and", call(">=", self.value, self.low), call("<=", self.value, self.high))

    def problem(self, value: float, details: str) -> Problem:
        if not np.isfinite(value):
            fault = f"{value}, not a finite number"
        elif self.low > 0.5:
            fault = f"{value:.9g}, not 1"
        else:
            fault = f"negative ({value:g})" if value < 0 else f"{value:.9g}, which is above 1" if value > 1 else "0"
        return Problem(f"[model] {self.subject} {fault}{details}.", self.origin)


def opened(transition: Transition, value: Expr) -> Expr:
    """A rate or a chance, or 0 while `after` keeps its transition shut."""
    if transition.after is None:
        return value
    return call("where", call(">=", name("days"), call("-", transition.after, SLACK)), value, 0)


def total_chance(model: Model, state: int) -> Expr:
    return fold("+", [opened(t, t.chance) for t in model.leaving(state) if t.chance])


def conditions(model: Model, state: int | None) -> list[Condition]:
    """What must hold for the transitions out of one state, or for arrivals."""
    found = []
    transitions = model.leaving(state)
    for t in transitions:
        for key, value in (("rate", t.rate), ("chance", t.chance)):
            if value:
                found.append(Condition(opened(t, value), 0, 1e300, f"the {key} of {t.label} is", t.origin))
        if t.after:
            found.append(Condition(t.after, 0, 1e300, f'"after" in {t.label} is', t.origin))
        for key, value in (("mean", t.duration.mean), ("sd", t.duration.sd)) if t.duration else ():
            found.append(Condition(value, 1e-300, 1e300, f"the {key} of the stay before {t.label} is", t.origin))
        shares = [share for _, share in t.targets]
        if len(shares) > 1 or shares[0].value != 1:
            found += [Condition(share, -SLACK, 1e300, f"a share in {t.label} is", t.origin) for share in shares]
            subject = f"the shares in {t.label} add up to"
            found.append(Condition(fold("+", shares), 1 - 1e-6, 1 + 1e-6, subject, t.origin))
    if state is not None and (chances := [t for t in transitions if t.chance]):
        subject = f'the chances out of "{model.states[state]}" add up to'
        found.append(Condition(total_chance(model, state), -1e300, 1 + SLACK, subject, chances[-1].origin))
    return found


def all_conditions(model: Model) -> list[Condition]:
    return [condition for state in (None, *range(len(model.states))) for condition in conditions(model, state)]


def _failure(condition: Condition, values: Values, names: Mapping[str, Any], when: str) -> Problem | None:
    """The problem at the first place where a condition fails, with the values there, or None if it holds."""
    value = values(condition.value, names)
    bad = ~np.asarray((value >= condition.low) & (value <= condition.high))
    if not bad.any():
        return None
    parameters = values.parameters
    shown = [key for key in parameters.used_by(condition.value) if not parameters.varies(key)]
    known = {key: values(parameters.bind(name(key)), names) for key in shown}
    known |= {spelled(key): names[key] for key in sorted(condition.value.names & names.keys() - {"t"}) if when}
    bad, value, *arrays = np.broadcast_arrays(bad, value, *known.values())
    first = int(bad.argmax())
    details = ", ".join(f"{key} = {array.flat[first]:g}" for key, array in zip(known, arrays, strict=True))
    return condition.problem(float(value.flat[first]), when + (f", with {details}" if details else ""))


def explain(
    scenario: Scenario, tried: list[Condition], values: Values, names: Mapping[str, Any], day: float
) -> InputError:
    """The error for a kernel that found one of some conditions broken, given the counts that it read (`names`)."""
    for condition in tried:
        if problem := _failure(condition, values, {"t": day, **names}, f" on day {day:g}"):
            return InputError([problem])
    return InputError(f"[model] a rate is not a finite number on day {day:g}.", scenario.tree.origin)


def steady_conditions(model: Model) -> list[Condition]:
    """The conditions that parameters alone decide."""
    varying = model.counts | CLOCKS_AND_PLACES - {"age"}
    return [condition for condition in all_conditions(model) if condition.value.names.isdisjoint(varying)]


def require(tried: list[Condition], values: Values, day: float) -> None:
    for condition in tried:
        if problem := _failure(condition, values, {}, f" on day {day:g}"):
            raise InputError([problem])


def refuse_invalid(scenario: Scenario, problems: list[Problem]) -> None:
    """Refuse, before any run, what fails whoever is met: alone, and with each intervention in force."""
    model, faulty = scenario.model, set[tuple[Origin, str]]()
    # Probes lie along the first axis, which is that of runs.
    probes = np.array(list(itertools.product((1e-3, 1.0, 1e3), (0.0, 0.37, 1.0), (0.1, 0.6)))).T.reshape(3, -1, 1, 1)
    crowd, late, far = probes
    sizes = {key: crowd * len(model.members(key)) for key in (*model.states, *model.sums)}
    sizes["N"] = crowd * len(model.states)
    names: dict[str, Any] = {key: sizes[untagged(key)[1]] for key in model.counts}
    names |= {"t": late * scenario.run.days, "days": 1 + late * scenario.run.days, "x": far, "y": far}
    base, count = scenario.values(), len(scenario.interventions)
    if base.age is None and any(scenario.parameters.by_group(c.value) for c in all_conditions(scenario.model)):
        return
    if base.age is None:
        names["age"] = 40.0
    # Along a new first axis, no intervention is in force, and then each one alone.
    alone = np.eye(count + 1)[1:]
    regimes = base.under([row.reshape(-1, 1, 1, 1) for row in alone])
    for condition in all_conditions(scenario.model):
        # One fault is enough for all the levels of an entry.
        kind = (condition.origin, condition.subject[:8] if model.stratification.strata else condition.subject)
        if kind in faulty or condition.value.names & {"x", "y"} or UNREAD in walk(condition.value):
            continue
        value = np.array(regimes(condition.value, names), ndmin=4)
        hopeless: Any
        if steady := condition.value.names.isdisjoint(names):
            hopeless = ~((value >= condition.low) & (value <= condition.high)).all((1, 2, 3))
        else:
            hopeless = (value < 0).any((1, 2, 3)) & (value <= 0).all((1, 2, 3)) & (condition.low == 0)
        regime = int(hopeless.argmax())
        if hopeless[regime] and (problem := _failure(condition, base.under(list(alone[:, regime])), names, "")):
            label = f' under "{scenario.interventions[regime - 1].name}"' if regime else ""
            message = problem.message[:-1]
            if not steady:  # the figure is that of a probe, which would mean nothing to the author
                message = re.sub(r" negative \([^)]*\)", " negative", message)
            problems.append(Problem(f"{message}{label}.", problem.origin))
            faulty.add(kind)
