"""The resolved scenario. It holds no default, no file name and no text left to read, and it cannot change."""

from __future__ import annotations

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from epiloom.errors import Origin, Problem
from epiloom.scenario.expressions import Expr, call, fold
from epiloom.scenario.nodes import Node
from epiloom.scenario.parameters import Parameters, Values
from epiloom.scenario.reading import Table

T = TypeVar("T")


@dataclass(frozen=True)
class Distribution:
    """The distribution of a dwell time, by its mean and standard deviation."""

    dist: str  # "gamma", "lognormal" or "weibull"
    mean: Expr
    sd: Expr


@dataclass(frozen=True)
class Transition:
    """One entry of `[model] transitions`, with states as their numbers."""

    source: int | None  # None: people arrive, and `rate` is in people a day
    targets: tuple[tuple[int | None, Expr], ...]  # each state with its share; None: people leave the world
    rate: Expr | None
    chance: Expr | None
    after: Expr | None
    duration: Distribution | None
    column: int | None  # its place in Model.named
    label: str  # such as "S → I", for messages
    origin: Origin

    @property
    def expressions(self) -> list[Expr]:
        """Its rate or its chance, and its shares: the parts that may read counts of people."""
        return [part for part in (self.rate, self.chance, *(share for _, share in self.targets)) if part]

    @property
    def shares(self) -> list[tuple[int | None, Expr | None]]:
        """Each target with its share of the leavers, scaled to add up to exactly 1. None is all of them."""
        if len(self.targets) == 1:
            return [(self.targets[0][0], None)]
        whole = fold("+", [share for _, share in self.targets])
        return [(target, call("max", call("/", share, whole), 0)) for target, share in self.targets]


@dataclass(frozen=True, eq=False)
class Model:
    """The disease: its states and transitions. `named` are the names of the transitions that have a column."""

    states: tuple[str, ...]
    dead: frozenset[int]
    transitions: tuple[Transition, ...]
    named: tuple[str, ...]

    @property
    def living(self) -> list[int]:
        return [index for index in range(len(self.states)) if index not in self.dead]

    def derived(self, make: Callable[[Model], T]) -> T:
        """`make(self)`, worked out once in a process: a fit runs one model thousands of times."""
        known = _DERIVED.setdefault(self, {})
        if make not in known:
            known[make] = make(self)
        return known[make]


