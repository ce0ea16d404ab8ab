"""The effective reproduction number over a run: how many people one case infects, under that day's conditions."""

from __future__ import annotations

import contextlib

import numpy as np

from epiloom.engines.base import Extra
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record
from epiloom.studies.theory.standin import StandIn, Undefined
from epiloom.studies.theory.thresholds import linearised, reproduction_number, reproduction_numbers

# The next-generation matrix is worked out on this many rows at most, and on fewer when it is large.
_MOST_ROWS, _BUDGET = 2000, 1e5
# Among fewer infectious people than this, new cases are mostly luck.
_FEW = 10


def effective_r(scenario: Scenario, record: Record) -> Extra | None:
    """Over `day`, for the mean of the replicates. None where it has no meaning."""
    try:
        stand_in = StandIn(scenario, most_unknowns=100 * (not scenario.world.age_bounds))
        if (
            stand_in.surroundings
            or stand_in.pooled
            or any(r.local for r in scenario.interventions if scenario.world.places)
        ):
            numbers, method = _from_incidence(stand_in, record), "new infections over the infectious"
        else:
            numbers, method = _from_matrix(stand_in, record), "next-generation matrix"
    except Undefined:
        return None
    if not np.isfinite(numbers).any():
        return None
    attrs: dict[str, object] = {"method": method}
    # Off the counted worlds, R0 is a mean-field figure that needs the caveats of `check`.
    with contextlib.suppress(Undefined):
        if not stand_in.surroundings and not any(source is None for source, *_ in stand_in.equations.ways):
            attrs["R0"] = reproduction_number(stand_in, stand_in.naive)
    return Extra(("day",), np.where(np.isfinite(numbers), numbers, np.nan), attrs)


def _from_matrix(stand_in: StandIn, record: Record) -> np.ndarray:
    scenario, infected = stand_in.scenario, list(stand_in.infection.infected)
    shape = stand_in.population.people.shape
    names = [rule.name for rule in scenario.interventions]
    if len(set(names)) < len(names):  # a column that several share does not say which is in force
        return _from_incidence(stand_in, record)
    on = np.array([record.columns[name].mean(axis=0) > 0.5 for name in names]).reshape(len(names), len(record.days))
    # Rows are thinned evenly, but those on each side of a change are kept.
    most = max(int(min(_BUDGET / max(len(infected) * shape[0] * shape[1], 1) ** 2, _MOST_ROWS)), 30)
    most = min(most, 100) if stand_in.equations.timed else most
    changes = np.flatnonzero((on[:, 1:] != on[:, :-1]).any(axis=0))
    rows = np.unique(
        np.concatenate([np.linspace(0, len(record.days) - 1, most).round().astype(int), changes, changes + 1])
    )
    columns = record.by_age or record.by_place or record.columns
    counts = np.array([columns[state][:, rows].mean(axis=0) for state in scenario.model.states])
    points = stand_in.with_bystanders(counts.reshape(len(counts), len(rows), *shape))
    points[-1], points[infected] = points[infected].sum(axis=0), 0
    numbers = np.empty(len(rows))
    regimes = {tuple(switches) for switches in on[:, rows].T.tolist()}
    for regime in regimes:
        chosen = (on[:, rows].T == regime).all(axis=1)
        equations = (
            stand_in.under(scenario.values().under(list(map(float, regime)))) if any(regime) else stand_in.equations
        )
        numbers[chosen] = reproduction_numbers(
            *linearised(stand_in, equations, points[:, chosen], record.days[rows][chosen])
        )
    return np.interp(record.days, record.days[rows], numbers)


def _incidence(stand_in: StandIn, record: Record) -> np.ndarray:
    """New infections between each two rows: from their named columns, or else from the fall of the first state."""
    scenario, infecting = stand_in.scenario, stand_in.infection.transitions
    transitions = scenario.model.transitions
    named = {transitions[index].column for index in infecting}
    others = [t for index, t in enumerate(transitions) if index not in infecting]
    if None not in named and named.isdisjoint(t.column for t in others):
        return sum(record.columns[scenario.model.named[column or 0]].mean(axis=0) for column in named)[1:]  # type: ignore[index]
    touched = any(t.source == 0 or 0 in (target for target, _ in t.targets) for t in others)
    moved = any(0 in (*move.sources, move.target) for rule in scenario.interventions for move in rule.moves)
    if touched or moved or stand_in.population.ageing or any(transitions[index].source for index in infecting):
        raise Undefined("no incidence")
    return -np.diff(record.columns[scenario.model.states[0]].mean(axis=0))


def _from_incidence(stand_in: StandIn, record: Record) -> np.ndarray:
    """New infections a day, over the cases that the infectious would make in that day if R were 1."""
    scenario, infected = stand_in.scenario, stand_in.infection.infected
    if not infected or scenario.run.every > 7 or len(record.days) < 2:
        raise Undefined("no incidence")
    incidence = _incidence(stand_in, record) / np.diff(record.days)
    basic = reproduction_number(stand_in, stand_in.naive)
    new, _ = linearised(stand_in, stand_in.equations, stand_in.naive[:, None])
    people = stand_in.population.people.ravel()
    pace = new[0].sum(axis=0).reshape(len(infected), -1) @ people / people.sum()
    counts = np.array([record.columns[scenario.model.states[state]].mean(axis=0) for state in infected])
    pressure = pace @ counts
    # Individuals act on the counts at a step's start, and equations on those of the whole span.
    pressure = pressure[:-1] if stand_in.equations.step == scenario.run.every else (pressure[:-1] + pressure[1:]) / 2
    enough = counts.sum(axis=0)[:-1] * len(record.replicates) >= _FEW if scenario.run.method != "ode" else True
    visible = pressure > 1e-9 * pressure.max()
    with np.errstate(all="ignore"):
        return np.append(np.where(enough & visible, basic * incidence / pressure, np.nan), np.nan)
