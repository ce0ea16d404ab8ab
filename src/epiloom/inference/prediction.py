"""What the model says the data should be, for many parameter values at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.inference.observations import Observations
from epiloom.inference.plan import Free, Plan, Series
from epiloom.scenario.expressions import Expr, name, substitute, untagged
from epiloom.scenario.types import Scenario
from epiloom.simulation import Record, load
from epiloom.studies.execution import Runner
from epiloom.studies.tasks import Outcome, reshaping


class Box:
    """The free parameters as points of the unit cube: on a log scale where both bounds are above 0."""

    def __init__(self, free: Sequence[Free]) -> None:
        self.bounds = np.array([[one.low for one in free], [one.high for one in free]])
        self.logged = self.bounds[0] > 0
        self.low, self.high = self._scaled(self.bounds)

    def __len__(self) -> int:
        return len(self.low)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logged, np.log(np.where(self.logged, values, 1)), values)

    def values(self, points: np.ndarray) -> np.ndarray:
        scaled = self.low + points * (self.high - self.low)
        values = np.where(self.logged, np.exp(np.where(self.logged, scaled, 0)), scaled)
        return np.where(points <= 0, self.bounds[0], np.where(points >= 1, self.bounds[1], values))

    def points(self, values: np.ndarray) -> np.ndarray:
        return (self._scaled(np.clip(values, *self.bounds)) - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Observer:
    """Turns a batch's columns into expected counts, over (run, series, row of data). It runs where the batch did."""

    series: tuple[tuple[Series, Expr], ...]
    rows: np.ndarray
    previous: np.ndarray

    def __call__(self, scenario: Scenario, given: Mapping[str, np.ndarray], record: Record) -> dict[str, np.ndarray]:
        values = scenario.values(given)
        expected = np.empty((len(record.replicates), len(self.series), len(self.rows)))
        for at, (series, expr) in enumerate(self.series):
            now, before = (
                values(expr, self._columns(scenario, record, series, expr, rows)) if needed else 0.0
                for rows, needed in ((self.rows, True), (self.previous, series.increments))
            )
            expected[:, at : at + 1] = now - before
        kept: dict[str, np.ndarray] = {"expected": expected}
        for at, rule in enumerate(scenario.interventions):
            kept[f"in force {at}"] = record.columns[rule.name][:, self.rows] > 0
        return kept

    def _columns(self, scenario: Scenario, record: Record, series: Series, expr: Expr, rows: np.ndarray) -> dict:
        model = scenario.model

        def column(key: str, whole: bool) -> np.ndarray:
            if key == "N":
                return np.sum([column(model.states[state], whole) for state in model.living], axis=0)
            part, at = (record.by_place, series.place) if series.group is None else (record.by_age, series.group)
            return record.columns[key] if whole or at is None or key not in part else part[key][..., at]

        names: dict[str, Any] = {"t": record.days[rows]}
        for key in expr.names:
            tag, plain = untagged(key)
            if plain == "N" or plain in record.columns:
                counts = column(plain, tag == "total")
                counts = np.cumsum(counts, axis=1) if tag == "cumulative" or key in model.named else counts
                counts = counts[:, rows] - (counts[:, self.previous] if key in model.named else 0.0)
                names[key] = counts[:, None]
        return names


