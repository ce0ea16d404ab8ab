"""Each state's probabilities, looked up by stay and by counts of neighbours, for as long as the values hold.

A row that the tables cannot answer is marked ASK: its counts or its stay are too large, or the model fails there.
Whoever lands on it is worked out alone, so a fault is reported only when somebody meets it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.engines.individual import rejection_bounds
from epiloom.engines.individual.probabilities import StateExits, exits_of, values_at
from epiloom.engines.individual.rejection_bounds import CAP, CERTAIN, EDGE, FLOOR, SLOPE
from epiloom.engines.individual.space import People, Space
from epiloom.engines.individual.update_kernel import ONE
from epiloom.model.dwell_times import horizon
from epiloom.model.step_size import Step
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

ASK = -1
# The most numbers in all tables together, and the most rows for one state in one table.
MOST_NUMBERS, MOST_ROWS = 2**22, 2**17
# Below this many cells, fitting a rejection bound at every step costs more than it saves.
_WORTH_BOUNDING = 20_000


@dataclass(frozen=True)
class StepConditions:
    """All that tables depend on, but the time and the totals."""

    values: Values
    weights: np.ndarray | None
    step: Step

    def same(self, other: StepConditions) -> bool:
        return self.values is other.values and self.weights is other.weights and self.step == other.step


class _StateRows:
    """One state's rows: by stay, then by the count in each of the `layers` of `People.met` that it reads."""

    def __init__(self, exits: StateExits, people: People, space: Space, stays: int, room: int) -> None:
        self.exits, self.first_row, self.first_term = exits, 0, 0
        self.channels = [index for index, key in enumerate(people.channels) if key in exits.names]
        self.layers = [channel * space.layers + layer for channel in self.channels for layer in range(space.layers)]
        self.stays = min(stays, room)
        self.long_stays = self.stays < stays
        full = min(space.most, 254) + (1 if space.bounded else 2)
        self.levels = min(full, int((room / self.stays) ** (1 / max(len(self.layers), 1)) + 1e-9))
        self.crowded = bool(self.layers) and (self.levels < full or not space.bounded)
        self.combinations = self.levels ** len(self.layers)
        self.strides = [self.levels**power for power in reversed(range(len(self.layers)))]
        self.counts = [np.arange(self.combinations) // stride % self.levels * 1.0 for stride in self.strides]
        self.beyond = np.zeros(self.combinations, bool)
        for count in self.counts if self.crowded else ():
            self.beyond |= count == self.levels - 1

        # The bound follows the fewest counts without which nobody leaves: I, and not S, in I / (S + I).
        values, read = people.batch.values, [people.channels[channel] for channel in self.channels]
        causes = [key for key in read if key != "N"]
        self.needs_contact = exits.shut_without(causes, values)
        for key in list(causes) if self.needs_contact and len(causes) > 1 else ():
            if exits.shut_without(fewer := [other for other in causes if other != key], values):
                causes = fewer
        self.causes = [axis for axis in range(len(self.layers)) if read[axis // space.layers] in causes]
        self.terms = [(rejection_bounds.STAY if exits.timed else rejection_bounds.FLAT, 0)]
        self.terms += [(rejection_bounds.COUNT, self.layers[axis]) for axis in self.causes]
        self.terms += [(rejection_bounds.CROWDED, layer) for layer in self.layers if self.crowded]


class TableCache:
    """Tables kept for use again, as lockdowns that come and go bring the same values back.

    Runs and places under the same values share a table, and `table_of` says which one of `tables`.
    """

    def __init__(self, scenario: Scenario, people: People, space: Space, runs: np.ndarray) -> None:
        self.scenario, self.people, self.space, self.runs = scenario, people, space, runs
        self.apart = any(each.totals for each in scenario.model.derived(exits_of))
        self.table_of = np.zeros((people.runs, people.places), np.int64)
        self.now: StepConditions | None = None
        self.kept: dict[tuple[object, ...], Tables] = {}

    def tables(self, now: StepConditions) -> Tables:
        """The tables for these conditions, from the cache or made now."""
        if self.now is None or not self.now.same(now):
            marks, runs, places = self._sort(now.values)
            weights = None if now.weights is None else now.weights[runs, places]
            self.now, self.key = now, (marks, now.step, None if weights is None else weights.tobytes())
            if self.key not in self.kept:
                if len(self.kept) >= 32 or sum(kept.thresholds.size for kept in self.kept.values()) > MOST_NUMBERS:
                    self.kept.clear()
                among = StepConditions(values_at(now.values, runs, places), weights, now.step)
                self.kept[self.key] = Tables(self.scenario, self.people, self.space, runs, among, len(self.runs))
        return self.kept[self.key]

    def _sort(self, values: Values) -> tuple[bytes, np.ndarray, np.ndarray]:
        """Fill `table_of`. Return what tells the tables apart, and a run and a place for each."""
        runs, places = self.table_of.shape
        # Totals differ from run to run, so runs that read them share nothing.
        marks = [*values.given.values(), *values.switches, np.arange(runs)[:, None, None] * self.apart]
        columns = np.empty((runs, places, len(marks)))
        for index, mark in enumerate(marks):
            columns[:, :, index : index + 1] = mark
        labels = columns[self.runs].view(f"V{8 * len(marks)}").ravel()
        if len(labels) == 1:
            return labels.tobytes(), self.runs, np.zeros(1, np.int64)
        kinds, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
        self.table_of[self.runs] = inverse.reshape(-1, places)
        return kinds.tobytes(), self.runs[firsts // places], firsts % places


class Tables:
    """A table for each of `runs`, along which the values and weights of `now` lie. They serve `served` runs in all.

    A person's thresholds start at `offsets[state]` in their table, plus `strides[axis, state]` for each unit of their
    stay (axis 0) and counts, none of which goes above `tops[axis, state]`.
    """

    def __init__(
        self, scenario: Scenario, people: People, space: Space, runs: np.ndarray, now: StepConditions, served: int
    ) -> None:
        model, exits = scenario.model, scenario.model.derived(exits_of)
        self.people, self.layers, self.runs = people, space.layers, runs
        self.values, self.weights, self.step = now.values, now.weights, now.step
        self.totals = [key for each in exits for key in each.totals]
        self.width = width = max(len(each.ends) for each in exits)
        tables, cells = len(self.runs), served * people.size
        self.bounds_live = cells >= _WORTH_BOUNDING
        room = max(min(MOST_NUMBERS // (tables * width * len(exits)), MOST_ROWS), 1)
        self.layouts = []
        for each in exits:
            days = min(horizon(model, each.state, self.values).max(), scenario.run.days) if each.timed else 0
            stays = math.ceil(days / now.step.whole) + 2 if each.timed else 1
            fair = min(room, max(cells // tables // 4, 256)) if each.live else room
            self.layouts.append(_StateRows(each, people, space, stays, fair))

        self.offsets = np.zeros(256, np.int32)
        self.tops, self.strides = np.zeros((2, 1 + max(len(people.met), 1), 256), np.int32)
        rows, terms = 0, list[tuple[int, int, int]]()
        for layout in self.layouts:
            state, axes = layout.exits.state, [1 + layer for layer in layout.layers]
            layout.first_row, layout.first_term, self.offsets[state] = rows, len(terms), rows * width
            self.tops[0, state], self.strides[0, state] = layout.stays - 1, layout.combinations * width
            self.tops[axes, state], self.strides[axes, state] = layout.levels - 1, np.multiply(layout.strides, width)
            rows += layout.stays * layout.combinations
            terms += [(state, *term) for term in layout.terms]
        self.terms = np.array(terms, np.int64)
        self.thresholds = np.empty((tables, rows, width), np.int64)
        self.rejection = np.zeros((tables, len(terms), 4), np.int64)
        self.live = [layout for layout in self.layouts if layout.exits.live]
        for layout in self.layouts:
            if not layout.exits.live:
                self._fill(layout, {})

    def refresh(self, day: float) -> None:
        """Work out again, for a step that starts on `day`, the states that read `t` or a total."""
        names = {"t": day, **self.people.counted(self.totals, self.runs)}
        for layout in self.live:
            self._fill(layout, names)

    def _fill(self, layout: _StateRows, names: dict[str, Any]) -> None:
        """Work out one state's rows of probabilities, and fit its rejection bounds to them."""
        exits, shape = layout.exits, (len(self.runs), layout.stays, layout.combinations)
        weights = [
            1.0 if self.weights is None else self.weights[:, layer % self.layers, None, None] for layer in layout.layers
        ]
        names, before = dict(names), 0.0
        if exits.timed:
            before, names["days"] = self.step.dwell_times(np.arange(layout.stays)[:, None])
        for layer, count, weight in zip(layout.layers, layout.counts, weights, strict=True):
            key = self.people.channels[layer // self.layers]
            names[key] = names.get(key, 0.0) + count * weight
        sums, valid = exits.thresholds(self.values, names, self.step, before, shape)
        ask = ~(np.isfinite(sums[-1]) & valid)
        ask[:, -1] |= layout.long_stays

        bound = self.rejection[:, layout.first_term : layout.first_term + len(layout.terms)]
        if exits.live and not self.bounds_live and not layout.crowded:
            bound[:, 0, [FLOOR, CAP]] = CERTAIN
        else:
            leaving = np.where(layout.beyond, 0.0, np.where(ask, 1.0, sums[-1]))
            counts = [layout.counts[axis] for axis in layout.causes]
            rejection_bounds.fit(bound, leaving, counts, [weights[axis] for axis in layout.causes])
        if layout.crowded:
            # Beyond the tables anything may happen, so whoever might leave there must have some bound to raise.
            counted, crowded = bound[:, 1 : 1 + len(layout.causes)], bound[:, 1 + len(layout.causes) :]
            counted[:, :, [SLOPE, CAP]] = np.maximum(counted[:, :, [SLOPE, CAP]], 1)
            bound[:, 0, [FLOOR, CAP]] = np.maximum(bound[:, 0, [FLOOR, CAP]], not layout.needs_contact)
            crowded[:, :, EDGE], crowded[:, :, CAP] = layout.levels - 1, CERTAIN

        sums = np.where(ask | layout.beyond, ASK, in_draws(sums))
        rows = self.thresholds[:, layout.first_row : layout.first_row + layout.stays * layout.combinations]
        rows[:, :, : len(sums)] = sums.reshape(len(sums), shape[0], -1).transpose(1, 2, 0)
        rows[:, :, len(sums) :] = rows[:, :, len(sums) - 1, None]


def in_draws(sums: np.ndarray) -> np.ndarray:
    """Probabilities as the draws below which they come true."""
    return (np.fmin(np.fmax(sums, 0.0), 1.0) * ONE).astype(np.int64)
