"""The contract between the driver, which keeps the calendar, and an engine, which moves people."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move


def _unwatched(day: float) -> None:
    pass


@dataclass(frozen=True)
class Batch:
    """Runs of one scenario that go side by side: replicates, points of a sweep, or both.

    The result of a run depends on its values, the seed and its replicate alone: never on its neighbours in the batch,
    nor on the number of threads.
    """

    replicates: np.ndarray  # the replicate of each run, which keys its random streams
    values: Values  # with no intervention in force
    seed: int
    threads: int = 1
    # Whether to keep pictures, of the batch's first run. If not, `Engine.keep_frame` is never called.
    pictures: bool = False
    # An engine whose `advance` may take a second calls this with the day reached. It may raise, to cancel the run.
    reached: Callable[[float], None] = _unwatched

    @property
    def runs(self) -> int:
        return len(self.replicates)


@dataclass(frozen=True)
class Extra:
    """A further variable of the result. Its name starts with "world_", or is reserved in `scenario.names`.

    If its first dimension is "replicate" it has an entry for each run. Otherwise that of the first batch is kept.
    A dimension "frame" has an entry for each call of `keep_frame`. A variable named as its dimension is a coordinate.
    """

    dims: tuple[str, ...]
    data: Any
    attrs: Mapping[str, Any] = field(default_factory=dict)


class Engine(ABC):
    """The people of a batch of runs, from day 0.

    Arrays of counts are over (state, run, place, age group), with one place or group where the world has none.
    """

    # Whether people come in whole numbers. Counts are then int64, and else float64.
    whole: bool = False
    # The most stops that one call of `advance` should get, so that it ends within a fraction of a second.
    stride: int = 1

    @abstractmethod
    def counts(self) -> np.ndarray:
        """The counts now. The driver does not keep the array."""

    @abstractmethod
    def advance(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        """Go on to each of the days in `stops`, under `values`: the same object for as long as nothing changes.

        `out` is a view, full of zeros, over (column, run, stop, place, age group). Its columns are the states, then
        how many took each named transition since the stop before. Results must not depend on how stops are grouped
        into calls. Those of a stochastic engine must not depend on which whole days are stops either.
        """

    @abstractmethod
    def move(self, move: Move, people: np.ndarray, day: int, number: int) -> None:
        """Make a morning's move: that many, or all that are left.

        `people` is over (run, 1) for a number taken from the whole world, or over (run, place) for a local move.
        It is finite and not negative, and whole engines round it. `number` tells the moves of a scenario apart.
        """

    def keep_frame(self) -> None:  # noqa: B027
        """Keep a picture of the first run as it is now, at screen size."""

    def extras(self) -> dict[str, Extra]:
        """What the result holds beside its columns. Called once, at the end."""
        return {}


def steps_in(span: float, step: float) -> int:
    """The fewest equal steps, none longer than `step`, that cover a span."""
    return max(math.ceil(span / step - 1e-9), 1)
