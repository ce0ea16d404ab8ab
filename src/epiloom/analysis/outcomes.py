"""Where the equations end: the disease-free equilibrium, the endemic equilibrium, and the final size of an epidemic."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epiloom.analysis.markov import MarkovEquations
from epiloom.analysis.mean_field import MeanFieldModel
from epiloom.analysis.thresholds import open_transitions, reproduction_number
from epiloom.analysis.undefined import Undefined
from epiloom.model.equations import jacobian
from epiloom.model.population import DAYS_A_YEAR
from epiloom.scenario.expressions import OPERATIONS
from epiloom.scenario.infection import reachable, targets_of
from epiloom.scenario.parameters import Values

# A change slower than this share of the population a day is rounding.
_AT_REST = 1e-13
# The solver is taken to be stuck on a jump in a rate after this many steps that hardly advance the day.
_MOST_TINY_STEPS = 400
# A jump is smoothed into a ramp that is this wide, as a share of the numbers compared.
_RAMP = 1e-5


def _change(model: MeanFieldModel, y: np.ndarray) -> np.ndarray:
    """The derivative of the counts, with ageing as a constant hazard that keeps each group's mean length."""
    change = model.equations.change(0.0, y)
    if bounds := model.population.ageing:
        older = y / (np.diff(bounds) * DAYS_A_YEAR)
        older[model.scenario.model.inert] = 0
        change -= older
        change[..., 1:] += older[..., :-1]
    return change


def _steady_state(model: MeanFieldModel, start: np.ndarray, states: Sequence[int]) -> np.ndarray:
    """The counts at which `states` come to rest, by pseudo-transient continuation.

    That takes implicit Euler steps that grow without end, and so damp every wave.
    """
    y, states, step = start.copy(), list(states), 0.1
    size = start.sum()
    with np.errstate(all="ignore"):
        for _ in range(600):
            change = _change(model, y[:, None])[states].ravel()
            if not 1e-6 < y[states].sum() / size < 1e6 or not np.isfinite(change).all():
                break
            if np.abs(change).max() <= _AT_REST * y[states].sum():
                return y
            slopes = jacobian(lambda z: _change(model, z)[states], y[:, None], states)[0]
            for _ in range(40):
                model.time_limit.check()
                with contextlib.suppress(np.linalg.LinAlgError):
                    correction = np.linalg.solve(np.eye(len(change)) / step - slopes, change)
                    if (trial := y[states] + correction.reshape(y[states].shape)).min() >= -1e-15 * size:
                        y[states], step = np.maximum(trial, 0), min(step * 2, 1e6)
                        break
                step /= 3
            if step < 1e-12:
                break
    living = [state for state in states if state not in model.scenario.model.dead]
    drifted = not 1e-3 < y[living].sum() / start[living].sum() < 1e3
    raise Undefined("unbounded" if drifted else "no rest")


def _moving(model: MeanFieldModel) -> list[int]:
    """The states that can come to rest. The dead who stay dead only pile up."""
    left = {source for source, *_ in model.equations.transitions}
    return [state for state in range(model.states) if state not in model.scenario.model.dead or state in left]


def disease_free(model: MeanFieldModel) -> tuple[np.ndarray, bool]:
    """The counts at which R0 is taken, and whether they differ from a population that is all susceptible.

    That is the disease-free equilibrium, where births or waning give one that has susceptibles. A species that is
    declared keeps its first numbers, if it starts with any that can be infected.
    """
    naive, disease = model.naive, model.scenario.model
    if model.population.people.size > 1:  # ages and places would drift for a century from those that were given
        return naive, False
    held = {*model.infection.infected, *held_species(model)}
    try:
        rest = _steady_state(model, naive, [state for state in _moving(model) if state not in held])
    except Undefined as why:
        if why.args[0] == "too long":
            raise
        return naive, False
    groups = [[state for state in model.classes.states if state in own] for own in model.hosts.populations]
    if disease.stratification.strata and all(
        set(disease.living).isdisjoint(targets_of(t)) for t in disease.leaving(None)
    ):
        # With nobody born, a level that empties is a campaign that runs its course.
        groups = [[state] for state in model.classes.states if naive[state].any()]
    emptied = any(rest[homes].sum() <= 1e-6 * naive[homes].sum() for homes in groups)
    rest[rest < 1e-11 * rest[model.people].sum()] = 0  # what is left of a level on its way to nobody
    return (naive, False) if emptied or np.allclose(rest, naive, rtol=1e-9) else (rest, True)


