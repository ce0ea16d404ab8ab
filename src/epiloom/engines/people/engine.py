"""The engine for individuals: the order of a day, in any space."""

from __future__ import annotations

import math

import numpy as np

from epiloom.engines.base import Batch, Engine, Extra
from epiloom.engines.people.arrivals import Arrivals
from epiloom.engines.people.clock import daily_steps, longest_stay, planes_for, steps_between
from epiloom.engines.people.ending import Ending
from epiloom.engines.people.picking import pick_aimed, seed
from epiloom.engines.people.space import People, Space
from epiloom.engines.people.transitions import Transitions
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move, Scenario


class PeopleEngine(Engine):
    whole = True
    # It reports its own progress, step by step.
    stride = 1 << 20

    def __init__(self, scenario: Scenario, batch: Batch, space: Space) -> None:
        self.moving = np.arange(batch.runs)
        self.batch, self.space, self.day = batch, space, 0.0
        daily = daily_steps(scenario, batch.values, batch.runs, space.crowd, sum(space.sizes))
        planes = planes_for(longest_stay(scenario, batch.values, int(daily.max())))
        self.people = people = People(scenario, batch, space, planes)
        space.populate(people)
        seed(scenario, people, space)
        # The points of a sweep may need steps of different lengths.
        self.paces = {
            steps: Transitions(scenario, people, space, np.flatnonzero(daily == steps))
            for steps in sorted(set(daily.tolist()))
        }
        arrive = any(transition.source is None for transition in scenario.model.transitions)
        self.arrivals = Arrivals(scenario, people) if arrive else None
        self.ending = Ending(scenario, people, space)
        self._review()

    def _review(self, stepped: bool = False) -> None:
        ending, chances = self.ending, self.people.chances
        changed = ending.review(self.day)
        if stepped and ending.may_stall and np.count_nonzero(chances) < len(self.moving):
            changed |= ending.stall(chances == 0)
        chances[:] = 0
        if changed:
            self.going = {steps: pace.runs[ending.going[pace.runs]] for steps, pace in self.paces.items()}
            self.moving = np.flatnonzero(ending.moving)

    def counts(self) -> np.ndarray:
        return self.people.counts[:, :, : self.people.states, None].transpose(2, 0, 1, 3)

    def advance(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        states = self.people.states
        named = self.people.counts[:, :, states + 1 :].transpose(2, 0, 1)
        for index, stop in enumerate(stops.tolist()):
            while self.day < stop and len(self.moving):
                self._live_until(min(stop, math.floor(self.day) + 1.0), values)
            out[states:, :, index, :, 0] = named
            named[:] = 0
            if not len(self.moving):
                out[:states, :, index:] = self.counts()[:, :, None]
                break
            out[:states, :, index] = self.counts()
        self.day = float(stops[-1])

    def _live_until(self, stop: float, values: Values) -> None:
        for steps, runs in self.going.items():
            for number, day, step in steps_between(self.day, stop, steps) if len(runs) else ():
                coming = self.arrivals.draw(runs, number, day, step.end - step.begin, values) if self.arrivals else []
                self.paces[steps].take(runs, number, day, step, values)
                if self.arrivals:
                    self.arrivals.settle(coming, number, day)
                self.batch.reached(day if len(self.going) == 1 else self.day)
        stepped, self.day = stop - self.day == 1, stop
        if stop == math.floor(stop):
            self.space.move(self.people, self.moving, int(stop) - 1, values)
            self.batch.reached(stop)
        self._review(stepped)

    def move(self, move: Move, people: np.ndarray, day: int, number: int) -> None:
        pick_aimed(self.people, self.space, move.aim, move.sources, move.target, people, f"move {number}", day)
        self._review()

    def keep_frame(self) -> None:
        self.space.keep_frame(self.people)

    def extras(self) -> dict[str, Extra]:
        about = {"units": "day", "long_name": "the day from which nobody is infected"}
        return {"extinction_day": Extra(("replicate",), self.ending.extinction, about)} | self.space.extras(self.people)
