"""Explicit Runge-Kutta steps for a block of runs side by side. Each run has its own step and its own error control."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epiloom.engines.ode import step_control
from epiloom.engines.ode.derivative import System, derivative
from epiloom.engines.ode.step_control import GOING, INVALID, NEGATIVE, STIFF
from epiloom.engines.ode.tableaus import Tableau
from epiloom.jit.calls import inner
from epiloom.jit.intrinsics import multiply_add, select
from epiloom.jit.kernels import kernel
from epiloom.jit.source import LANES


class RunBlock(NamedTuple):
    """What lasts between calls. The arrays but `y` have an entry for each run."""

    y: np.ndarray
    day: np.ndarray
    step: np.ndarray
    floor: np.ndarray  # the count below which errors are judged in absolute terms
    status: np.ndarray
    stiff_steps: float  # the steps a day past which a run is STIFF


class StepScratch(NamedTuple):
    """One thread's working memory."""

    stages: np.ndarray  # over (stage, variable, group and lane)
    trial: np.ndarray
    by_lane: np.ndarray  # 4 rows: steps, floors, errors, lowest counts
    by_run: np.ndarray  # 6 rows: steps, times, errors, lowest counts, strain, acceptance


@inner
def _spread(by_run: np.ndarray, by_lane: np.ndarray) -> None:
    for first in range(0, len(by_lane), len(by_run)):
        target = by_lane[first:]
        for run in range(len(by_run)):
            target[run] = by_run[run]


@inner
def _combine(weights: np.ndarray, count: int, stages: np.ndarray, target: np.ndarray) -> None:
    """The weighted sum of the first `count` stages."""
    flat, terms = target.reshape(target.size), stages.reshape(len(stages), target.size)
    weight, term = weights[0], terms[0]
    for index in range(len(flat)):
        flat[index] = weight * term[index]
    for stage in range(1, count):
        weight, term = weights[stage], terms[stage]
        if weight != 0.0:
            for index in range(len(flat)):
                flat[index] = multiply_add(weight, term[index], flat[index])


@inner
def _stop_invalid(system: System, block: RunBlock, judged: np.ndarray) -> None:
    """Stop those of the `judged` runs whose rules, as last worked out, broke a condition."""
    row, size = system.first_result + len(system.flows), block.y.shape[1]
    for chunk in range(len(system.tables)):
        valid, faults = system.tables[chunk, row], 0
        lanes = min(LANES, size - chunk * LANES)
        for lane in range(lanes):
            faults += valid[lane] == 0.0
        if faults:
            for lane in range(lanes):
                run = (chunk * LANES + lane) % len(block.day)
                if valid[lane] == 0.0 and judged[run] != 0.0 and block.status[run] == GOING:
                    block.status[run] = INVALID


@inner
def _judge(tableau: Tableau, tolerance: float, states: int, block: RunBlock, scratch: StepScratch) -> None:
    """For each run, the error of the trial over what is allowed (row 2), and its lowest count (row 3)."""
    y, trial, width = block.y, scratch.trial, len(block.day)
    steps, floors, worst, lowest = scratch.by_lane[0], scratch.by_lane[1], scratch.by_lane[2], scratch.by_lane[3]
    estimate = scratch.stages[len(scratch.stages) - 1]
    for lane in range(len(steps)):
        worst[lane] = lowest[lane] = 0.0
    if len(tableau.errors):
        _combine(tableau.errors, len(tableau.errors), scratch.stages, estimate)
        for variable in range(len(y)):
            old, new, difference = y[variable], trial[variable], estimate[variable]
            for lane in range(len(steps)):
                worst[lane] = step_control.larger_error(
                    worst[lane], steps[lane] * difference[lane], floors[lane], old[lane], new[lane]
                )
    for state in range(states):
        new = trial[state]
        for lane in range(len(steps)):
            lowest[lane] = step_control.lower(lowest[lane], new[lane])
    errors, least = scratch.by_run[2], scratch.by_run[3]
    for run in range(width):
        errors[run], least[run] = worst[run], lowest[run]
    for first in range(width, len(steps), width):
        for run in range(width):
            errors[run], least[run] = max(errors[run], worst[first + run]), min(least[run], lowest[first + run])
    for run in range(width):
        errors[run] /= tolerance


@kernel(bare=True)
def clip_negatives(y: np.ndarray, states: int, run: int, width: int) -> None:
    """Raise to zero the counts that rounding left just below it. The largest count pays, so nobody is made."""
    owed, richest, where = 0.0, 0, run
    for state in range(states):
        for index in range(run, y.shape[1], width):
            if y[state, index] < 0.0:
                owed -= y[state, index]
                y[state, index] = 0.0
            elif y[state, index] > y[richest, where]:
                richest, where = state, index
    y[richest, where] = max(y[richest, where] - owed, 0.0)


