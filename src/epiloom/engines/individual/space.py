"""The contract between the engine for individuals and a space.

The engine owns states, stays, transitions, seeding, moves and counts. A space says who meets whom, how people move,
who is near a point and what a picture holds. A step is `Space.meet`, then the engine's decisions; a day ends with
`Space.move`. Each call serves a whole batch, and `runs` lists those in which it matters.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from epiloom.engines.base import Batch, Extra
from epiloom.engines.threads import in_slices
from epiloom.errors import InputError, Origin
from epiloom.io.states import SavedState
from epiloom.jit.rules import aligned
from epiloom.jit.simd_bytes import BLOCK
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.counts import ALL_PEERS, PEERS, RESIDENT, TOTAL
from epiloom.scenario.disease import Model
from epiloom.scenario.expressions import Expr
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

T = TypeVar("T")

# What a cell holds when it is not a state's index: room for a person, or padding that nobody ever enters.
EMPTY, WALL = 254, 255
# In `People.met`: the count is too large for a byte, or is not whole, and is in `People.exact`.
INEXACT = 255
# Waking a thread is worth it for about this many cells of vector work.
_GRAIN = 200_000
# For each plain way to count, the axes of (run, place, age group, state) that it adds up.
ADDED_UP = {RESIDENT: (2, 3), TOTAL: (1, 2, 3), PEERS: (3,), ALL_PEERS: (1, 3)}


@dataclass(frozen=True)
class Target:
    """The target of a seeding or a move: the people of one place, or those nearest to a `point` in it.

    A `place` of None is the whole world, and `groups` of None is every age group.
    """

    place: int | None = 0
    point: Any = None
    groups: tuple[int, ...] | None = None


def aimed_at(aim: Target | None, shape: tuple[int, ...]) -> np.ndarray:
    """True for the places and age groups of a target, over (place, age group)."""
    chosen = np.ones(shape, bool)
    if aim and aim.place is not None:
        chosen[np.arange(shape[0]) != aim.place] = False
    if aim and aim.groups:
        chosen &= np.isin(np.arange(shape[1]), aim.groups)
    return chosen


@dataclass(frozen=True)
class Option:
    """A world's option that follows parameters, interventions and `t`."""

    key: str
    expr: Expr
    high: float
    origin: Origin

    def __call__(self, values: Values, day: float, people: People) -> np.ndarray:
        """Its value over (run, place)."""
        value = np.empty((people.runs, people.places, 1))
        value[:] = values(self.expr, {"t": day})
        if not (valid := (value >= 0) & (value <= self.high)).all():
            bounds = f"must lie between 0 and {self.high:,.10g}"
            raise InputError(f"[world] {self.key} is {value[~valid][0]:g} on day {day:g}, and {bounds}.", self.origin)
        return value.reshape(people.runs, people.places)


def channels_of(model: Model) -> tuple[str, ...]:
    """The names that people count around them: compartments in the model's order, then sums of them, then N."""
    return tuple(key for key in (*model.states, *model.sums, "N") if key in model.derived(TransitionTable).read)


