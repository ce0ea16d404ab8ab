"""`method = "binomial"` for counted populations."""

from __future__ import annotations

from epiloom.engines.base import Batch, Engine
from epiloom.engines.discrete.rounding import check_whole
from epiloom.engines.tau_leap.age_classes import AgeClasses
from epiloom.errors import Problem, warn
from epiloom.model.dwell_times import timed_states
from epiloom.model.population import Population
from epiloom.scenario.types import Scenario


def make_engine(scenario: Scenario, population: Population, batch: Batch) -> Engine:
    from epiloom.engines.tau_leap.engine import TauLeapEngine

    return TauLeapEngine(scenario, population, batch)


def batch_size(scenario: Scenario, population: Population) -> int:
    cells = len(AgeClasses(population).groups) * len(population.people)
    timed = scenario.model.derived(timed_states)
    rows = 2**23 // (population.people.size * len(scenario.row_days))
    return max(min((2**11 if timed else 2**16) // cells, rows), 1)


def check(scenario: Scenario, population: Population, problems: list[Problem]) -> None:
    check_whole(scenario, population, problems)
    run = scenario.run
    if run.step and run.step > 1:
        warn(f'[run] step = {run.step:g} is cut to 1: "binomial" takes at least a step a day.', run.origins["step"])
    if len(set(AgeClasses(population).groups.tolist())) < population.people.shape[1]:
        message = '[world] ages has a group of under a month, which "binomial" cannot follow with ageing. Widen it.'
        problems.append(Problem(message, population.origin))
