"""Doing a study's runs, on this machine's cores or on a Dask cluster.

A run depends on its values, the seed and its replicate alone. So how runs are cut into tasks, and who does which,
changes no result.
"""

from __future__ import annotations

import math
import os
import queue
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epiloom.engines.threads import available_cores
from epiloom.errors import InputError
from epiloom.scenario.types import Scenario
from epiloom.simulation import Progress, seed_of
from epiloom.simulation.columns import roles
from epiloom.studies.checkpoint import Checkpoint
from epiloom.studies.cluster import Cluster
from epiloom.studies.tasks import Keep, Outcome, Part, Task, Variants, daily_rows, perform

MAX_RUNS = 10_000_000
MAX_DAYS_OF_WORK = 30
# A task grows until it lasts this many seconds or its rows take this many bytes. The first bounds what an
# interruption loses, and the second keeps memory flat.
_TASK_SECONDS, _TASK_BYTES = 3.0, 2**24
# The runs of the first task: enough to fill the vector lanes where runs are light, and else a few.
_FIRST_TASK, _FIRST_IF_HEAVY = 64, 8


def require_runs(runs: int, what: str, remedy: str) -> None:
    """`what` starts the message, as in "A grid of 1,000 × 1,000 points"."""
    if runs > MAX_RUNS:
        raise InputError(f"{what} makes {runs:,} runs, above the limit of {MAX_RUNS:,}. {remedy}")


def row_bytes(scenario: Scenario, details: bool = False) -> int:
    """The size of one run's rows."""
    parts = 1 + details * sum(count for count in scenario.shape if count > 1)
    return 8 * len(roles(scenario)) * len(scenario.row_days) * parts


def is_light(scenario: Scenario) -> bool:
    """Whether a run costs so little that thousands are a short wait."""
    return scenario.run.method in ("ode", "binomial") and scenario.world.batch_size(scenario) >= _FIRST_TASK


def stage(progress: Progress | None, start: float, end: float) -> Progress | None:
    """The callback for a stage that takes the whole from one share to another."""
    return None if progress is None else lambda share: progress(start + (end - start) * share)


class _Cores:
    """This machine, with a task on each core. Kernels release the interpreter's lock."""

    def __init__(self, threads: int) -> None:
        self.slots, self.cancelled = threads, False
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="epiloom-study")

    def submit(self, task: Task, scenarios: list[Scenario], threads: int, flight: _Flight) -> Any:
        def reached(share: float) -> None:
            flight.share = share
            if self.cancelled:
                raise CancelledError

        return self._pool.submit(perform, task, scenarios, threads, reached)

    def close(self) -> None:
        self.cancelled = True
        self._pool.shutdown(cancel_futures=True)


@dataclass
class _Flight:
    """A task that is being done."""

    runs: np.ndarray
    seconds: float  # spent on resolving its scenarios
    share: float = 0.0


