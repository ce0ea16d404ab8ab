"""The length of a time step: for tau-leaping and individuals, and for the cohorts of the equations.

A step of h days lengthens every stay by h / 2 on average, and R0 in proportion. The default step keeps that bias, and
the others that it causes, under about 1%. It follows the rates in force, so it is reviewed each morning.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from epiloom.errors import warn
from epiloom.io.states import SavedState
from epiloom.model.dwell_times import TimedExit, in_each_regime, largest_by_run
from epiloom.model.timetable import later_that_day, moments_within_days
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.counts import MET
from epiloom.scenario.disease import Model
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

# Few choices, so that near values of a parameter take the same steps, and so have common random numbers.
_STEPS_A_DAY = np.array([1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 50, 64, 80, 100, 128, 160, 200, 300, 500, 1000])
# The steps in a mean stay, in the time that contagion takes, and in a day during which a rate changes by a fifth.
_IN_A_STAY, _IN_A_CONTAGION, _IN_A_CHANGING_DAY = 1 / 0.0199, 10, 8
# Rates are tried at these dwell times and hours. The last three axes are always (run, place, age group).
_DWELL_TIMES = np.concatenate([[0.0], np.geomspace(1e-3, 1e3, 100)]).reshape(-1, 1, 1, 1, 1)
_HOURS = np.linspace(0, 1 - 1e-9, 5).reshape(-1, 1, 1, 1)
# For the equations: the step of a fixed-step solver, and the longest of `auto` if a rate reads t and may be a pulse.
FIXED_STEP, STEP_UNDER_A_CLOCK = 0.1, 0.5


def steps_in(span: float, step: float) -> int:
    """The fewest equal steps, none longer than `step`, that cover a span."""
    return max(math.ceil(span / step - 1e-9), 1)


@dataclass(frozen=True)
class Crowd:
    """What a typical person has around them. Each value is a number, or broadcasts against (run, place, age group)."""

    size: Any  # the value of N
    contacts: Any = 1.0  # the value of a state over N, if everyone were in it
    names: Mapping[str, Any] = field(default_factory=dict)  # `x` and `y`, or counts that take the place of these


Crowds = Callable[[Values], Sequence[Crowd]]


class Timescales:
    """How fast a model goes on one day under some values. Each attribute is a rate a day, over runs.

    `turnover` is 1 / the shortest mean stay among the healthy, and `contagion` the largest force of infection, reached
    when everyone met is in one state. `growth` is the births for each person. `changing` marks the runs in which a rate
    changes quickly with t.
    """

    def __init__(self, model: Model, values: Values, crowd: Crowd, day: float) -> None:
        table = model.derived(TransitionTable)
        given = {"t": day + _HOURS if "t" in table.read else day} | ({"age": 40.0} if values.age is None else {})
        given |= crowd.names

        # The names that are read, but for those of N, with the states that each adds up.
        everyone = {key for key in table.read & table.counts.keys() if table.counts[key][1] == table.states}
        members = {key: set(table.members(key)) for key in table.read & table.counts.keys() - everyone}

        @functools.cache
        def among(state: int | None) -> dict[str, Any]:
            """The counts if everyone were in one state, or with None if there were nobody."""
            return (
                dict.fromkeys(everyone, crowd.size * (state is not None))
                | {
                    key: crowd.size * (crowd.contacts if table.counts[key][0] == MET else 1.0) if state in some else 0.0
                    for key, some in members.items()
                }
                | given
            )

        self.turnover, self.contagion, self.growth, self.changing = np.zeros((4, 1))
        for state in range(table.states):
            hazards = table.weights[table.first[state] : table.first[state + 1]]
            read = frozenset[str]().union(*(hazard.names for hazard in hazards))
            healthy = state if state in model.first else model.first[0]
            dwell = {"days": _DWELL_TIMES} if state in table.timed else {}
            usual = self._noted(sum(values(hazard, among(healthy) | dwell) for hazard in hazards))
            exits = [timed for timed in table.exits if timed.source == state]
            self.turnover = np.maximum(self.turnover, _most(_turnover(exits, values, usual, given) if dwell else usual))
            # A chance that nears 1 is no fast process: it is a day's worth of contagion.
            cap = 2.0 if any(t.chance for t in model.leaving(state)) else np.inf
            # States that are counted by the same names are alike here, so one of them is tried.
            counted = [members[key] for key in read & members.keys()]
            others = set[int]().union(*counted).difference(model.first)
            for other in {tuple(other in some for some in counted): other for other in sorted(others)}.values():
                worst = self._noted(sum(values(hazard, among(other) | dwell) for hazard in hazards))
                self.contagion = np.maximum(self.contagion, _most(np.minimum(worst - usual, cap)))
        for flow in table.flows[table.first[table.states] :]:
            births = self._noted(values(flow.hazard, among(flow.target))) - values(flow.hazard, among(None))
            self.growth = np.maximum(self.growth, _most(births / np.maximum(crowd.size, 1e-300)))

    def _noted(self, rate: Any) -> Any:
        if np.ndim(rate) > 3 and rate.shape[-4] > 1:
            self.changing = np.maximum(self.changing, _most(np.ptp(rate, axis=-4) > 0.2 * rate.max(axis=-4)))
        return rate


def _most(rate: Any) -> np.ndarray:
    return largest_by_run(np.where(np.isfinite(rate), rate, 0.0))


def _turnover(exits: Sequence[TimedExit], values: Values, hazard: Any, names: Mapping[str, Any]) -> Any:
    """For a state in which the dwell time matters: by how many half steps a stay is lengthened, over its mean."""
    with np.errstate(all="ignore"):
        widths = np.diff(_DWELL_TIMES, axis=0, prepend=0.0)
        left = np.exp(-np.cumsum(np.maximum(hazard, 0) * widths, axis=0))
        fixed: Any = np.inf
        for timed in exits:
            if timed.after is not None:
                fixed = np.minimum(fixed, values(timed.after, names))
            else:
                left = left * timed.survival(values, _DWELL_TIMES, names)
        within = fixed >= _DWELL_TIMES
        mean = (left * within * widths).sum(axis=0)
        # Those who last out a fixed stay of whole days leave on time. Any other may be a whole step late.
        lasting = np.where(within, left, 1.0).min(axis=0)
        return (1 - lasting + 2 * lasting * _fractional(fixed)) / mean


def _fractional(days: Any) -> Any:
    return np.abs(np.nan_to_num(days, posinf=0.0) - np.round(np.nan_to_num(days, posinf=0.0))) > 1e-9


def steps_needed(model: Model, values: Values, crowd: Crowd, day: float = 0.0) -> np.ndarray:
    """The steps that a day needs, over runs or as one number for all.

    A model of daily chances and stays of whole days is a model in discrete time, and takes one step a day.
    """
    exits = model.derived(TransitionTable).exits
    continuous = np.array([any(t.rate or t.duration for t in model.transitions)])
    for after in (timed.after for timed in exits if timed.after is not None):
        continuous = continuous | largest_by_run(_fractional(values(after)))
    if not continuous.any():
        return np.ones(1)
    speed = Timescales(model, values, crowd, day)
    # Births do not compound within a step, which loses growth² × h / 2 of the population a day: under 1% in a year.
    needs = [np.maximum(speed.turnover, speed.growth) * _IN_A_STAY, speed.growth**2 * 365 * _IN_A_STAY]
    needs += [speed.contagion * _IN_A_CONTAGION, speed.changing * _IN_A_CHANGING_DAY]
    return np.where(continuous, np.max(np.broadcast_arrays(*needs), axis=0), 1)


class StepSchedule:
    """The steps a day of each run of a batch, in `steps`, for the methods that draw whole people step by step.

    Without `[run] step`, they are set by the values with no intervention in force, and are raised on a day when an
    intervention, the date or a growing population makes rates faster. So they never depend on the run's future.
    `crowds(values)` says what people have around them now, in one way or in several. With `daily`, that changes with t.
    """

    def __init__(self, scenario: Scenario, values: Values, runs: int, crowds: Crowds, daily: bool = False) -> None:
        self.scenario, self.runs, run = scenario, runs, scenario.run
        self.values: Values | None = values
        self.table = table = scenario.model.derived(TransitionTable)
        self.moments = moments_within_days(scenario, values)
        # Rows closer than a day fall between steps.
        every = Fraction(run.every).limit_denominator(100)
        self.multiple = every.denominator if math.isclose(every, run.every, rel_tol=1e-9) else 1
        self.follows_people = bool(table.arrivals) and self._follows_size(values, crowds(values)[0])
        self.daily, self.warned = daily or self.follows_people or "t" in table.read, False
        self.usual = self._rounded(steps_in(1, run.step)) if run.step else self._default([values], crowds, 0.0)
        self.steps = self.usual

    def _follows_size(self, values: Values, crowd: Crowd) -> bool:
        """Whether contagion is faster in a larger population, as under mass action."""
        small, large = (
            Timescales(self.scenario.model, values, Crowd(size, names=crowd.names), 0.0).contagion for size in (1, 1e3)
        )
        return bool((large > 1.01 * small).any())

    def _rounded(self, steps: Any) -> np.ndarray:
        return np.broadcast_to(-(-steps // self.multiple) * self.multiple, self.runs).astype(np.int64)

    def _default(self, regimes: list[Values], crowds: Crowds, day: float) -> np.ndarray:
        """The default steps of a day for each run: the most that any of these values and crowds needs."""
        model, settings = self.scenario.model, [(values, crowd) for values in regimes for crowd in crowds(values)]
        needed = np.max(np.broadcast_arrays(*(steps_needed(model, *setting, day) for setting in settings)), axis=0)
        if needed.max() > _STEPS_A_DAY[-1] and not self.warned:
            # A state that is left at once costs nobody much time. Contagion that outruns the step changes the epidemic.
            contagion = max(Timescales(model, *setting, day).contagion.max() for setting in settings)
            if contagion * _IN_A_CONTAGION > _STEPS_A_DAY[-1]:
                self.warned = True
                warn(
                    f"[run] contagion is too fast for the default step, which stops at 1 / {_STEPS_A_DAY[-1]:,} of a "
                    "day, so the epidemic grows too slowly. Check the rates, or give a shorter `step`.",
                    self.scenario.run.origins["step"],
                )
        return self._rounded(_STEPS_A_DAY[np.minimum(_STEPS_A_DAY.searchsorted(needed - 1e-9), len(_STEPS_A_DAY) - 1)])

    def restore(self, saved: SavedState) -> None:
        """Go on with the steps of a snapshot, and review them on the next morning."""
        self.steps, self.values = saved.read("steps", np.int64, (self.runs,)).copy(), None
        saved.require(self.steps.min() > 0, "steps")

    def may_change(self, values: Values) -> bool:
        """Whether `review` must be called on the next morning."""
        return self.scenario.run.step is None and (self.daily or values is not self.values)

    def review(self, day: float, values: Values, crowds: Crowds) -> bool:
        """If `day` is a morning, set `steps` for that day under the values in force. Tell whether they have changed."""
        later = [] if self.scenario.run.step else self.moments.get(day, [])
        if day != math.floor(day) or not (later or self.may_change(values)):
            return False
        regimes = [values, *(later_that_day(self.scenario, values, day, moment) for moment in later)]
        self.values, before, needed = values, self.steps, self._default(regimes, crowds, day)
        # Dwell times are counted in steps. Those can be cut finer, but never joined again.
        self.steps = before * -(-needed // before) if self.table.timed else np.maximum(needed, self.usual)
        return bool((self.steps != before).any())


@dataclass(frozen=True)
class Step:
    """A step of `whole` days, or the part of one from `begin` to `end` when a row or an intervention cuts it."""

    whole: float
    begin: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.begin

    def dwell_times(self, steps: Any) -> tuple[Any, Any]:
        """The days spent in a state before and after this step, for someone whose `steps`-th step there it is."""
        before = np.maximum((steps - 1.0) * self.whole + self.begin, 0.0)
        return np.round(before, 12), np.round(before + self.length, 12)


def steps_between(start: float, stop: float, daily: int) -> Iterator[tuple[int, float, Step]]:
    """Each step of a span, at `daily` steps a day: a number that keys its draws, its first moment, and itself."""
    whole = Step(1 / daily, 0.0, 1 / daily)
    first, last = round(start * daily * 1e6) / 1e6, round(stop * daily * 1e6) / 1e6
    for index in range(math.floor(first), math.ceil(last)):
        begin, end = max(first - index, 0.0), min(last - index, 1.0)
        if end > begin:
            moment = (index + begin) / daily
            yield (
                round(moment * 2**40),
                moment,
                whole if end - begin == 1 else Step(1 / daily, begin / daily, end / daily),
            )


def ticks_needed(scenario: Scenario, values: Values, crowd: Crowd) -> np.ndarray:
    """For the equations: how many times a day the cohorts of a state should move on, over runs.

    The scheme is of second order. It takes 12 ticks in the shortest stay under any intervention, and 4 in the time
    that contagion takes. The result is a power of 2, so that near values of a parameter give the same ticks.
    """
    model = scenario.model
    needed = np.maximum(Timescales(model, values, crowd, 0.0).contagion * 4, 8 if scenario.run.tolerance < 1e-5 else 4)
    for t in model.transitions:
        if parts := [t.duration.mean, t.duration.sd] if t.duration else [t.after] if t.after else []:
            regimes = in_each_regime(values, parts) or values
            mean, *spread = (regimes(part) for part in parts)
            # A narrow distribution acts like a fixed stay, and its width need not be resolved.
            shortest = np.clip(spread[0], mean / 4, mean) if spread else mean
            needed = np.maximum(needed, largest_by_run(12 / np.maximum(shortest, 1e-9)))
    return np.minimum(2 ** np.ceil(np.log2(needed) - 1e-9), 256).astype(np.int64)


def ticks_a_day(scenario: Scenario, needed: int, affordable: float, saved: SavedState | None) -> int:
    """The ticks to take: those `needed`, or fewer with a warning if they cost too much.

    `[run] step` may ask for more, and a run that goes on from a snapshot keeps the ticks that it had.
    """
    asked = steps_in(1, scenario.run.step) if scenario.run.step else 0
    ticks = max(min(needed, 2 ** math.floor(math.log2(max(affordable, 1)))), asked)
    if saved:
        ticks = saved.read("ticks", np.int64, ()).item()
        saved.require(ticks > 0, "ticks")
    if asked < ticks < needed:
        warn(
            f"[run] to save time and memory, stays are followed in steps of {1 / ticks:g} day, where accurate counts "
            f"need {1 / needed:g}. Early counts may be off by several percent. Set `step = {1 / needed:g}` to pay for "
            f"that accuracy, or `step = {1 / ticks:g}` to accept the error.",
            scenario.run.origins["step"],
        )
    return ticks
