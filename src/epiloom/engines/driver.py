"""The day, in the same order for every engine: decide, record the row, make the moves, let time pass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiloom.engines.base import Batch, Engine, Extra
from epiloom.engines.interventions import Government
from epiloom.scenario import validity
from epiloom.scenario.types import Scenario


@dataclass(frozen=True)
class History:
    """What a batch did."""

    counts: np.ndarray  # over (state or named transition, run, row, place, age group)
    switches: list[np.ndarray]  # for each intervention, over (run, row, place or 1)
    government: Government
    extras: dict[str, Extra]


def frame_days(scenario: Scenario) -> np.ndarray:
    """Evenly spaced days, among the rows and the mornings, that end with the run."""
    days = np.union1d(scenario.row_days, np.arange(np.floor(scenario.run.days)))
    frames = min(scenario.run.frames, len(days))
    return days[np.round(np.linspace(len(days) - 1, 0, frames)[::-1]).astype(int)]


def drive(scenario: Scenario, batch: Batch) -> History:
    return _Driver(scenario, batch).run()


class _Driver:
    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        self.scenario, self.batch = scenario, batch
        self.conditions = scenario.model.derived(validity.steady_conditions)
        self.government = Government(scenario, batch.values, batch.runs)
        self.engine: Engine = scenario.world.engine(scenario, batch)
        self.states = len(scenario.model.states)
        columns, rows = self.states + len(scenario.model.named), len(scenario.row_days)
        kind = np.int64 if self.engine.whole else np.float64
        self.counts: np.ndarray = np.zeros((columns, batch.runs, rows, *scenario.shape), kind)
        self.switches = [np.zeros((rows, batch.runs, on.shape[1]), bool) for on in self.government.switches]
        # The counts now, then the named transitions since the last morning, as interventions see them.
        self.seen = np.zeros((columns, batch.runs, scenario.shape[0], 1))

    def run(self) -> History:
        engine, government, rows = self.engine, self.government, self.scenario.row_days
        calendar = government.calendar()
        draws = self.batch.pictures and type(engine).keep_frame is not Engine.keep_frame
        frames = frame_days(self.scenario) if draws else rows[:0]
        # Between two pauses nothing happens but the passing of time, so the engine takes many rows at once.
        pauses = np.unique(np.concatenate([calendar, frames, rows[-1:]])).tolist()
        decisions, pictures = set(calendar.tolist()), set(frames.tolist())
        self.counts[: self.states, :, 0] = now = engine.counts()
        checked = None
        for day, following in zip(pauses, [*pauses[1:], None], strict=True):
            if day in decisions and government.policies:
                self.seen[: self.states] = now if now.shape[3] == 1 else now.sum(axis=3, keepdims=True)
                government.decide(day, self.seen)
            first, last = rows.searchsorted(day), len(rows) if following is None else rows.searchsorted(following)
            for record, on in zip(self.switches, government.switches, strict=True):
                record[first:last] = on[:, :, 0]
            if day in pictures:
                engine.keep_frame()
            if following is None:
                break
            if day in decisions:
                for move, people, number in government.moves(day, self.seen):
                    engine.move(move, people, int(day), number)
            if government.values is not checked:
                validity.require(self.conditions, checked := government.values, day)
            if day == int(day):
                self.seen[self.states :] = 0
            now = self.advance(day, following)
        extras = engine.extras()
        if len(frames):
            extras["frame"] = Extra(("frame",), frames, {"units": "day"})
        return History(self.counts, [on.swapaxes(0, 1).copy() for on in self.switches], government, extras)

    def advance(self, day: float, until: float) -> np.ndarray:
        """Fill the rows in (day, until], and return the counts at `until`."""
        rows, states = self.scenario.row_days, self.states
        first, last = rows.searchsorted(day, "right"), rows.searchsorted(until, "right")
        # Transitions made since the last row, at a pause that was no row, wait in the row to come.
        waiting = self.counts[states:, :, first].copy()
        self.counts[states:, :, first] = 0
        for start in range(first, last, self.engine.stride):
            stop = min(start + self.engine.stride, last)
            out = self.span(rows[start:stop], self.counts[:, :, start:stop])
        if rows[last - 1] != until:
            out = self.span(np.array([until]), np.zeros_like(self.counts[:, :, :1]))
            self.counts[states:, :, last] += out[states:, :, 0]
        self.counts[states:, :, first] += waiting
        return out[:states, :, -1]

    def span(self, stops: np.ndarray, out: np.ndarray) -> np.ndarray:
        self.engine.advance(stops, self.government.values, out)
        if self.government.reads_incidence:
            self.seen[self.states :] += out[self.states :].sum(axis=(2, 4))[..., None]
        self.batch.reached(float(stops[-1]))
        return out
