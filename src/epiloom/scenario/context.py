"""What the tables of a scenario share while it is read: its states, its parameters and the faults found so far."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from epiloom.errors import Origin, Problem
from epiloom.scenario.counts import CLOCKS_AND_PLACES, counts_of
from epiloom.scenario.expansion import Expander
from epiloom.scenario.parameters import Parameters

MAX_PROBLEMS = 100


class TooManyProblems(Exception):
    """Nobody would read more, and each hint takes time to find."""


@dataclass
class Context:
    """What the tables of one scenario share while it is read."""

    problems: list[Problem] = field(default_factory=list)
    expander: Expander = field(default_factory=Expander)
    parameters: Parameters = field(default_factory=lambda: Parameters({}, (), (), ()))
    # Names whose own definition failed: using them is no second fault.
    broken: set[str] = field(default_factory=set)
    # Parameters whose values were built into the scenario, so that a new value means reading it again.
    structural: set[str] = field(default_factory=set)
    # Gives the resolved [world] as it would be if no parameter were overridden. It is empty if none is.
    world_as_written: Callable[[], Mapping[str, Any]] = dict

    @property
    def states(self) -> tuple[str, ...]:
        """The states as they are written."""
        return self.expander.stratification.states

    @property
    def varying(self) -> frozenset[str]:
        """The names that count people, or tell the time or the place."""
        return counts_of(self.states) | CLOCKS_AND_PLACES

    def note(self, message: str, origin: Origin) -> None:
        """Record a problem, to be reported with all the others."""
        if (problem := Problem(message, origin)) not in self.problems:
            self.problems.append(problem)
        if len(self.problems) >= MAX_PROBLEMS:
            raise TooManyProblems
