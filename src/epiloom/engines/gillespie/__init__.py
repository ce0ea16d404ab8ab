"""`method = "exact"`: stochastic simulation event by event, with no time step.

One well-mixed group whose rates change only at events takes Gillespie's direct method (`direct`). Anything else takes
thinning, also known as rejection sampling (`thinning`).
"""

from __future__ import annotations

from epiloom.engines.base import Batch, Engine
from epiloom.engines.discrete.rounding import check_whole
from epiloom.errors import Problem
from epiloom.model.dwell_times import timed_states
from epiloom.model.population import Population
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.types import Scenario

# Side by side, each event looks at every transition. With more than this, searching for the one is faster.
_MOST_TRANSITIONS_SIDE_BY_SIDE = 100


def _side_by_side(scenario: Scenario, population: Population) -> bool:
    """Whether a run is one set of counts, whose rates change at its events alone."""
    table = scenario.model.derived(TransitionTable)
    steady = not (population.ageing or table.timed or "t" in table.read)
    return (
        steady
        and population.people.size == 1
        and max(len(table.ends), table.states // 2) <= _MOST_TRANSITIONS_SIDE_BY_SIDE
    )


def make_engine(scenario: Scenario, population: Population, batch: Batch) -> Engine:
    """The direct method if it applies, and else thinning."""
    if _side_by_side(scenario, population):
        from epiloom.engines.gillespie.direct import DirectEngine

        return DirectEngine(scenario, population, batch)
    from epiloom.engines.gillespie.thinning import ThinningEngine

    return ThinningEngine(scenario, population, batch)


def batch_size(scenario: Scenario, population: Population) -> int:
    """How many runs fit in one engine's memory."""
    cells, model = population.people.size, scenario.model
    routes = sum(len(routes.origins) for routes in (population.flows, population.commuting) if routes)
    most = min(2**14, population.runs_that_fit(scenario), 2**20 // (cells * len(model.transitions) + routes + 1))
    timed = model.derived(timed_states)
    if timed or population.ageing:
        most = min(most // 8, int(2**22 / (population.people.sum() + 1000)))
    return max(most, 1)


def check(scenario: Scenario, population: Population, problems: list[Problem]) -> None:
    """Add to `problems` what this method cannot honour."""
    check_whole(scenario, population, problems)
