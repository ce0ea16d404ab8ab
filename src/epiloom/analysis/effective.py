"""The effective reproduction number over a run: how many people one case infects, under that day's conditions."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from epiloom.analysis.mean_field import MeanFieldModel
from epiloom.analysis.outcomes import disease_free
from epiloom.analysis.thresholds import Linearisation, reproduction_number, spectral_radii
from epiloom.analysis.undefined import Undefined
from epiloom.engines.base import Extra
from epiloom.errors import InputError
from epiloom.scenario.expressions import untagged
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record

# The next-generation matrix is worked out on this many rows at most, and on fewer when it is large.
_MOST_ROWS, _BUDGET = 2000, 1e5
# Past this many infected states × places × groups, it would cost more than the run.
_MOST_INFECTED = 200
# Among fewer infectious people than this, new cases are mostly chance.
_FEW = 10


def effective_r(scenario: Scenario, record: Record) -> Extra | None:
    """The effective R over `day`, for the mean of a run's replicates, with R0 among its attributes.

    It is None where it has no meaning: it never makes a run fail.
    """
    with contextlib.suppress(Undefined, InputError, ArithmeticError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        model = MeanFieldModel(scenario, most_unknowns=100 * (not scenario.world.age_bounds))
        if _size(model) > 2 * _MOST_INFECTED:
            return None
        first_cases = Linearisation(model, model.equations).at(model.naive)
        if _has_matrix(model):
            numbers, method = _from_matrix(model, record), "next-generation matrix"
        else:
            numbers, method = _from_incidence(model, record, *first_cases), "new infections over the infectious"
        if np.isfinite(numbers).any():
            return Extra(("day",), np.where(np.isfinite(numbers), numbers, np.nan), {"method": method} | _r0(model))
    return None


def _r0(model: MeanFieldModel) -> dict[str, Any]:
    """As `check` gives it. It is left out of a mean field, where it needs caveats."""
    with contextlib.suppress(Undefined):
        if not model.surroundings:
            model.time_limit.restart()
            return {"R0": reproduction_number(model, disease_free(model)[0])}
    return {}


def _size(model: MeanFieldModel) -> int:
    return max(len(model.infection.infected), 1) * model.population.people.size


def _has_matrix(model: MeanFieldModel) -> bool:
    """Whether the columns tell enough to work out the next-generation matrix on each row."""
    scenario, rules = model.scenario, model.scenario.interventions
    # The infected are set aside among the immune. With none, a sum such as S + I would lose them.
    read = {name for transition in model.equations.flows for name in transition.hazard.names}
    homes = [home for home in model.classes.states if scenario.model.states[home] in read]
    summed = any(model.classes.immune_state(home) is None for home in homes if home not in model.hosts.vectors)
    untold = len({rule.name for rule in rules}) < len(rules) or (scenario.shape[0] > 1 and any(r.local for r in rules))
    return not (model.surroundings or model.pooled or summed or untold or _size(model) > _MOST_INFECTED)


def _without_infected(model: MeanFieldModel, counts: np.ndarray) -> np.ndarray:
    """The counts with infected hosts set aside among the immune, or else among the bystanders, and with no germs."""
    points = counts.copy()
    for state in model.infection.infected:
        if (owners := model.classes.owners(state)) and state not in model.scenario.model.dead:
            immune = model.classes.immune_state(owners[0])
            points[model.states if immune is None else immune] += counts[state]
        points[state] = 0
    return points


def _recovery_reads_cases(model: MeanFieldModel) -> bool:
    """Whether the infected leave their states at a pace that depends on their number, as when treatment is limited."""
    infected = model.infection.infected
    exits = [flow for flow in model.equations.flows if flow.source in infected]
    read = {untagged(key)[1] for flow in exits for key in flow.hazard.names}
    return any(model.scenario.model.states[state] in read for state in infected)


def _from_matrix(model: MeanFieldModel, record: Record) -> np.ndarray:
    """The spectral radius of the next-generation matrix, from each row's counts and interventions."""
    scenario, days = model.scenario, record.days
    on = np.array([record.columns[rule.name].mean(axis=0) > 0.5 for rule in scenario.interventions])
    on = on.reshape(-1, len(days)).T
    # Rows are thinned evenly, but those on each side of a change are kept.
    affordable = int(_BUDGET / _size(model) ** 2)
    most = max(min(affordable, 100 if model.equations.timed else _MOST_ROWS), 30)
    changes = np.flatnonzero((on[1:] != on[:-1]).any(axis=1))
    rows = np.unique(np.concatenate([np.linspace(0, len(days) - 1, most).round().astype(int), changes, changes + 1]))
    columns = record.by_age or record.by_place or record.columns
    counts = np.array([columns[state][:, rows].mean(axis=0) for state in scenario.model.states])
    counts = model.with_bystanders(counts.reshape(len(counts), len(rows), *model.population.people.shape))
    points, crowding = _without_infected(model, counts), _recovery_reads_cases(model)
    numbers = np.empty(len(rows))
    at_once = max(affordable // 100 if model.equations.timed else affordable, 1)
    for regime in np.unique(on[rows], axis=0) if scenario.interventions else on[:1]:
        equations = model.under(list(regime * 1.0)) if regime.any() else model.equations
        alike = np.flatnonzero((on[rows] == regime).all(axis=1))
        for some in np.split(alike, range(at_once, len(alike), at_once)):
            model.time_limit.restart()
            prevailing = np.where(counts[:, some] > 0, counts[:, some], 1e-30) if crowding else None
            linear = Linearisation(model, equations, days[rows[some]], prevailing=prevailing)
            numbers[some] = spectral_radii(*linear.matrices(points[:, some]))
    return np.interp(days, days[rows], numbers)


def _incidence(model: MeanFieldModel, record: Record) -> np.ndarray:
    """New infections between each two rows: from their named columns, or else from the fall of the first state."""
    scenario, infecting = model.scenario, model.infection.transitions
    transitions = scenario.model.transitions
    named = {column for index in infecting for column in transitions[index].columns}
    others = [t for index, t in enumerate(transitions) if index not in infecting]
    if None not in named and named.isdisjoint(column for t in others for column in t.columns):
        return sum(record.columns[scenario.model.named[column or 0]].mean(axis=0) for column in named)[1:]  # type: ignore[index]
    touched = any(t.source == 0 or 0 in (target for target, _ in t.targets) for t in others)
    moved = any(0 in (*move.sources, *move.targets) for rule in scenario.interventions for move in rule.moves)
    if touched or moved or model.population.ageing or any(transitions[index].source for index in infecting):
        raise Undefined("no incidence")
    return -np.diff(record.columns[scenario.model.states[0]].mean(axis=0))


def _between_rows(values: np.ndarray) -> np.ndarray:
    """The mean over each span, of something that grows or falls exponentially within it."""
    before, after = values[:-1], values[1:]
    changing = (before > 0) & (after > 0) & ~np.isclose(before, after, rtol=1e-6, atol=0)
    return np.where(changing, (after - before) / np.log(after / before), (before + after) / 2)


def _from_incidence(model: MeanFieldModel, record: Record, new: np.ndarray, other: np.ndarray) -> np.ndarray:
    """New infections a day, over the cases that the infectious would make in that day if R were 1.

    `new` and `other` are the matrices F and V in a wholly susceptible population.
    """
    scenario, infected = model.scenario, model.infection.infected
    spans = len(record.days) > 1 and scenario.run.every <= 7
    if not infected or not spans or len(model.hosts.populations) > 1:
        raise Undefined("no incidence")
    incidence = _incidence(model, record) / np.diff(record.days)
    basic = spectral_radii(new, other)[0]
    people = model.population.people.ravel()
    pace = new[0].sum(axis=0).reshape(len(infected), -1) @ people / people.sum()
    counts = np.array([record.columns[scenario.model.states[state]].mean(axis=0) for state in infected])
    pressure = pace @ counts
    # Individuals act on the counts at a step's start, and equations on those of the whole span.
    pressure = pressure[:-1] if model.equations.step == scenario.run.every else _between_rows(pressure)
    enough = counts.sum(axis=0)[:-1] * len(record.replicates) >= _FEW if scenario.run.method != "ode" else True
    visible = pressure > 1e-9 * pressure.max()
    return np.append(np.where(enough & visible, basic * incidence / pressure, np.nan), np.nan)
