"""The resolved scenario. It holds no default, no file name and no text left to read, and it cannot change."""

from __future__ import annotations

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from epiloom.errors import InputError, Origin, Problem, hint
from epiloom.scenario.counts import counts_of
from epiloom.scenario.expansion import Expander
from epiloom.scenario.expressions import PLACE, Expr, call, fold, untagged
from epiloom.scenario.nodes import Node
from epiloom.scenario.parameters import Parameters, Values
from epiloom.scenario.reading import Context, Table
from epiloom.scenario.strata import Selection, Stratification, without_index

T = TypeVar("T")


@dataclass(frozen=True)
class Distribution:
    """The distribution of a dwell time, by its mean and standard deviation."""

    dist: str  # "gamma", "lognormal" or "weibull"
    mean: Expr
    sd: Expr


@dataclass(frozen=True)
class Transition:
    """An entry of `[model] transitions`, for one compartment of its `from`. States are numbers of compartments."""

    source: int | None  # None: people arrive, and `rate` is in people a day
    targets: tuple[tuple[int | None, Expr], ...]  # each state with its share; None: people leave the world
    rate: Expr | None
    chance: Expr | None
    after: Expr | None
    duration: Distribution | None
    columns: tuple[int | None, ...]  # for each target, the place in Model.named of the column that counts it
    label: str  # such as "S → I", for messages
    origin: Origin
    written: int = 0  # the place of its entry in `[model] transitions`
    # Whether `rate` is a `flow` over the number in its source, which is to be met in full while anybody is left.
    rationed: bool = False

    @property
    def is_named(self) -> bool:
        return self.columns[0] is not None

    @property
    def reads_stay(self) -> bool:
        """Whether it matters to this transition how long someone has been in its source."""
        return bool(self.after or self.duration) or any("days" in part.names for part in self.expressions)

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
    """The disease, with its strata multiplied out. To engines and to theory, each compartment is a plain state.

    `counters` are the named transitions, with one for each combination of the levels that people have after it.
    """

    stratification: Stratification
    transitions: tuple[Transition, ...] = ()
    counters: tuple[Selection, ...] = ()
    # The names in its expressions whose values differ from place to place.
    by_place: frozenset[str] = frozenset()

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The name of each compartment, such as `S` or `I[two, alpha]`."""
        return tuple(map(self.stratification.key, self.stratification.compartments))

    @cached_property
    def named(self) -> tuple[str, ...]:
        return tuple(map(self.stratification.key, self.counters))

    @cached_property
    def columns(self) -> tuple[Selection, ...]:
        """All that an engine counts: the compartments, and then the counters."""
        return (*self.stratification.compartments, *self.counters)

    def _of_states(self, states: Collection[str]) -> list[int]:
        return [number for number, each in enumerate(self.stratification.compartments) if each.name in states]

    @cached_property
    def dead(self) -> frozenset[int]:
        return frozenset(self._of_states(self.stratification.dead))

    @cached_property
    def living(self) -> list[int]:
        """The compartments of living people. They alone are in N, travel and grow older."""
        return self._of_states(self.stratification.living)

    @cached_property
    def inert(self) -> list[int]:
        """All the others: the dead, and other species."""
        return sorted(set(range(len(self.states))).difference(self.living))

    @cached_property
    def other_species(self) -> frozenset[int]:
        return frozenset(self._of_states([s for states in self.stratification.species.values() for s in states]))

    @cached_property
    def first(self) -> list[int]:
        """The compartments of the first state of people, in which everyone is until they are seeded."""
        return self._of_states(self.stratification.living[:1])

    @cached_property
    def start(self) -> list[tuple[int, float]]:
        """Those of them that have people, each with its share of the population."""
        return self.stratification.newcomers(Selection(self.stratification.living[0]))

    @cached_property
    def sums(self) -> tuple[str, ...]:
        """The counts that transitions read which add up several compartments, other than N."""
        read = {untagged(key)[1] for t in self.transitions for part in t.expressions for key in part.names}
        counted = {*self.stratification.states, "N"}
        return tuple(sorted(key for key in read - {*self.states, "N"} if without_index(key) in counted))

    @cached_property
    def counts(self) -> frozenset[str]:
        """Every name with which a transition may count people."""
        return counts_of((*self.states, *self.sums))

    def members(self, key: str) -> list[int]:
        """The places in `columns` that a name adds up: a state, N or a named transition, with levels or without."""
        if key not in self._members:
            selection, first = None, len(self.states)
            if any(counter.name in (key, without_index(key)) for counter in self.counters):
                selection = self.stratification.selection(key)
            self._members[key] = (
                [first + number for number, counter in enumerate(self.counters) if selection.holds(counter)]
                if selection
                else self.stratification.counted_by(key)
            )
        return self._members[key]

    @cached_property
    def _members(self) -> dict[str, list[int]]:
        return {}

    def leaving(self, source: int | None) -> list[Transition]:
        """The transitions out of a compartment, or with None the arrivals."""
        return self._leaving.get(source, [])

    @cached_property
    def _leaving(self) -> dict[int | None, list[Transition]]:
        found: dict[int | None, list[Transition]] = {}
        for transition in self.transitions:
            found.setdefault(transition.source, []).append(transition)
        return found

    def changes_level(self, source: int | None, target: int | None) -> bool:
        """Whether two compartments are different levels of one state."""
        compartments = self.stratification.compartments
        if source is None or target is None or source == target:
            return False
        return compartments[source].name == compartments[target].name

    def changes_level_alone(self, transition: Transition) -> bool:
        return any(self.changes_level(transition.source, target) for target, _ in transition.targets) and all(
            target == transition.source or self.changes_level(transition.source, target)
            for target, _ in transition.targets
        )

    @cached_property
    def clocked(self) -> frozenset[int]:
        """The compartments of the states in which the whole stay matters, whatever levels people go through.

        In any other, only the time since the last change of level can matter, so the clock starts again with each.
        """
        compartments = self.stratification.compartments
        states = {
            compartments[t.source].name
            for t in self.transitions
            if t.source is not None and t.reads_stay
            if not self.changes_level_alone(t) or any("days" in part.names for part in t.expressions)
        }
        return frozenset(self._of_states(states))

    def keeps_stay(self, source: int | None, target: int | None) -> bool:
        """Whether someone who goes from one compartment to another takes their dwell time with them."""
        return source in self.clocked and self.changes_level(source, target)

    def derived(self, make: Callable[[Model], T]) -> T:
        """`make(self)`, worked out once in a process: a fit runs one model thousands of times."""
        known = _DERIVED.setdefault(self, {})
        if make not in known:
            known[make] = make(self)
        return known[make]


_DERIVED: WeakKeyDictionary[Model, dict[Any, Any]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Transfer:
    """People who go from some compartments to one other, as an engine is asked to move them.

    Several transfers with the same sources divide those who leave by their `share`.
    """

    sources: tuple[int, ...]
    target: int
    aim: Any  # what World.read_aim made of `at` and `ages`; None for everyone
    keeps_stay: bool = False  # see Model.keeps_stay
    share: float = 1.0


def _sources(transfers: Iterable[Transfer]) -> tuple[int, ...]:
    return tuple(dict.fromkeys(source for transfer in transfers for source in transfer.sources))


@dataclass(frozen=True)
class Seeding:
    """People who start in a state. `amount` is a number of `people`, a `share` of those aimed at, or a `density`.

    They are taken from the first state by `transfers`, each of which has one source. Other species, and densities on a
    map with no people of its own, come from nowhere, and are divided among `targets` by their shares.
    """

    label: str  # its key in [initial]
    targets: tuple[tuple[int, float], ...]
    transfers: tuple[Transfer, ...]
    unit: str
    amount: Expr
    aim: Any
    origin: Origin
    # Whether it is written for the first state, which takes everyone else. Its number is then only checked.
    is_rest: bool = False

    @property
    def sources(self) -> tuple[int, ...]:
        return _sources(self.transfers)

    @property
    def states(self) -> tuple[int, ...]:
        """The compartments that it may fill."""
        return tuple(dict.fromkeys([*(target for target, _ in self.targets), *(t.target for t in self.transfers)]))


@dataclass(frozen=True)
class Move:
    """The people whom an intervention moves each morning: a number, or with `is_share` a share of those aimed at."""

    transfers: tuple[Transfer, ...]
    people: Expr
    is_share: bool
    aim: Any

    @property
    def sources(self) -> tuple[int, ...]:
        return _sources(self.transfers)

    @property
    def targets(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(transfer.target for transfer in self.transfers))


@dataclass(frozen=True)
class Intervention:
    """When and where it is in force, and whom it moves. What it does to parameters is in `Parameters`."""

    name: str
    start: Expr | None
    end: Expr | None
    when: Expr | None
    until: Expr | None
    lasts: Expr | None
    every: Expr | None
    repeat: bool
    local: bool
    places: tuple[int, ...] | None  # None is everywhere
    moves: tuple[Move, ...]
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
    # Whether people are counted by cell, as densities. The only place that `here` can then mean is the whole world.
    by_cell: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def read(cls, table: Table) -> World:
        """Read every key of [world] but `kind`. Note problems on the table, and return a world all the same."""

    @property
    def places(self) -> tuple[str, ...]:
        """The cities or regions, which decide local interventions. Empty where the world is one place."""
        return ()

    def place(self, name: object) -> int:
        """The number of a city or region, or InputError."""
        if not self.places:
            raise InputError(f"it cannot be honoured, as a {self.kind} world has no places.")
        if name not in self.places:
            raise InputError(f'there is no place "{name}".{hint(str(name), self.places)}')
        return self.places.index(str(name))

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
    expander: Expander

    @cached_property
    def row_days(self) -> np.ndarray:
        """The day of each row. The last is the run's end, whatever `every` is."""
        rows = np.round(np.arange(int(np.ceil(self.run.days / self.run.every - 1e-9))) * self.run.every, 10)
        return np.append(rows, self.run.days)

    @property
    def shape(self) -> tuple[int, int]:
        """How many places and age groups are counted apart."""
        return max(len(self.world.places), 1), max(len(self.world.age_bounds) - 1, 1)

    @property
    def is_stochastic(self) -> bool:
        """Whether replicates differ: by the method, or by parameters that are drawn or that walk at random."""
        return self.run.method != "ode" or bool(self.parameters.draws or self.parameters.walks)

    def context(self) -> Context:
        """For reading further tables and expressions, such as [fit] and measures, as the scenario's own were read."""
        return Context([], self.expander.fresh(), self.parameters)

    def values(self, given: Mapping[str, np.ndarray] | None = None) -> Values:
        """Parameter values with no intervention in force. `given` has, for some parameters, a value for each run."""
        bounds = np.array(self.world.age_bounds)
        age = (bounds[:-1] + bounds[1:]) / 2 if bounds.size else None
        columns = {key: np.reshape(value, (-1, 1, 1)) for key, value in (given or {}).items()}
        if PLACE in self.parameters.first:
            columns[PLACE] = self.parameters.first[PLACE]
        return Values(self.parameters, columns, age=age)
