"""What the worlds of people one by one have in common."""

from __future__ import annotations

from abc import abstractmethod

from epiloom.engines.base import Batch, Engine
from epiloom.engines.individual.dwell_clock import dwell_bytes
from epiloom.engines.individual.engine import IndividualEngine
from epiloom.engines.individual.selection import seeded_numbers
from epiloom.engines.individual.space import Option, Space, channels_of
from epiloom.engines.memory import require_memory
from epiloom.errors import InputError, Problem
from epiloom.model.seeding import require_people
from epiloom.model.step_size import steps_in
from epiloom.model.vanishing import vanishes
from epiloom.scenario.reading import Table
from epiloom.scenario.types import Scenario, World

# Small runs go side by side until they have this many cells between them.
_CELLS_IN_A_BATCH = 2**22


def read_option(table: Table, key: str, default: float, high: float) -> Option:
    """An option between 0 and `high`, which interventions and `t` may change."""
    return Option(key, table.expression(key, default, {"t"}, low=0, high=high), high, table.origin(key))


class Individuals(World):
    """A subclass reads its options, returns an `Target` or None from `read_aim`, and makes a `Space` for each batch."""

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
        for check in (self._check_seeds, self._check_step, self._check_arrivals, self._check_room):
            try:
                check(scenario)
            except InputError as error:
                problems += error.problems

    def _check_seeds(self, scenario: Scenario) -> None:
        world = scenario.tree.value.get("world", scenario.tree).origin
        require_people(scenario, sum(self.headcounts), "Lower `empty`.", world)
        seeded_numbers(scenario, scenario.values(), self.headcounts, 1)

    def _check_step(self, scenario: Scenario) -> None:
        if scenario.run.step and scenario.run.step > 1:
            raise InputError(
                f"[run] step is {scenario.run.step:g} days, but the people of this {self.kind} world live day by day. "
                "Give a step of at most 1, and `every` for fewer rows.",
                scenario.run.origins["step"],
            )

    def _check_arrivals(self, scenario: Scenario) -> None:
        """Refuse arrivals if no cell is empty and nobody can ever leave one."""
        transitions = scenario.model.transitions
        if self.vacancies or any(target is None for t in transitions for target, _ in t.targets):
            return
        for t in transitions:
            if t.source is None and t.rate and not vanishes(t.rate, (), scenario.values()):
                raise InputError(
                    f"[model] transition {t.label} cannot be honoured: people arrive in empty cells, and this "
                    f"{self.kind} world has none. Use a lattice or cities, with `empty` above 0.",
                    t.origin,
                )

    def _check_room(self, scenario: Scenario) -> None:
        """Refuse a world that would not fit in memory."""
        planes = 1 + dwell_bytes(scenario, scenario.values(), steps_in(1, scenario.run.step or 1))
        cells, more = self.footprint(scenario)
        require_memory(
            cells * (planes + len(scenario.model.derived(channels_of))) + more,
            f"[world] this {self.kind} world of {sum(self.headcounts):,} people",
            "Make it smaller, or keep fewer frames.",
            scenario.tree.value.get("world", scenario.tree).origin,
        )

    def engine(self, scenario: Scenario, batch: Batch) -> Engine:
        return IndividualEngine(scenario, batch, self.space(scenario, batch))

    def batch_size(self, scenario: Scenario) -> int:
        return max(_CELLS_IN_A_BATCH // max(self.footprint(scenario)[0], 1024), 1)
