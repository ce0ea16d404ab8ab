"""The base of the engines with whole people: seeding, transfers, daily travel and the day of extinction."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from epiloom.engines.base import Batch, Engine, Extra
from epiloom.engines.discrete import transfers
from epiloom.engines.discrete.rounding import whole_people
from epiloom.model.population import Population
from epiloom.model.seeding import seed_bins
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.infection import infection_of
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario, Transfer

# Above this, floating point no longer counts one by one.
MOST_PEOPLE = 2.0**53


def flattened(out: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The memory that the driver's view spans, and its strides but that of groups, which is 1.

    Kernels are then compiled once, whatever the shape of the view.
    """
    strides = [stride // out.itemsize for stride in out.strides]
    assert strides[-1] == 1 or out.shape[-1] == 1
    span = 1 + sum((length - 1) * stride for length, stride in zip(out.shape, strides, strict=True))
    return np.lib.stride_tricks.as_strided(out, (span,), (out.itemsize,)), strides[:-1]


class Travel:
    """A day's `travel` or `flows` between places, for some runs, while their values stay the same."""

    def __init__(self, population: Population, values: Values, runs: int, day: float) -> None:
        self.routes = None
        if routes := population.flows:
            firsts = routes.origins.searchsorted(np.arange(len(population.people) + 1))
            self.routes = (firsts, routes.destinations.astype(np.int64))
            self.amounts = np.minimum(population.route_people("flows", values, runs, day), MOST_PEOPLE)
        else:
            self.amounts = np.array(population.option(population.travel, "travel", values, runs, day), order="C")

    def make(self, keys: np.ndarray, bins: np.ndarray, mobile: np.ndarray, day: float, tracked: Any) -> None:
        """Change `bins`, over (run, place, kind), by a day of journeys. `mobile` is true for the living kinds."""
        places, kinds = bins.shape[1:]
        room, scratch = np.zeros((len(bins), 2 * places, kinds)), np.empty((transfers.SCRATCH_ROWS, max(places, kinds)))
        room[:, :places] = bins
        if self.routes:
            transfers.follow_routes(keys, room, self.routes, self.amounts, mobile, day, scratch, tracked)
        else:
            transfers.exchange(keys, room, self.amounts, mobile, day, scratch, tracked)
        bins[:] = room[:, :places]


class DiscreteEngine(Engine):
    """An engine whose counts are whole numbers, in a compartmental population."""

    whole = True
    # Both engines cut a long span into short calls themselves.
    stride = 2**30

    def __init__(self, scenario: Scenario, population: Population, batch: Batch) -> None:
        self.scenario, self.population, self.batch = scenario, population, batch
        self.table: TransitionTable = scenario.model.derived(TransitionTable)
        self.states, self.day = len(scenario.model.states), 0.0
        self.infected = np.isin(np.arange(self.states), infection_of(scenario).infected)
        self.travels = len(population.people) > 1 and (population.travel is not None or population.flows is not None)

    def first_counts(self) -> np.ndarray:
        """The seeded people of day 0, over (state, run, place, age group)."""
        population, batch = self.population, self.batch
        people = whole_people(population.people)
        rng_of = functools.partial(batch.generator, purpose="seeding")
        return seed_bins(self.scenario, batch.first_values, people, batch.runs, population.mask, rng_of)

    def available(self, move: Transfer) -> np.ndarray:
        return self.population.aimed_at(self.counts(), move)

    def take(
        self,
        move: Transfer,
        keys: np.ndarray,
        bins: np.ndarray,
        kinds: tuple[np.ndarray, np.ndarray, np.ndarray],
        people: np.ndarray,
        tracked: Any = None,
    ) -> np.ndarray:
        """`bins` after a move. `kinds` has each kind's state, its age group, and the kind that it would become."""
        states, groups, becomes = kinds
        aimed = np.ascontiguousarray(self.population.mask(move.aim)[:, groups] & np.isin(states, move.sources))
        bins, scratch = np.array(bins, order="C"), np.empty((transfers.SCRATCH_ROWS, aimed.size))
        people = np.array(people, order="C")
        transfers.move_people(keys, bins, aimed, becomes, not move.keeps_stay, people, self.day, scratch, tracked)
        return bins

    @abstractmethod
    def last_infected(self) -> np.ndarray:
        """For each run in which nobody is infected, the last moment when somebody was."""

    def extras(self, frames: Mapping[str, np.ndarray]) -> dict[str, Extra]:
        if not self.infected.any():
            return {}
        going = self.counts()[self.infected].any(axis=(0, 2, 3))
        return {
            "extinction_day": Extra(("replicate",), np.where(going, np.nan, self.last_infected()), {"units": "day"})
        }
