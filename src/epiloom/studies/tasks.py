"""A share of a study's runs, ready to be done on any thread or machine, and what comes back from it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiloom.errors import InputError
from epiloom.scenario.layers import parse_override
from epiloom.scenario.types import Scenario
from epiloom.simulation import Progress, Record, load, reshaping, simulate

Given = Mapping[str, np.ndarray]
# What to keep of a batch, as arrays over (run, ...). It is called where the batch ran, so it must pickle.
Keep = Callable[[Scenario, Given, Record], Mapping[str, np.ndarray]]


def daily_rows(scenario: Scenario, given: Given, record: Record) -> Mapping[str, np.ndarray]:
    return record.columns


@dataclass
class Outcome:
    """What was kept of each run. A run that failed has NaN, and its reason in `failures` under its flat index."""

    runs: int
    values: dict[str, np.ndarray] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)

    def put(self, runs: np.ndarray, part: Outcome) -> None:
        """Take in the outcome of some of the runs, listed in rising order."""
        self.failures |= {int(runs[run]): reason for run, reason in part.failures.items()}
        for name, data in part.values.items():
            whole = self.values.get(name)
            if len(runs) == self.runs:
                self.values[name] = data
                continue
            if whole is None:
                whole = np.zeros((self.runs, *data.shape[1:]), data.dtype)
            if whole.shape[1:] != data.shape[1:]:
                raise InputError("These runs do not have the same rows, so only measures can be kept of them.")
            self.values[name] = whole = whole.astype(np.result_type(whole, data), copy=False)
            whole[runs] = data

    def finish(self, shape: tuple[int, ...]) -> Outcome:
        self.failures = dict(sorted(self.failures.items()))
        for name, data in self.values.items():
            if self.failures:
                data = data.astype(np.float64, copy=not data.flags.writeable)
                data[list(self.failures)] = np.nan
            self.values[name] = data.reshape(*shape, *data.shape[1:])
        return self

    def require_some(self) -> Outcome:
        """Failures are borne as long as one run is left."""
        if len(self.failures) == self.runs:
            raise InputError(next(iter(self.failures.values())))
        return self


@dataclass(frozen=True)
class Part:
    """Runs that differ only in values that are data. `runs` says where they lie in their task."""

    runs: np.ndarray
    given: Given
    replicates: np.ndarray

    def only(self, chosen: Any) -> Part:
        given = {name: values[chosen] for name, values in self.given.items()}
        return Part(self.runs[chosen], given, self.replicates[chosen])


@dataclass(frozen=True)
class Task:
    """Each part goes with a resolved scenario, which travels apart since many tasks share it."""

    runs: int
    parts: list[Part]
    refused: dict[int, str]  # the runs whose scenario could not be resolved
    seed: int
    keep: Keep
    details: bool


def unpacked(value: Any) -> Any:
    """A list or a table is carried as its text, since an axis holds plain values."""
    return parse_override(f"_={value}")[1] if isinstance(value, str) and value.startswith(("[", "{")) else value


class Variants:
    """The scenario under each value of the names that reshape it. They are resolved here, where the files are."""

    def __init__(self, scenario: Scenario, given: Given) -> None:
        self.scenario, self.names = scenario, reshaping(scenario, given)
        self._last: tuple[dict[str, Any], Scenario] = ({}, scenario)

    def _resolved(self, overrides: dict[str, Any]) -> Scenario:
        if overrides != self._last[0]:
            self._last = overrides, load(self.scenario, {key: unpacked(v) for key, v in overrides.items()})
        return self._last[1]

    def split(self, whole: Part, refused: dict[int, str]) -> Iterator[tuple[Scenario, Part]]:
        if not self.names:
            yield self.scenario, whole
            return
        groups: dict[tuple[Any, ...], list[int]] = {}
        for run, label in enumerate(zip(*(whole.given[name].tolist() for name in self.names), strict=True)):
            groups.setdefault(label, []).append(run)
        data = {name: values for name, values in whole.given.items() if name not in self.names}
        for label, members in groups.items():
            part = Part(whole.runs, data, whole.replicates).only(members)
            yield from self._resolving(dict(zip(self.names, label, strict=True)), part, refused)

    def _resolving(self, shape: dict[str, Any], part: Part, refused: dict[int, str]) -> Iterator[tuple[Scenario, Part]]:
        try:
            yield self._resolved(shape), part
        except InputError as error:
            if not part.given:
                refused |= dict.fromkeys(part.runs.tolist(), str(error).replace("--set ", "--vary "))
            # The fault may lie in a written value that these runs replace, such as more seeds than a small world holds.
            for run in range(len(part.runs)) if part.given else ():
                point = {name: values[run].item() for name, values in part.given.items()}
                yield from self._resolving(shape | point, Part(part.runs, {}, part.replicates).only([run]), refused)


def perform(
    task: Task, scenarios: list[Scenario], threads: int = 1, progress: Progress | None = None
) -> tuple[Outcome, float]:
    """The outcome, and the seconds that it took. A batch that fails is halved until the runs at fault stand alone."""
    start, outcome, done = time.perf_counter(), Outcome(task.runs, failures=dict(task.refused)), 0
    pending = list(zip(scenarios, task.parts, strict=True))[::-1]
    while pending:
        scenario, part = pending.pop()
        count = len(part.runs)

        def reached(share: float, done: int = done, count: int = count) -> None:
            if progress:
                progress((done + share * count) / task.runs)

        try:
            record = simulate(
                scenario, part.given, part.replicates, seed=task.seed, threads=threads, details=task.details,
                progress=reached,
            )  # fmt: skip
            kept = Outcome(count, dict(task.keep(scenario, part.given, record)))
        except InputError as error:
            if count > 1:
                pending += [(scenario, part.only(half)) for half in (np.s_[count // 2 :], np.s_[: count // 2])]
                continue
            kept = Outcome(1, failures={0: str(error)})
            reached(1.0)
        outcome.put(part.runs, kept)
        done += count
    return outcome, time.perf_counter() - start