_DERIVED: WeakKeyDictionary[Model, dict[Any, Any]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Seeding:
    """People who start in a state. `amount` is a number of `people`, a `share` of those aimed at, or a `density`."""

    state: int
    unit: str
    amount: Expr
    aim: Any  # what World.read_aim made of `at` and `ages`; None for everyone
    origin: Origin


@dataclass(frozen=True)
class Transfer:
    """A transfer of people between states, which an intervention makes each morning."""

    sources: tuple[int, ...]
    target: int
    people: Expr
    aim: Any


@dataclass(frozen=True)
class Intervention:
    """When it is in force, and whom it moves. What it does to parameters is in `Parameters`."""

    name: str
    start: Expr | None
    end: Expr | None
    when: Expr | None
    until: Expr | None
    lasts: Expr | None
    repeat: bool
    local: bool
    moves: tuple[Transfer, ...]
    origin: Origin


@dataclass(frozen=True)
class Revision:
    """An entry of `[run] changes`: from one morning on, new values of parameters, or a new seed for what is to come."""

    day: int
    parameters: Mapping[str, float]
    seed: int | None


@dataclass(frozen=True)
class Settings:
    """The [run] table."""

    days: float
    start: dt.date | None
    every: float
    method: str
    solver: str
    tolerance: float
    iteration: str
    linear: str
    omega: float
    step: float | None  # None: the engine chooses
    replicates: int
    seed: int | None
    frames: int
    changes: tuple[Revision, ...]  # in the order of their days
    origins: Mapping[str, Origin]  # of each key above, for a refusal that only an engine can make


@dataclass(frozen=True)
class Ring:
    """Neighbours of one kind: `mean` of them at the start, among `slots` cells, or else in Poisson numbers."""

    mean: float
    slots: int | None = None
    weight: float = 1.0


@dataclass(frozen=True)
class Surroundings:
    """What the average person has around them, for a mean-field analysis: neighbours, or else a density."""

    people: float
    rings: tuple[Ring, ...] = ()
    density: float = 0.0


class World(ABC):
    """Who meets whom, and how people move. Each kind is a frozen dataclass in `epiloom.worlds`."""

    kind: ClassVar[str]
    # The first is the default. Worlds of individuals have the one method "individual".
    methods: ClassVar[tuple[str, ...]]
    default_tolerance: ClassVar[float] = 1e-8

    @classmethod
    @abstractmethod
    def read(cls, table: Table) -> World:
        """Read every key of [world] but `kind`. Note problems on the table, and return a world all the same."""

    @property
    def places(self) -> tuple[str, ...]:
        """The cities or regions, which decide local interventions. Empty where the world is one place."""
        return ()

    @property
    def age_bounds(self) -> tuple[float, ...]:
        """The lower bound of each age group, then the upper bound of the last. Empty without ages."""
        return ()

    @property
    def coordinates(self) -> frozenset[str]:
        """Which of `age`, `x` and `y` have a meaning here."""
        return frozenset({"age"} if self.age_bounds else ())

    def read_aim(self, table: Table) -> Any:
        """Read `at` and `ages` from a seeding or a move. What comes back is for this world's engine alone."""
        for key, needs in (("at", "places"), ("ages", "age groups")):
            if key in table:
                table.refuse(key, f"cannot be honoured: this {self.kind} world has no {needs}.")
        return None

    @abstractmethod
    def check(self, scenario: Scenario, problems: list[Problem]) -> None:
        """Refuse, by name, what this world cannot honour in a scenario that is otherwise sound."""

    @abstractmethod
    def engine(self, scenario: Scenario, batch: Any) -> Any:
        """An `engines.base.Engine` for an `engines.base.Batch`, with its people seeded."""

    def surroundings(self, scenario: Scenario) -> Surroundings | None:
        """At the start, with no intervention. None where people are counted by place and group."""
        return None

    def extras(self) -> Mapping[str, Any]:
        """What pictures need of this world and no engine knows, as `engines.base.Extra` by name."""
        return {}

    def batch_size(self, scenario: Scenario) -> int:
        """How many runs one engine should hold at once."""
        return 1

    def batch_labels(self, scenario: Scenario, values: Values, runs: int) -> np.ndarray | None:
        """A row of numbers for each run of a sweep, if only runs with the same row can share an engine."""
        return None


@dataclass(frozen=True, eq=False)
class Scenario:
    """Everything that a run needs, read and checked."""

    title: str
    description: str
    model: Model
    parameters: Parameters
    initial: tuple[Seeding, ...]
    world: World
    interventions: tuple[Intervention, ...]
    outputs: Mapping[str, Expr]
    run: Settings
    # The parameters that shaped the world or the settings: a new value for one means resolving `tree` again.
    structural: frozenset[str]
    tree: Node
    # The same scenario as plain data, with every default filled in and no base to extend.
    resolved: Mapping[str, Any]

    @cached_property
    def row_days(self) -> np.ndarray:
        """The day of each row. The last is the run's end, whatever `every` is."""
        rows = np.round(np.arange(int(np.ceil(self.run.days / self.run.every - 1e-9))) * self.run.every, 10)
        return np.append(rows, self.run.days)

    @property
    def shape(self) -> tuple[int, int]:
        """How many places and age groups are counted apart."""
        return max(len(self.world.places), 1), max(len(self.world.age_bounds) - 1, 1)

    def values(self, given: Mapping[str, np.ndarray] | None = None) -> Values:
        """Parameter values with no intervention in force. `given` has, for some parameters, a value for each run."""
        bounds = np.array(self.world.age_bounds)
        age = (bounds[:-1] + bounds[1:]) / 2 if bounds.size else None
        columns = {key: np.reshape(value, (-1, 1, 1)) for key, value in (given or {}).items()}
        return Values(self.parameters, columns, age=age)
