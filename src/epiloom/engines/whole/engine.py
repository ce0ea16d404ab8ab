"""What `exact` and `binomial` share: whole people at the start, moves, journeys and the day of extinction."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from epiloom.engines.base import Batch, Engine, Extra
from epiloom.engines.counted.meeting import route_people
from epiloom.engines.counted.population import Population
from epiloom.engines.seeding import seed_bins
from epiloom.engines.whole import urns
from epiloom.engines.whole.numbers import whole_people
from epiloom.engines.whole.ways import Ways
from epiloom.errors import InputError
from epiloom.jit.streams import generator, stream_keys
from epiloom.scenario import validity
from epiloom.scenario.infection import infection_of
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move, Scenario

# Above this, floating point no longer counts one by one.
MOST_PEOPLE = 2.0**53


def of_runs(values: Values, runs: np.ndarray) -> Values:
    """The values of some runs of a batch."""

    def some(value: Any) -> Any:
        return value[runs] if np.ndim(value) == 3 and len(value) > 1 else value

    given = {key: some(value) for key, value in values.given.items()}
    return Values(values.parameters, given, list(map(some, values.switches)), values.age, values.operations)


def flattened(out: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The memory that the driver's view spans, and its strides but that of groups, which is 1.

    Kernels are then compiled once, whatever the shape of the view.
    """
    strides = [stride // out.itemsize for stride in out.strides]
    assert strides[-1] == 1 or out.shape[-1] == 1
    span = 1 + sum((length - 1) * stride for length, stride in zip(out.shape, strides, strict=True))
    return np.lib.stride_tricks.as_strided(out, (span,), (out.itemsize,)), strides[:-1]


class Journeys:
    """The travel or the flows of some runs, while their values stay the same."""

    def __init__(self, population: Population, values: Values, runs: int, day: float) -> None:
        self.routes = None
        if routes := population.flows:
            firsts = routes.origins.searchsorted(np.arange(len(population.people) + 1))
            self.routes = (firsts, routes.destinations.astype(np.int64))
            self.amounts = np.minimum(route_people(population, routes, "flows", values, runs, day), MOST_PEOPLE)
        else:
            self.amounts = np.array(population.option(population.travel, "travel", values, runs, day), order="C")

    def make(self, keys: np.ndarray, bins: np.ndarray, mobile: np.ndarray, day: float, persons: Any) -> None:
        """Change `bins`, over (run, place, kind), by a day of journeys. `mobile` is true for the living kinds."""
        places, kinds = bins.shape[1:]
        room, scratch = np.zeros((len(bins), 2 * places, kinds)), np.empty((urns.SCRATCH_ROWS, max(places, kinds)))
        room[:, :places] = bins
        if self.routes:
            urns.follow_routes(keys, room, self.routes, self.amounts, mobile, day, scratch, persons)
        else:
            urns.exchange(keys, room, self.amounts, mobile, day, scratch, persons)
        bins[:] = room[:, :places]


class WholeEngine(Engine):
    whole = True
    # Both engines cut a long span into short calls themselves.
    stride = 2**30

    def __init__(self, scenario: Scenario, population: Population, batch: Batch) -> None:
        self.scenario, self.population, self.batch = scenario, population, batch
        self.ways: Ways = scenario.model.derived(Ways)
        self.states, self.day = len(scenario.model.states), 0.0
        self.infected = np.isin(np.arange(self.states), infection_of(scenario).infected)
        self.travels = len(population.people) > 1 and (population.travel is not None or population.flows is not None)

    def keys(self, purpose: str) -> np.ndarray:
        return stream_keys(self.batch.seed, self.batch.replicates, purpose)

    def generator(self, run: int, purpose: str) -> np.random.Generator:
        return generator(self.batch.seed, int(self.batch.replicates[run]), purpose)

    def first_counts(self) -> np.ndarray:
        """Over (state, run, place, group)."""
        population, batch = self.population, self.batch
        people = whole_people(population.people)
        rngs = [self.generator(run, "seeding") for run in range(batch.runs if people.size > 1 else 0)]
        return seed_bins(self.scenario, batch.values, people, batch.runs, population.mask, rngs)

    def take(
        self,
        move: Move,
        keys: np.ndarray,
        bins: np.ndarray,
        kinds: tuple[np.ndarray, np.ndarray, np.ndarray],
        people: np.ndarray,
        persons: Any = None,
    ) -> np.ndarray:
        """`bins` after a move. `kinds` has each kind's state, its age group, and the kind that it would become."""
        states, groups, becomes = kinds
        aimed = np.ascontiguousarray(self.population.mask(move.aim)[:, groups] & np.isin(states, move.sources))
        bins, scratch = np.array(bins, order="C"), np.empty((urns.SCRATCH_ROWS, aimed.size))
        urns.move_people(keys, bins, aimed, becomes, np.array(people, order="C"), self.day, scratch, persons)
        return bins

    def unsound(self, values: Values, run: int, states: list[int], met: dict[str, Any], day: float) -> InputError:
        """The error for rules out of bounds, given what the people in some states met."""
        sources = [state if state < self.states else None for state in states]
        return validity.explain(self.scenario, values.of_run(run), met, day, sources)

    @abstractmethod
    def last_infected(self) -> np.ndarray:
        """For each run in which nobody is infected, the last moment when somebody was."""

    def extras(self) -> dict[str, Extra]:
        if not self.infected.any():
            return {}
        going = self.counts()[self.infected].any(axis=(0, 2, 3))
        return {
            "extinction_day": Extra(("replicate",), np.where(going, np.nan, self.last_infected()), {"units": "day"})
        }