@inner
def _decide(adaptive: bool, tolerance: float, stop: float, states: int, block: RunBlock, scratch: StepScratch) -> None:
    """Accept or reject each run's trial (1 or 0, in row 5), and choose its next step."""
    steps, errors, least = scratch.by_run[0], scratch.by_run[2], scratch.by_run[3]
    stiffness, accepted = scratch.by_run[4], scratch.by_run[5]
    for run in range(len(steps)):
        step, accepted[run] = steps[run], 0.0
        if step == 0.0:
            continue
        negative = least[run] < -tolerance * block.floor[run]
        if adaptive:
            good, block.step[run] = step_control.judge_step(
                errors[run], least[run], negative, step, block.step[run], stop
            )
            stiffness[run] = step_control.stiffness_after(stiffness[run], block.stiff_steps, step if good else 0.0)
            if stiffness[run] > block.stiff_steps:
                block.status[run] = STIFF
        else:
            good = not negative
            if negative:
                block.status[run] = NEGATIVE
        if good:
            accepted[run] = 1.0
            block.day[run] = step_control.day_after(block.day[run], step, stop)
            if least[run] < 0.0:
                clip_negatives(scratch.trial, states, run, len(steps))


@inner
def _keep(accepted: np.ndarray, new: np.ndarray, old: np.ndarray) -> None:
    for variable in range(len(new)):
        source, target = new[variable], old[variable]
        for lane in range(len(accepted)):
            target[lane] = step_control.kept(accepted[lane] != 0.0, source[lane], target[lane])


@inner
def _record(block: RunBlock, states: int, out: np.ndarray, stop: int) -> None:
    """Write each run's variables in row `stop`, and start the counters of those that got there again."""
    width, places, groups = len(block.day), out.shape[3], out.shape[4]
    for variable in range(len(block.y)):
        for group in range(groups):
            for place in range(places):
                source = block.y[variable, (group * places + place) * width :]
                for run in range(out.shape[1]):
                    out[variable, run, stop, place, group] = max(source[run], 0.0)
                if variable >= states:
                    for run in range(width):
                        source[run] = select(block.status[run] == GOING, 0.0, source[run])


@kernel(bare=True)
def advance(
    system: System,
    contacts: Any,
    commuting: Any,
    travel: Any,
    flows: Any,
    cohorts: Any,
    tableau: Tableau,
    tolerance: float,
    longest: float,
    block: RunBlock,
    scratch: StepScratch,
    stops: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take a block to each stop, by steps no longer than `longest`. `out` is as for `Engine.advance`."""
    y, stages, trial = block.y, scratch.stages, scratch.trial
    steps, times, stiffness, accepted = scratch.by_run[0], scratch.by_run[1], scratch.by_run[4], scratch.by_run[5]
    lane_steps = scratch.by_lane[0]
    width, states, last, adaptive = (
        len(block.day),
        len(system.inputs.living),
        len(tableau.times),
        len(tableau.errors) > 0,
    )
    _spread(block.floor, scratch.by_lane[1])
    for index in range(len(stops)):
        stop = stops[index]
        nudge = step_control.nudge_at(stop) * adaptive
        for run in range(width):
            times[run], stiffness[run], accepted[run] = block.day[run] + nudge, 0.0, 1.0
        derivative(system, contacts, commuting, travel, flows, cohorts, times, y, stages[0])
        _stop_invalid(system, block, accepted)
        while True:
            busy = False
            for run in range(width):
                left = select(block.status[run] == GOING, stop - block.day[run], 0.0)
                steps[run] = step_control.even_step(left, min(block.step[run], longest))
                busy |= left > 0.0
            if not busy:
                break
            _spread(steps, lane_steps)
            for stage in range(last):
                _combine(tableau.weights[stage], stage + 1, stages, trial)
                for variable in range(len(y)):
                    old, new = y[variable], trial[variable]
                    for lane in range(len(lane_steps)):
                        new[lane] = multiply_add(lane_steps[lane], new[lane], old[lane])
                for run in range(width):
                    times[run] = min(block.day[run] + tableau.times[stage] * steps[run], stop - nudge)
                derivative(system, contacts, commuting, travel, flows, cohorts, times, trial, stages[stage + 1])
            _judge(tableau, tolerance, states, block, scratch)
            _decide(adaptive, tolerance, stop, states, block, scratch)
            _spread(accepted, lane_steps)
            _keep(lane_steps, trial, y)
            _keep(lane_steps, stages[last], stages[0])
            _stop_invalid(system, block, accepted)
        _record(block, states, out, index)
