"""The counts on the model's calendar, and which of them a fit may use."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epiloom.engines.memory import require_memory
from epiloom.errors import InputError, Origin
from epiloom.inference.plan import Plan, Series
from epiloom.io.tables.counts import Counts, moment, oddities, read_counts
from epiloom.scenario.settings import MAX_DAYS
from epiloom.scenario.types import Scenario
from epiloom.views.words import say

_PARTS_OF_A_DAY = (1, 2, 4, 5, 8, 10, 20, 24, 100)


@dataclass(frozen=True)
class Observations:
    start: dt.date | None
    every: float  # days between the model's rows, so that each row of data falls on one
    days: np.ndarray
    since: np.ndarray  # the day of the previous row of data
    values: np.ndarray  # over (series, row)
    fitted: np.ndarray  # whether each value is fitted
    held_out: np.ndarray  # whether it is kept to score the forecast
    until: float  # the last day that is fitted
    warnings: list[str]

    @property
    def span(self) -> float:
        """The usual number of days between rows."""
        spans, times = np.unique(np.round(self.days - self.since, 6), return_counts=True)
        return float(spans[times.argmax()])


def read_observations(scenario: Scenario, plan: Plan) -> Observations:
    counts = read_counts(plan.data, plan.selection, [series.name for series in plan.series])
    notes, origin, start = list(counts.warnings), Origin(counts.file), scenario.run.start
    if counts.dated and start is None:
        gap = counts.times[1] - counts.times[0] if len(counts.times) > 1 else 1
        start = (counts.times[0] - gap).item()
        notes.append(say("[run] has no start, so day 0 is taken to be {date}, one row before the data.", date=start))
    days = (counts.times - np.datetime64(start)).astype(float) if counts.dated else counts.times
    since = np.concatenate([2 * days[:1] - days[1:2] if len(days) > 1 else days - 1, days[:-1]])
    if days[-1] <= 0 or days[-1] > MAX_DAYS:
        raise InputError(
            f"goes from {moment(counts.times[0])} to {moment(counts.times[-1])}, out of reach of a run that starts on "
            f"{start if counts.dated else 'day 0'}. Check [run] start.",
            origin,
        )
    if days[0] < 0:
        notes.append(say("Rows before the start of the run are left out: {count}.", count=int((days < 0).sum())))
    if days[0] > scenario.run.days:
        notes.append(say("The data begin on day {day}, after the run's last day. Check [run] start.", day=int(days[0])))
    values = np.array([_usable(series, counts, notes) for series in plan.series])
    usable = np.array([_possible(series, row, days, notes) for series, row in zip(plan.series, values, strict=True)])
    limit = _last_fitted(plan, counts, start)
    fitted = usable & (days <= limit)
    for series, row in zip(plan.series, fitted, strict=True):
        if not row.any():
            before = " up to `until`" if plan.until is not None else ""
            raise InputError(f'column "{series.name}" has no count to fit, from the start of the run{before}.', origin)
    if fitted.sum() <= len(plan.free):
        raise InputError(
            f"[fit] has {len(plan.free)} free parameters, and only {fitted.sum()} counts to fit them to. Free fewer.",
            plan.origin,
        )
    kept, every = days >= 0, _row_step(days, origin)
    _require_room(plan, max(days[-1], scenario.run.days) / every, (days[kept] <= limit).sum())
    return Observations(
        start,
        every,
        days[kept],
        since[kept],
        values[:, kept],
        fitted[:, kept],
        (usable & ~fitted)[:, kept],
        float(days[fitted.any(axis=0)].max()),
        [f"{Path(counts.file).name}: {note}" for note in notes],
    )


def _require_room(plan: Plan, rows: float, fitted: int) -> None:
    batch = plan.simulations / 5 if plan.method == "simulation" else (plan.starts or 96) * (len(plan.free) + 1)
    size = 32.0 * len(plan.series) * max(400 * rows, batch * fitted)
    what = f"[fit] {len(plan.series)} series over {rows:,.0f} rows"
    require_memory(size, what, "Shorten the run, or ask for fewer `starts` or `simulations`.", plan.origin)


def _usable(series: Series, counts: Counts, notes: list[str]) -> np.ndarray:
    values = counts.columns[series.name]
    notes += oddities(series.name, counts.times, values, series.cumulative or (False if series.incidence else None))
    steps = np.diff(values[~np.isnan(values)])
    if series.incidence and len(steps) >= 20 and (steps >= 0).all() and 2 * steps[-5:].mean() < steps.max():
        notes.append(
            say(
                '"{name}" never falls, as if it were a running total, but is fitted as new cases. '
                "For a total, observe cumulative(...).",
                name=series.name,
            )
        )
    return np.diff(values, prepend=np.nan) if series.increments else values


def _possible(series: Series, values: np.ndarray, days: np.ndarray, notes: list[str]) -> np.ndarray:
    """Which values the model could have made."""
    new_cases = series.incidence or series.increments
    usable = ~np.isnan(values) & (days >= 0)
    if (negative := usable & (values < 0)).any() and (new_cases or series.noise != "normal"):
        notes.append(
            say('Negative counts of "{name}" are left out: {count}.', name=series.name, count=int(negative.sum()))
        )
        usable &= ~negative
    if (new_cases or (series.cumulative and series.noise != "normal")) and (usable & (days == 0)).any():
        if values[days == 0][0] > 0:
            notes.append(
                say(
                    '"{name}" is left out on day 0, when the model has had no time to count. Start the run earlier.',
                    name=series.name,
                )
            )
        usable &= days > 0
    return usable


def _last_fitted(plan: Plan, counts: Counts, start: dt.date | None) -> float:
    if not isinstance(plan.until, dt.date):
        return np.inf if plan.until is None else plan.until
    if start is None:
        raise InputError(f"[fit] until is a date, but {counts.file} has day numbers. Give one.", plan.origin)
    return (plan.until - start).days


def _row_step(days: np.ndarray, origin: Origin) -> float:
    for parts in _PARTS_OF_A_DAY:
        if np.abs(days * parts - np.round(days * parts)).max() < 1e-3:
            return 1 / parts
    raise InputError("has day numbers that are neither whole hours nor hundredths of a day. Round them.", origin)
