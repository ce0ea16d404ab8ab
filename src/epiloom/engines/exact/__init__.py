"""`method = "exact"` for counted populations."""

from __future__ import annotations

from epiloom.engines.base import Batch, Engine
from epiloom.engines.counted.population import Population
from epiloom.engines.whole.numbers import check_whole
from epiloom.engines.whole.ways import Ways
from epiloom.errors import Problem
from epiloom.jit.stays import timed_states
from epiloom.scenario.types import Scenario

# Side by side, each event looks at every way. With more than this, finding the one way is faster.
_MOST_WAYS_SIDE_BY_SIDE = 100


def _side_by_side(scenario: Scenario, population: Population) -> bool:
    """Whether a run is one set of counts, whose rates change at its events alone."""
    ways = scenario.model.derived(Ways)
    steady = not (population.ageing or ways.timed or "t" in ways.read)
    return steady and population.people.size == 1 and len(ways.ends) <= _MOST_WAYS_SIDE_BY_SIDE


def make_engine(scenario: Scenario, population: Population, batch: Batch) -> Engine:
    if _side_by_side(scenario, population):
        from epiloom.engines.exact.direct import DirectEngine

        return DirectEngine(scenario, population, batch)
    from epiloom.engines.exact.thinned import ThinnedEngine

    return ThinnedEngine(scenario, population, batch)


def batch_size(scenario: Scenario, population: Population) -> int:
    cells, model = population.people.size, scenario.model
    routes = sum(len(routes.origins) for routes in (population.flows, population.commuting) if routes)
    most = min(2**14, 2**23 // (cells * len(scenario.row_days)), 2**20 // (cells * len(model.transitions) + routes + 1))
    timed = model.derived(timed_states)
    if timed or population.ageing:
        most = min(most // 8, int(2**22 / (population.people.sum() + 1000)))
    return max(most, 1)


def check(scenario: Scenario, population: Population, problems: list[Problem]) -> None:
    check_whole(scenario, population, problems)