class Runner:
    """Use it in a `with` block, for as many calls of `run` as a study needs.

    `scheduler` is the address of a Dask scheduler, or a `distributed.Client`.
    """

    def __init__(self, threads: int | None = None, scheduler: Any = None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"The number of threads must be at least 1, not {threads}.")
        if threads is not None and scheduler is not None:
            raise InputError("--threads bounds this machine's cores. On a cluster, give --nthreads to `dask worker`.")
        self.threads = threads or available_cores()
        self._cluster = None if scheduler is None else Cluster(scheduler)
        self._checkpoint: Checkpoint | None = None
        self._calls = 0
        self._pace: tuple[Scenario | None, int] = (None, 1)

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, *error: object) -> None:
        if self._cluster:
            self._cluster.close()

    def begin(
        self, scenarios: Sequence[Scenario], question: Mapping[str, Any], checkpoint: str | os.PathLike[str] | None
    ) -> int:
        """The study's seed. With a `checkpoint`, runs are written there as they end, and those it holds are not redone.

        `question` is all else that decides which runs are asked for, and the calls of `run` must follow from it.
        """
        seeded = [scenario for scenario in scenarios if scenario.run.seed is not None]
        seed = seed_of((seeded or sorted(scenarios, key=lambda scenario: scenario.run.method == "ode"))[0])
        if checkpoint is None:
            return seed
        self._checkpoint = Checkpoint(Path(checkpoint), scenarios, question, seed)
        return self._checkpoint.seed

    def run(
        self,
        scenario: Scenario,
        given: Mapping[str, Any] | None = None,
        replicates: Any = 0,
        *,
        seed: int,
        keep: Keep = daily_rows,
        details: bool = False,
        progress: Progress | None = None,
        whole: bool = False,
    ) -> Outcome:
        """Like `simulate`, but a run that fails loses none of the others.

        The arrays of `given` and `replicates` broadcast to any shape, and each array that `keep` makes comes back over
        (*shape, ...). By default those are the columns, over rows. `whole` says that `keep` holds on to the rows.
        """
        replicates, *spread = np.broadcast_arrays(*map(np.atleast_1d, (replicates, *(given or {}).values())))
        arrays = dict(zip(given or {}, spread, strict=True))
        job = _Job(Variants(scenario, arrays), arrays, replicates, seed, keep, details)
        outcome, left = Outcome(replicates.size), np.ones(replicates.size, bool)
        self._calls += 1
        if self._checkpoint:
            for runs, part in self._checkpoint.saved(self._calls):
                outcome.put(runs, part)
                left[runs] = False
        batch = scenario.world.batch_size(scenario)
        most = max(_TASK_BYTES // row_bytes(scenario, details), 1)
        at_once = batch if whole or keep is daily_rows else min(batch, most)
        if outcome.runs <= at_once and not (self._cluster or self._checkpoint or job.variants.names):
            # One batch, which its engine spreads over the cores: its rows are then copied nowhere.
            outcome = perform(*job.task(np.arange(outcome.runs)), self.threads, progress)[0]
        elif left.any():
            if self._pace[0] is not scenario:
                first = _FIRST_TASK if is_light(scenario) else _FIRST_IF_HEAVY
                self._pace = scenario, 1 if job.variants.names else min(batch, most, first)
            for runs, part in self._stream(job, np.flatnonzero(left), most, progress):
                outcome.put(runs, part)
                if self._checkpoint and part.values:
                    self._checkpoint.add(self._calls, runs, part)
        return outcome.finish(replicates.shape)

    def _stream(
        self, job: _Job, left: np.ndarray, most: int, progress: Progress | None
    ) -> Iterator[tuple[np.ndarray, Outcome]]:
        pool = self._cluster or _Cores(self.threads)
        flights: dict[Any, _Flight] = {}
        landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        total, count, paces = job.replicates.size, len(left), []
        done = total - count

        def launch(runs: np.ndarray) -> None:
            start = time.perf_counter()
            task, scenarios = job.task(runs)
            flight = _Flight(runs, time.perf_counter() - start)
            future = pool.submit(task, scenarios, max(self.threads // count, 1), flight)
            flights[future] = flight
            future.add_done_callback(landed.put)

        try:
            while len(left) or flights:
                # A cluster has a task waiting behind each one that runs, to hide the journey.
                while len(left) and len(flights) < pool.slots * (2 if self._cluster else 1):
                    # The last tasks are shorter, so that all workers end together.
                    even = max(math.ceil(len(left) / pool.slots), min(math.ceil(count / pool.slots), _FIRST_TASK))
                    size = min(self._pace[1], most, even)
                    launch(left[:size])
                    left = left[size:]
                if progress:
                    progress((done + sum(flight.share * len(flight.runs) for flight in flights.values())) / total)
                try:
                    future = landed.get(timeout=0.2)
                except queue.Empty:
                    if self._cluster:
                        self._cluster.watch()
                    continue
                flight = flights.pop(future)
                runs = flight.runs
                answer = self._cluster.result(future) if self._cluster else future.result()
                if answer is None and len(runs) > 1:
                    for half in np.array_split(runs, 2):
                        launch(half)
                    continue
                part, seconds = answer or (Outcome(1, failures={0: "Every worker that tried this run died."}), 0.0)
                done, seconds = done + len(runs), seconds + flight.seconds
                fitting = int(len(runs) * min(_TASK_SECONDS / max(seconds, 1e-9), 4))
                self._pace = self._pace[0], max(self._pace[1], fitting)
                yield runs, part
                # The first tasks wait for the compiler, so the pace is that of the best among several rounds.
                paces.append(seconds / len(runs))
                if len(paces) == 3 * pool.slots:
                    _require_time(total, min(paces) * (total - done) / pool.slots)
            if progress:
                progress(1.0)
        finally:
            if isinstance(pool, _Cores):
                pool.close()
            else:
                pool.cancel(list(flights))


def _require_time(runs: int, seconds: float) -> None:
    if seconds > MAX_DAYS_OF_WORK * 86400:
        raise InputError(
            f"These {runs:,} runs would take about {seconds / 86400:,.0f} days, above the limit of {MAX_DAYS_OF_WORK}. "
            "Ask for fewer, make the world smaller, or use more workers with --scheduler."
        )


@dataclass(frozen=True)
class _Job:
    variants: Variants
    given: Mapping[str, np.ndarray]
    replicates: np.ndarray
    seed: int
    keep: Keep
    details: bool

    def task(self, runs: np.ndarray) -> tuple[Task, list[Scenario]]:
        given = {name: values.flat[runs] for name, values in self.given.items()}
        refused: dict[int, str] = {}
        pairs = list(self.variants.split(Part(np.arange(len(runs)), given, self.replicates.flat[runs]), refused))
        task = Task(len(runs), [part for _, part in pairs], refused, self.seed, self.keep, self.details)
        return task, [scenario for scenario, _ in pairs]
