"""The effective reproduction number over a run: how many people one case infects, under that day's conditions."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from epiloom.analysis.outcomes import disease_free
from epiloom.analysis.standin import StandIn, Undefined
from epiloom.analysis.thresholds import linearised, reproduction_number, reproduction_numbers
from epiloom.engines.base import Extra
from epiloom.errors import InputError
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record

# The next-generation matrix is worked out on this many rows at most, and on fewer when it is large.
_MOST_ROWS, _BUDGET = 2000, 1e5
# Past this many infected states × places × groups, it would cost more than the run.
_MOST_INFECTED = 200
# Among fewer infectious people than this, new cases are mostly luck.
_FEW = 10


def effective_r(scenario: Scenario, record: Record) -> Extra | None:
    """Over `day`, for the mean of the replicates. None where it has no meaning: it never makes a run fail."""
    with contextlib.suppress(Undefined, InputError, ArithmeticError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        stand_in = StandIn(scenario, most_unknowns=100 * (not scenario.world.age_bounds))
        if _has_matrix(stand_in):
            numbers, method = _from_matrix(stand_in, record), "next-generation matrix"
        else:
            numbers, method = _from_incidence(stand_in, record), "new infections over the infectious"
        if np.isfinite(numbers).any():
            return Extra(("day",), np.where(np.isfinite(numbers), numbers, np.nan), {"method": method} | _r0(stand_in))
    return None


def _r0(stand_in: StandIn) -> dict[str, Any]:
    """As `check` gives it. It is left out of a mean field, where it needs caveats."""
    with contextlib.suppress(Undefined):
        if not stand_in.surroundings:
            return {"R0": reproduction_number(stand_in, disease_free(stand_in)[0])}
    return {}


def _size(stand_in: StandIn) -> int:
    return max(len(stand_in.infection.infected), 1) * stand_in.population.people.size


def _has_matrix(stand_in: StandIn) -> bool:
    """Whether the columns tell enough to work out the next-generation matrix on each row."""
    scenario, rules = stand_in.scenario, stand_in.scenario.interventions
    # The infected are set aside among the immune. With none, a sum such as S + I would lose them.
    read = {name for way in stand_in.equations.flows for name in way.hazard.names}
    summed = stand_in.immune(stand_in.kinds[0]) == stand_in.states and scenario.model.states[0] in read
    untold = len({rule.name for rule in rules}) < len(rules) or (scenario.shape[0] > 1 and any(r.local for r in rules))
    return not (stand_in.surroundings or stand_in.pooled or summed or untold or _size(stand_in) > _MOST_INFECTED)


def _from_matrix(stand_in: StandIn, record: Record) -> np.ndarray:
    scenario, days = stand_in.scenario, record.days
    on = np.array([record.columns[rule.name].mean(axis=0) > 0.5 for rule in scenario.interventions])
    on = on.reshape(-1, len(days)).T
    # Rows are thinned evenly, but those on each side of a change are kept.
    affordable = int(_BUDGET / _size(stand_in) ** 2)
    most = max(min(affordable, 100 if stand_in.equations.timed else _MOST_ROWS), 30)
    changes = np.flatnonzero((on[1:] != on[:-1]).any(axis=1))
    rows = np.unique(np.concatenate([np.linspace(0, len(days) - 1, most).round().astype(int), changes, changes + 1]))
    columns = record.by_age or record.by_place or record.columns
    counts = np.array([columns[state][:, rows].mean(axis=0) for state in scenario.model.states])
    points = stand_in.with_bystanders(counts.reshape(len(counts), len(rows), *stand_in.population.people.shape))
    for kind in stand_in.kinds:
        infected = [state for state in kind if state in stand_in.infection.infected]
        points[stand_in.immune(kind)] += points[infected].sum(axis=0)
        points[infected] = 0
    numbers = np.empty(len(rows))
    at_once = max(affordable // 100 if stand_in.equations.timed else affordable, 1)
    for regime in np.unique(on[rows], axis=0) if scenario.interventions else on[:1]:
        equations = stand_in.under(scenario.values().under(list(regime * 1.0))) if regime.any() else stand_in.equations
        alike = np.flatnonzero((on[rows] == regime).all(axis=1))
        for some in np.split(alike, range(at_once, len(alike), at_once)):
            numbers[some] = reproduction_numbers(*linearised(stand_in, equations, points[:, some], days[rows[some]]))
    return np.interp(days, days[rows], numbers)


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


def _between_rows(values: np.ndarray) -> np.ndarray:
    """The mean over each span, of something that grows or falls exponentially within it."""
    before, after = values[:-1], values[1:]
    changing = (before > 0) & (after > 0) & ~np.isclose(before, after, rtol=1e-6, atol=0)
    return np.where(changing, (after - before) / np.log(after / before), (before + after) / 2)


def _from_incidence(stand_in: StandIn, record: Record) -> np.ndarray:
    """New infections a day, over the cases that the infectious would make in that day if R were 1."""
    scenario, infected = stand_in.scenario, stand_in.infection.infected
    spans = len(record.days) > 1 and scenario.run.every <= 7
    if not infected or not spans or len(stand_in.kinds) > 1 or _size(stand_in) > 2 * _MOST_INFECTED:
        raise Undefined("no incidence")
    incidence = _incidence(stand_in, record) / np.diff(record.days)
    basic = reproduction_number(stand_in, stand_in.naive)
    new, _ = linearised(stand_in, stand_in.equations, stand_in.naive[:, None])
    people = stand_in.population.people.ravel()
    pace = new[0].sum(axis=0).reshape(len(infected), -1) @ people / people.sum()
    counts = np.array([record.columns[scenario.model.states[state]].mean(axis=0) for state in infected])
    pressure = pace @ counts
    # Individuals act on the counts at a step's start, and equations on those of the whole span.
    pressure = pressure[:-1] if stand_in.equations.step == scenario.run.every else _between_rows(pressure)
    enough = counts.sum(axis=0)[:-1] * len(record.replicates) >= _FEW if scenario.run.method != "ode" else True
    visible = pressure > 1e-9 * pressure.max()
    return np.append(np.where(enough & visible, basic * incidence / pressure, np.nan), np.nan)