class Predictor:
    """Runs a scenario up to the last of some days. Points are rows of an array, in the unit cube of `box`."""

    def __init__(self, scenario: Scenario, plan: Plan, seen: Observations, runner: Runner, seed: int) -> None:
        self.box, self.runner, self.seed, self.every = Box(plan.free), runner, seed, seen.every
        self.runs = self.failed = 0
        self.failure = ""
        self.progress: Callable[[float], None] | None = None
        overrides: dict[str, Any] = {"run.every": seen.every} if seen.every != scenario.run.every else {}
        if seen.start != scenario.run.start:
            overrides["run.start"] = seen.start
        self.names = [
            _as_parameter(one, at, _written(scenario, one.key, middle), overrides)
            for at, (one, middle) in enumerate(zip(plan.free, self.box.values(np.array(0.5)).tolist(), strict=True))
        ]
        outputs: dict[str, str] = {}
        exprs = [through_outputs(series.expr, scenario, outputs) for series in plan.series]
        self.scenario = load(scenario, overrides | {f"outputs.{key}": value for key, value in outputs.items()})
        self.series = tuple(zip(plan.series, map(self.scenario.parameters.bind, exprs), strict=True))
        self.details = any(series.place is not None or series.group is not None for series in plan.series)
        self.aim(seen.days[seen.days <= seen.until], seen.since[seen.days <= seen.until])

    def aim(self, days: np.ndarray, since: np.ndarray) -> None:
        rows, previous = (np.maximum(np.round(day / self.every), 0).astype(np.intp) for day in (days, since))
        self.observer = Observer(self.series, rows, previous)
        if (last := max(int(rows[-1]), 1) * self.every) != self.scenario.run.days:
            self.scenario = load(self.scenario, {"run.days": last})

    @property
    def written(self) -> np.ndarray:
        """The point of the scenario's own values."""
        values = self.scenario.values()
        return self.box.points(np.array([float(values(name(key))) for key in self.names]))

    @property
    def side_by_side(self) -> bool:
        """Whether many runs cost little more than one."""
        scenario, parameters = self.scenario, self.scenario.parameters
        times = (part for rule in scenario.interventions for part in (rule.start, rule.end, rule.lasts) if part)
        timing = {key for part in times for key in parameters.used_by(part)}
        apart = reshaping(scenario, dict.fromkeys(self.names, np.zeros(1))) or timing & parameters.dependents(
            self.names
        )
        return not apart and scenario.world.batch_size(scenario) >= 64

    def outcome(self, points: np.ndarray, replicates: Any = 0) -> Outcome:
        given = dict(zip(self.names, np.ascontiguousarray(self.box.values(points).T), strict=True))
        outcome = self.runner.run(
            self.scenario, given, replicates, seed=self.seed, keep=self.observer, details=self.details,
            progress=self.progress, whole=True,
        )  # fmt: skip
        if not self.runs:
            outcome.require_some()
        self.runs, self.failed = self.runs + len(points), self.failed + len(outcome.failures)
        self.failure = self.failure or next(iter(outcome.failures.values()), "")
        return outcome

    def __call__(self, points: np.ndarray, replicates: Any = 0) -> np.ndarray:
        """Expected counts over (point, series, row). They are NaN where the model refuses the values."""
        kept = self.outcome(points, replicates).values if len(points) else {}
        return kept.get("expected", np.full((len(points), len(self.series), len(self.observer.rows)), np.nan))


def _written(scenario: Scenario, key: str, otherwise: float) -> float:
    """The plain number that a scenario has under a key such as initial.I, which is known to be sound."""
    value: Any = scenario.resolved
    for step in key.split("."):
        value = value.get(step) if isinstance(value, Mapping) else None
    return value if isinstance(value, int | float) else otherwise


def _as_parameter(free: Free, at: int, value: float, overrides: dict[str, Any]) -> str:
    """A key such as initial.I is given a parameter of its own, so that its values go side by side too."""
    if "." not in free.key:
        return free.key
    overrides |= {f"parameters._free_{at}": value, free.key: f"_free_{at}"}
    return f"_free_{at}"


def through_outputs(expr: Expr, scenario: Scenario, outputs: dict[str, str]) -> Expr:
    """A parameter that an intervention changes is read from an output, which has its value on each day."""
    changing = sorted(expr.names & scenario.parameters.changing)
    outputs |= {f"_in_force_{key}": key for key in changing}
    return substitute(expr, {key: name(f"_in_force_{key}") for key in changing})