def held_species(model: MeanFieldModel) -> list[int]:
    """The compartments of the declared species that R0 takes at their first numbers."""
    disease, found = model.scenario.model, list[int]()
    for states in disease.stratification.species.values():
        members = [member for state in states for member in disease.members(state)]
        if model.naive[[member for member in members if member in model.classes.states] or members].any():
            found += members
    return found


def species_drift(model: MeanFieldModel, counts: np.ndarray) -> bool:
    """Whether a species that R0 takes at its first numbers would not stay at them."""
    if not (held := [state for state in held_species(model) if state not in model.scenario.model.dead]):
        return False
    with np.errstate(all="ignore"):
        change = model.equations.change(0.0, counts[:, None])[held]
    return bool(np.abs(change.sum(axis=-1)).max() > 1e-4 * counts[held].sum())


def _seeded(model: MeanFieldModel, share: float) -> np.ndarray:
    """The first row, with at least this share of the susceptibles infected. A strain with no first case gets none."""
    start, infected = model.start.copy(), list(model.infection.infected)
    if start[infected].sum() > share * start[model.classes.states].sum():
        return start
    seeds = [state for state in infected if start[state].any()]
    present = _spreading_from(model, seeds) if seeds else set(infected)
    for home in model.classes.states:
        entries = sorted(model.classes.entries(home) & present)
        start[entries] += share * start[home]
        start[home] *= 1 - share * len(entries)
    return start


def _spreading_from(model: MeanFieldModel, seeds: Sequence[int]) -> set[int]:
    """The states that come to hold anyone, if the only infected at first are in the states `seeds`."""
    present = {*seeds, *(state for state in range(model.states) if model.start[state].any())}
    while True:
        counts = np.zeros_like(model.start)
        counts[list(present)] = model.start.sum(axis=0) / len(present)
        flows = zip(model.equations.transitions, model.equations.people(0.0, counts[:, None]), strict=True)
        if not (more := {index[1] for index, flow in flows if index[1] is not None and np.any(flow > 0)} - present):
            return present
        present |= more


def renewal(model: MeanFieldModel) -> str | None:
    """Why new susceptible people keep coming, as a key of `views.checks`, or None if they do not."""
    transitions, susceptible = open_transitions(model, model.equations), model.hosts.susceptible - model.hosts.vectors
    within = [(source, target) for source, target in transitions if target is not None]
    # A level with perfect protection is not infected.
    susceptible = frozenset(s for s, t in within if s in susceptible and t in model.infection.infected) or susceptible
    if not susceptible.isdisjoint(reachable({None}, within)):
        return "births"
    return None if susceptible.isdisjoint(reachable(model.infection.infected, within)) else "reinfection"


def equilibrium(model: MeanFieldModel) -> np.ndarray:
    """The counts at the endemic equilibrium. The dead, who only pile up, are NaN."""
    moving, infected = _moving(model), list(model.infection.infected)
    with np.errstate(all="ignore"):
        rest = _steady_state(model, _seeded(model, 0.01), moving)
    if rest[infected].sum() < 1e-8 * rest[moving].sum():
        if not renewal(model):
            raise Undefined("burns out")
        rest[infected] = 0  # long implicit steps may also settle on an equilibrium that is unstable
        raise Undefined("no rest" if reproduction_number(model, rest) > 1 + 1e-6 else "dies out")
    rest[rest < 1e-11 * rest.sum()] = 0  # what is left of a state on its way to nobody
    rest[[state for state in range(model.states) if state not in moving]] = np.nan
    return rest


def final_size(model: MeanFieldModel) -> tuple[float, np.ndarray]:
    """The share of the people that one epidemic infects, first cases included, and the counts after it."""
    if why := renewal(model) if model.classes.of_people else "people infect nobody":
        raise Undefined(why)
    with np.errstate(all="ignore"):
        start = model.start if model.start[list(model.infection.infected)].any() else _seeded(model, 1e-9)
        end = _epidemic(model, model.equations, start) or _epidemic(model, _smoothed(model, start), start)
    if end is None:
        raise Undefined("not solved")
    first_cases = start[[state for state in model.infection.infected if state in model.people]].sum()
    return float((first_cases + end[0]) / start[model.people].sum()), end[1]


