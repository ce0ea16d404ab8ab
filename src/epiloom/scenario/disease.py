"""The disease of a resolved scenario: its compartments, and the transitions between them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from epiloom.errors import Origin
from epiloom.scenario.counts import counts_of
from epiloom.scenario.expressions import Expr, call, fold, untagged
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
