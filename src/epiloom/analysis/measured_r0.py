"""R0 by simulation: how many people a first case infects, in any world."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.analysis.mean_field import MeanFieldModel
from epiloom.analysis.thresholds import reproduction_number
from epiloom.analysis.undefined import Undefined
from epiloom.errors import InputError
from epiloom.scenario.infection import infection_of
from epiloom.scenario.nodes import thaw
from epiloom.scenario.types import Scenario
from epiloom.simulation import Progress, load, simulate
from epiloom.views.checks import reason

# First cases are this rare, so that they seldom reach for the same person.
_SHARE = 0.002
_LONGEST = 2000
# `check` simulates no more people than this, and for no more seconds.
_MOST_PEOPLE, _MOST_SECONDS = 5_000_000, 15.0


@dataclass(frozen=True)
class Measured:
    """An estimate of R0."""

    value: float
    error: float  # the standard error; 0 for equations
    cases: int  # how many first cases were followed


def quickly_measured_r0(model: MeanFieldModel, threads: int | None) -> Measured:
    """As `measured_r0`, but it raises `Undefined` rather than take long."""
    if model.population.people.sum() > _MOST_PEOPLE:
        raise Undefined("not simulated")
    began: list[float] = []

    def give_up(share: float) -> None:
        if share > 0 and not began:  # compiling is over by now
            began.append(time.monotonic())
        if began and time.monotonic() > began[0] + _MOST_SECONDS:
            raise Undefined("not simulated")

    try:
        return measured_r0(model.scenario, seed=model.scenario.run.seed or 0, threads=threads, progress=give_up)
    except InputError:
        raise Undefined("not simulated") from None


def measured_r0(
    scenario: Scenario,
    *,
    cases: int = 4000,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Measured:
    """Follow first cases, placed at random, to their end. Those whom they infect are set aside, and infect nobody.

    No intervention is in force. Where people are counted, the next-generation matrix gives the answer without noise.
    """
    try:
        model = MeanFieldModel(scenario)
        if not (model.surroundings and model.surroundings.rings):
            return Measured(reproduction_number(model, model.naive), 0.0, 0)
        reproduction_number(model, model.naive)
    except Undefined as why:
        raise InputError(f"R0 cannot be measured. {reason(why.args[0])}") from None
    first = max(min(round(_SHARE * model.surroundings.people), cases // 4), 1)
    replicates = math.ceil(cases / first)
    document, aside = _first_generation(scenario, first)
    infected = [scenario.model.states[state] for state in infection_of(scenario).infected]
    days = 64
    while True:
        document["run"] |= {"days": days, "every": days}
        trial = load(document, like=scenario)
        record = simulate(
            trial, replicates=np.arange(replicates), seed=seed, threads=threads, details=False, progress=progress
        )
        left = sum(record.columns[state][:, -1].sum() for state in infected) / (first * replicates)
        if left < 0.001 or days >= _LONGEST:
            break
        days *= 2
    if left > 0.05:
        raise InputError(f"R0 cannot be measured: first cases are still infected after {days} days.")
    each = record.columns[aside][:, -1] / first
    # A few large replicates tell little of their own spread, which is at least that of a Poisson count.
    error = max(each.std(ddof=1) / math.sqrt(replicates), math.sqrt(each.mean() / (first * replicates)))
    return Measured(float(each.mean()), float(error), first * replicates)


def _first_generation(scenario: Scenario, first: int) -> tuple[dict[str, Any], str]:
    """The scenario in which infection leads to a new state that does nothing, and that state's name."""
    document = {
        key: thaw(scenario.resolved[key]) for key in ("model", "parameters", "world", "run") if key in scenario.resolved
    }
    taken = {*scenario.model.states, *scenario.model.named, *scenario.parameters.written}
    aside = next(
        name for name in ("infected_next" + "_" * extra for extra in range(len(taken) + 1)) if name not in taken
    )
    infection, model = infection_of(scenario), document["model"]
    written = model["transitions"] if isinstance(model["transitions"], list) else [model["transitions"]]
    entry = scenario.model.transitions[infection.transitions[0]]
    names = {"t": 0.0, "days": 1.0, "age": 40.0, "x": 0.5, "y": 0.5}
    values = scenario.values()
    shares = [float(np.mean(values(share, names))) if values.steady(share) else 1.0 for _, share in entry.targets]
    catching = sum(
        share for (target, _), share in zip(entry.targets, shares, strict=True) if target in infection.infected
    )
    for index in infection.transitions:
        targets = written[index]["to"] if isinstance(written[index]["to"], dict) else {written[index]["to"]: 1}
        ill = [state for state in targets if scenario.model.states.index(state) in infection.infected]
        spared = {state: share for state, share in targets.items() if state not in ill}
        written[index]["to"] = spared | {aside: " + ".join(f"({targets[state]})" for state in ill)} if spared else aside
    model["states"] = [*scenario.model.states, aside]
    # Rounding the running sum keeps the total. With one first case, the likeliest form stands for all.
    forms = [
        (scenario.model.states[t], s / catching)
        for (t, _), s in zip(entry.targets, shares, strict=True)
        if t in infection.infected
    ]
    numbers = np.diff(np.round(first * np.cumsum([share for _, share in forms])), prepend=0)
    document["initial"] = {state: int(number) for (state, _), number in zip(forms, numbers, strict=True)}
    return document, aside
