"""How a day is cut into steps, and how many bytes it takes to count a stay in them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from epiloom.engines.base import steps_in
from epiloom.engines.draws import steps_a_day
from epiloom.engines.people.exits import Step, exits_of
from epiloom.jit.stays import memory
from epiloom.jit.vanishing import follows_interventions
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

# The longest stay that three bytes can count.
LONGEST_STAY = 255 << 16


def daily_steps(scenario: Scenario, values: Values, runs: int, crowd: float, population: int) -> np.ndarray:
    """The steps in a day, for each run. Rows closer than a day fall between steps."""
    model = scenario.model
    if scenario.run.step:
        steps = np.full(runs, steps_in(1, scenario.run.step))
    else:
        steps = steps_a_day(model, values, runs, crowd)
        if any(exits.totals for exits in model.derived(exits_of)):
            neighbours = dict.fromkeys(model.states, 0.0) | {model.states[0]: crowd, "N": crowd}
            steps = np.maximum(steps, steps_a_day(model, values, runs, population, neighbours))
    every = Fraction(scenario.run.every).limit_denominator(100)
    parts = every.denominator if math.isclose(every, scenario.run.every, rel_tol=1e-9) else 1
    return -(-steps // parts) * parts


def longest_stay(scenario: Scenario, values: Values, steps: int) -> int:
    """The most steps in a state that must be told apart, with `steps` in a day. It is 0 if no stay matters."""
    longest = 0
    for exits in scenario.model.derived(exits_of):
        if exits.timed:
            changes = follows_interventions(exits.names, values)
            days = min(math.inf if changes else memory(scenario.model, exits.state, values), scenario.run.days)
            longest = max(longest, math.ceil(days * steps) + 1)
    return longest


def planes_for(stay: int) -> int:
    """One for the state, and those that a stay of so many steps takes."""
    return 1 + (stay > 0) + (stay > 255) + (stay > 255 << 8)


def steps_between(start: float, stop: float, daily: int) -> Iterator[tuple[int, float, Step]]:
    """Each step of a span within one day: the number that keys its luck, its first moment and its extent."""
    whole = Step(1 / daily, 0.0, 1 / daily)
    first, last = round(start * daily * 1e6) / 1e6, round(stop * daily * 1e6) / 1e6
    for index in range(math.floor(first), math.ceil(last)):
        begin, end = max(first - index, 0.0), min(last - index, 1.0)
        if end > begin:
            step = whole if end - begin == 1 else Step(whole.whole, begin / daily, end / daily)
            yield (index << 20) + round(begin * 1e6), (index + begin) / daily, step