def _new_cases(model: MeanFieldModel) -> list[bool]:
    """For each transition, whether a person who takes it is infected for the first time."""
    infection, transitions = (
        model.infection,
        [index for index in open_transitions(model, model.equations) if None not in index],
    )
    after_infection = reachable(infection.infected, transitions)
    # An infection may lead to a state that infects nobody. It is no infection if the person can still catch it.
    still_exposed = reachable(model.hosts.susceptible, [(target, source) for source, target in transitions])
    people = set(model.people)
    return [
        source in people
        and source not in after_infection
        and (target in infection.infected or (transition in model.infecting and target not in still_exposed))
        for source, target, _, transition in model.equations.transitions
    ]


def _epidemic(model: MeanFieldModel, equations: MarkovEquations, start: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The new cases until nothing changes any more, and the counts then, by LSODA. None if that solver is stuck."""
    from scipy.integrate import LSODA

    infected, new_cases = list(model.infection.infected), _new_cases(model)

    def slopes(flat: np.ndarray) -> np.ndarray:
        """Over (unknown, column). The last unknown is the new cases."""
        y = np.moveaxis(np.maximum(flat[:-1], 0).reshape(*start.shape, -1), -1, 1)
        flows = equations.people(0.0, y)
        cases = sum((flow.sum(axis=(1, 2)) for flow in itertools.compress(flows, new_cases)), np.zeros(y.shape[1]))
        return np.vstack([np.moveaxis(equations.change(0.0, y, flows), 1, -1).reshape(start.size, -1), cases])

    def differences(day: float, flat: np.ndarray) -> np.ndarray:
        steps = 1e-8 * np.maximum(np.abs(flat), floor)
        found = slopes(np.column_stack([flat, flat[:, None] + np.diag(steps)]))
        return (found[:, 1:] - found[:, :1]) / steps

    y, seeds = np.append(start.ravel(), 0.0), min(start[infected].sum(), start[model.people].sum())
    floor, tiny_steps, checked = 1e-10 * seeds, 0, 0.0
    solver = LSODA(lambda day, flat: slopes(flat[:, None])[:, 0], 0, y, 1e7, rtol=1e-9, atol=floor, jac=differences)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # its failure shows in its status
        while solver.status == "running" and tiny_steps < _MOST_TINY_STEPS:
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                break
            tiny_steps += solver.step_size < 1e-6 * solver.t
            if solver.t > 2 * checked + 50:
                y, before, checked = solver.y.copy(), y, solver.t
                counts = np.maximum(y[:-1], 0).reshape(start.shape)
                settled = np.abs(y - before)[:-1].reshape(start.shape)[model.people].max() <= 1e-7 * (seeds + y[-1])
                if settled or counts[infected].sum() < 1e3 * floor:
                    return float(y[-1]), counts
    return None


def _smoothed(model: MeanFieldModel, start: np.ndarray) -> MarkovEquations:
    """The equations with each jump in a rate made a steep ramp, on which a solver can slide as a full ward does."""
    few = 1e-9 * start.sum()

    def above(left: Any, right: Any) -> Any:
        return np.clip((left - right) / (_RAMP * np.maximum(np.abs(left), np.abs(right)) + 1e-9), 0, 1)

    def where(test: Any, yes: Any, no: Any) -> Any:
        return np.where((test > 0) & (test < 1), test * yes + (1 - test) * no, np.where(test, yes, no))

    ramps: dict[str, Callable[..., Any]] = {
        ">": above,
        "<": lambda left, right: above(right, left),
        ">=": lambda left, right: 1 - above(right, left),
        "<=": lambda left, right: 1 - above(left, right),
        "and": lambda left, right: where(left, where(right, 1.0, 0.0), 0.0),
        "or": lambda left, right: where(left, 1.0, where(right, 1.0, 0.0)),
        "not": lambda test: where(test, 0.0, 1.0),
        "where": where,
        # The flow of the rate doses / S would jump to 0 with S.
        "share": lambda top, bottom: top / np.where(np.abs(bottom) < few, few, bottom),
    }
    equations = model.under()
    exact = equations.values
    equations.values = Values(exact.parameters, exact.given, exact.switches, exact.age, OPERATIONS | ramps)
    return equations