class People:
    """Everyone in a batch of runs. Each run has `size` cells, and place p has those from `bounds[p]` to the next.

    `cells` is uint8 over (plane, run, cell). Plane 0 is `state`: a compartment's index, EMPTY or WALL. The next planes,
    if any, hold the stay, and `staying` is all of these. If there are several age groups, a last plane holds `ages`.
    To move people or to sort them, move their bytes in every plane.

    `met` is uint8 over (channel × layer, run, cell), and the space fills it. `meets[channel, code]` is 1 if someone
    whose state is `code` counts in that channel.
    """

    def __init__(self, scenario: Scenario, batch: Batch, space: Space, dwell_bytes: int) -> None:
        model, self.batch = scenario.model, batch
        self.runs, self.places, self.groups = batch.runs, len(space.sizes), scenario.shape[1]
        self.bounds = np.cumsum([0, *(-(-size // BLOCK) * BLOCK for size in space.sizes)], dtype=np.int64)
        self.size, self.aged = int(self.bounds[-1]), self.groups > 1
        self.table, self.states, self.first = model.derived(TransitionTable), len(model.states), model.start[0][0]
        self.set_cells(aligned((1 + dwell_bytes + self.aged, self.runs, self.size), np.uint8))
        self.state[:] = WALL
        self.living = np.zeros(256, np.uint8)
        self.living[model.living] = 1
        self.dead = np.array(sorted(model.dead) or [WALL], np.uint8)
        self.channels = model.derived(channels_of)
        self.meets = np.zeros((len(self.channels), 256), np.uint8)
        for row, key in zip(self.meets, self.channels, strict=True):
            row[self.table.members(key)] = 1
        self.met = aligned((len(self.channels) * space.layers, self.runs, self.size), np.uint8)
        # A space that ever writes INEXACT sets this to an array of any numbers, shaped as `met`.
        self.exact: np.ndarray | None = None
        # Over (run, place, age group, column). The columns are the states, the empty cells, then the named transitions.
        # An empty cell has no age, so only the sum of that column has a meaning.
        self.by_age = np.zeros((self.runs, self.places, self.groups, self.states + 1 + len(model.named)), np.int64)
        # Its sum over age groups. Whatever changes `by_age` then calls `add_up`.
        self.counts = self.by_age.sum(axis=2) if self.aged else self.by_age.reshape(self.runs, self.places, -1)
        # Over runs: 0 if nobody has had any chance to change state since the engine last looked.
        self.chances = np.zeros(self.runs, np.int64)
        self._keys: dict[str, np.ndarray] = {}
        self.written = model.stratification.states
        self._written = np.arange(256, dtype=np.uint8)
        self._written[: self.states] = [self.written.index(each.name) for each in model.stratification.compartments]

    def set_cells(self, cells: np.ndarray) -> None:
        self.cells, self.state, self.staying = cells, cells[0], cells[: len(cells) - self.aged]
        self.ages = cells[-1] if self.aged else np.empty((0, 0), np.uint8)

    def groups_of(self, run: Any, cells: Any) -> Any:
        """The age group of the people in some cells."""
        return self.ages[run, cells] if self.aged else 0

    def as_written(self, codes: np.ndarray) -> np.ndarray:
        """For pictures: compartments as the indices of the `written` states, with their levels together."""
        return codes if len(self.written) == self.states else self._written[codes]

    def could_hold(self, cells: np.ndarray) -> bool:
        """Whether an array like `cells` has the same walls, and elsewhere only states, empty cells and age groups."""
        if not 0 < len(cells) - self.aged <= 4 or (self.aged and cells[-1].max() >= self.groups):
            return False
        unknown = (cells[0] >= self.states) & (cells[0] < EMPTY)
        return np.array_equal(cells[0] == WALL, self.state == WALL) and not unknown.any()

    def add_up(self) -> None:
        if self.aged:
            self.by_age.sum(axis=2, out=self.counts)

    def recount(self) -> None:
        """Count each state and the empty cells afresh."""
        for run, place in np.ndindex(self.runs, self.places):
            cells = slice(self.bounds[place], self.bounds[place + 1])
            codes = self.state[run, cells] + 256 * np.asarray(self.groups_of(run, cells), np.uint16)
            found = np.bincount(codes, minlength=256 * self.groups).reshape(self.groups, 256)
            self.by_age[run, place, :, : self.states + 1] = found[:, [*range(self.states), EMPTY]]
        self.add_up()

    def counted(self, names: Collection[str]) -> dict[str, np.ndarray]:
        """The plain counts among some names of the transition table, over (run, place or 1, age group or 1)."""
        found = {}
        for key in self.table.counts.keys() & names:
            if axes := ADDED_UP.get(self.table.counts[key][0]):
                found[key] = self.by_age[..., self.table.members(key)].sum(axes, float, keepdims=True)[..., 0]
        return found

    def keys(self, purpose: str) -> np.ndarray:
        """A uint64 key for each run. Branch it by the day, then by the cell."""
        if purpose not in self._keys:
            self._keys[purpose] = self.batch.keys(purpose)
        return self._keys[purpose]

    def share_out(self, work: Callable[[int, int], T], count: int, cells: float) -> list[T]:
        """`threads.in_slices`, on as many threads as a job that costs like `cells` bytes of vector work is worth."""
        threads = min(self.batch.threads, int(cells // _GRAIN))
        return in_slices(work, count, threads) if threads > 1 else [work(0, count)]


class Space(ABC):
    """Where the people of one batch are. `runs` is always an increasing int64 array of indices into the batch."""

    # How many cells each place needs.
    sizes: Sequence[int]
    # Counts up to this are looked up in tables. Larger ones are worked out person by person, at some 30 times the cost.
    most: int = 254
    # Whether no count can be above `most`.
    bounded: bool = False
    # With several layers, a channel's count is the sum of its layers' counts times `weights`.
    layers: int = 1
    # Whether `crowd` changes with the day alone.
    crowd_follows_time: bool = False
    # Whether people may go from place to place, so that counts by place change even when nobody changes state.
    travels: bool = False
    # Whether everyone meets the same people, with the same weights, for the whole run.
    still: bool = False
    # Whether people who are seeded at a point are to be drawn from anywhere, and put there by `gather`.
    gathers: bool = False

    def populate(self, people: People) -> None:
        """Put everyone in `people.first`, and count them and any empty cells. Ages, levels and seeding come next."""
        for place, size in enumerate(self.sizes):
            people.state[:, people.bounds[place] : people.bounds[place] + size] = people.first
            people.by_age[:, place, 0, people.first] = size
        people.add_up()

    @abstractmethod
    def crowd(self, values: Values, day: float) -> Any:
        """A typical value of N, for the default step: a number, or an array that broadcasts against (run, place, 1)."""

    @abstractmethod
    def meet(self, people: People, runs: np.ndarray, day: float, values: Values) -> None:
        """Bring `people.met` up to date. The engine never writes it, and reads it only for those who could change.

        It is not called if the model has no channel. `changes.find_changes` tells who has changed since last time.
        """

    def weights(self, people: People, day: float, values: Values) -> np.ndarray | None:
        """The weight of each layer, over (run, place, layer), or None for 1. The same object while nothing changes."""
        return None

    def move(self, people: People, runs: np.ndarray, day: int, values: Values) -> None:  # noqa: B027
        """The day's movement. The dead stay put, and the counts of `people` stay true."""

    def near(self, people: People, run: int, aim: Target, count: int) -> np.ndarray:
        """The `count` cells nearest to `aim.point`, nearest first, whatever they hold. Fewer if there are no more."""
        raise NotImplementedError

    def gather(self, run: int, cells: np.ndarray, point: Any) -> None:
        """Put some people on a point, before the run starts."""
        raise NotImplementedError

    def snapshot(self) -> dict[str, np.ndarray]:
        """What the space knows that the scenario and the states do not tell, such as positions. They are not copies."""
        return {}

    def restore(self, saved: SavedState) -> None:
        for name, array in self.snapshot().items():
            saved.fill(name, array, signed=True)

    @abstractmethod
    def frame(self, people: People) -> dict[str, np.ndarray]:
        """A picture of run 0, as for `Engine.frame`."""

    @abstractmethod
    def extras(self, frames: Mapping[str, np.ndarray]) -> dict[str, Extra]:
        """The variables of the result that hold those pictures."""
