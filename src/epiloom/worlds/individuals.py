"""What the worlds of people one by one have in common."""

from __future__ import annotations

from abc import abstractmethod

from epiloom.engines.base import Batch, Engine
from epiloom.engines.people.space import Option, Space
from epiloom.errors import Problem
from epiloom.scenario.reading import Table
from epiloom.scenario.types import Scenario, World


def read_option(table: Table, key: str, default: float, high: float) -> Option:
    """An option between 0 and `high`, which interventions and `t` may change."""
    return Option(key, table.expression(key, default, {"t"}, low=0, high=high), high, table.origin(key))


class Individuals(World):
    """A subclass reads its options, returns an `Aim` or None from `read_aim`, and makes a `Space` for each batch."""

    methods = ("individual",)

    @property
    @abstractmethod
    def headcounts(self) -> tuple[int, ...]:
        """How many people each place starts with."""

    @property
    def vacancies(self) -> int:
        """How many cells start empty, for people who arrive."""
        return 0

    def footprint(self, scenario: Scenario) -> tuple[int, float]:
        """The cells of one run, and the bytes that the space needs for it beside `People`."""
        return sum(self.headcounts), 0.0

    @abstractmethod
    def space(self, scenario: Scenario, batch: Batch) -> Space: ...

    def check(self, scenario: Scenario, problems: list[Problem]) -> None:
        """Seeding, the step, arrivals and memory."""

    def engine(self, scenario: Scenario, batch: Batch) -> Engine:
        from epiloom.engines.people.engine import PeopleEngine

        return PeopleEngine(scenario, batch, self.space(scenario, batch))

    def batch_size(self, scenario: Scenario) -> int:
        return max(2**22 // max(self.footprint(scenario)[0], 1024), 1)
