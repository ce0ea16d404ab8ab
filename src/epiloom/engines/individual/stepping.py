"""One step of everyone's transitions: by table where a table answers, and else person by person."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.engines.individual.probabilities import StateExits, exits_of, picked, values_at
from epiloom.engines.individual.space import EMPTY, INEXACT, People, Space
from epiloom.engines.individual.tables import StepConditions, TableCache, in_draws
from epiloom.engines.individual.update_kernel import ROOM, TILE, Lookup, UpdateScratch, update
from epiloom.jit.kernels import kernel
from epiloom.jit.rules import aligned
from epiloom.jit.simd_bytes import BLOCK
from epiloom.model.step_size import Step
from epiloom.scenario import validity
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

# People who are worked out alone wait until there are about this many.
_ASKED = 32_768


class Stepper:
    """Takes steps for the `runs` of a batch whose steps are of one length."""

    def __init__(self, scenario: Scenario, people: People, space: Space, runs: np.ndarray) -> None:
        self.scenario, self.people, self.space, self.runs = scenario, people, space, runs
        self.exits = scenario.model.derived(exits_of)
        self.cache = TableCache(scenario, people, space, runs)
        self.scratch: list[UpdateScratch] = []
        choices, states = max((len(each.outcomes) for each in self.exits), default=0) + 1, people.states
        self.transitions = np.zeros((states, choices), np.int32)
        self.targets = np.repeat(np.arange(states, dtype=np.uint8)[:, None], choices, axis=1)
        self.keeps = np.ones((states, choices), np.uint8)
        # For each outcome, the columns of `People.by_age` that it takes from, adds to and is named in.
        columns = [(0, 0, 0, 0)]
        for each in self.exits:
            for choice, (target, *named, keeps) in enumerate(each.outcomes):
                self.transitions[each.state, choice], self.keeps[each.state, choice] = len(columns), keeps
                self.targets[each.state, choice] = EMPTY if target == states else target
                first, second = (0 if column < 0 else states + 1 + column for column in named)
                columns.append((each.state, target, first, second))
        self.columns = np.array(columns, np.int64)

    def take(self, runs: np.ndarray, number: int, day: float, time: float, step: Step, values: Values) -> None:
        """Take step `number`, which starts on `day`, in some of the runs. Rates read `time` for t."""
        people = self.people
        if not self.exits:
            return
        if people.channels:
            self.space.meet(people, runs, day, values)
        now = StepConditions(values, self.space.weights(people, day, values), step)
        tables = self.cache.tables(now)
        if tables.live:
            tables.refresh(time)
        lookup = Lookup(
            self.cache.table_of, tables.terms, tables.rejection, tables.offsets, tables.tops, tables.strides,
            tables.age_strides, tables.thresholds, self.transitions, self.targets, self.keeps,
        )  # fmt: skip
        everyone = people.staying, people.ages, people.met, people.bounds, people.counts
        given = (everyone, lookup, runs, people.keys("transitions"), number, step.begin == 0)

        def work(first: int, last: int) -> np.ndarray:
            taken = np.zeros((people.runs, people.places, people.groups, len(self.columns)), np.int64)
            scratch = self._borrow()
            position, end = first * BLOCK, last * BLOCK
            while position < end:
                position, waiting = update(*given, (position, end), taken, scratch)
                if waiting:
                    self._answer(scratch.asked[:waiting], scratch.asked_draws[:waiting], time, now, taken)
            self.scratch.append(scratch)
            return taken

        cells = len(runs) * people.size
        for taken in people.share_out(work, cells // BLOCK, cells):
            _count(taken, self.columns, runs, people.by_age, people.chances)
        people.add_up()

    def _borrow(self) -> UpdateScratch:
        """Working memory for one thread, which gives it back to `scratch`."""
        try:
            return self.scratch.pop()
        except IndexError:
            tile, masks, lists = (
                aligned((TILE,), np.uint8),
                np.empty(TILE // BLOCK, np.int64),
                aligned((4, ROOM), np.int32),
            )
            return UpdateScratch(tile, masks, lists, aligned((ROOM,), np.int64), *np.empty((2, _ASKED), np.int64))

    def _answer(self, cells: np.ndarray, draws: np.ndarray, day: float, now: StepConditions, taken: np.ndarray) -> None:
        """Decide for the people whom the tables could not. `cells` count through the whole batch."""
        people = self.people
        flat = people.staying.reshape(len(people.staying), -1)
        states = flat[0, cells]
        for exits in self.exits:
            if not len(among := np.flatnonzero(states == exits.state)):
                continue
            theirs = cells[among]
            runs = theirs // people.size
            places = people.bounds.searchsorted(theirs - runs * people.size, "right") - 1
            groups = people.ages.ravel()[theirs] if people.aged else None
            values = values_at(now.values, runs, places, groups)
            names, before = self._met(exits, theirs, runs, places, now), 0.0
            names |= {key: picked(total, runs, places, groups) for key, total in people.counted(exits.totals).items()}
            if exits.timed:
                steps = sum(flat[plane, theirs] * 256.0 ** (plane - 1) for plane in range(1, len(flat)))
                before, names["days"] = now.step.dwell_times(np.reshape(steps, (-1, 1, 1)))
            sums, valid = exits.thresholds(values, names | {"t": day}, now.step, before, (len(theirs), 1, 1))
            if not (np.isfinite(sums[-1]) & valid).all():
                raise validity.explain(self.scenario, exits.conditions, values, names, day)
            choices = (draws[among] >= in_draws(sums[:, :, 0, 0])).sum(axis=0)
            gone = np.flatnonzero(choices < len(sums))
            outcome = exits.state, choices[gone]
            flat[0, theirs[gone]] = self.targets[outcome]
            flat[1:, theirs[gone]] *= self.keeps[outcome]
            where = runs[gone], places[gone], 0 if groups is None else groups[gone]
            np.add.at(taken, (*where, self.transitions[outcome]), 1)

    def _met(
        self, exits: StateExits, cells: np.ndarray, runs: np.ndarray, places: np.ndarray, now: StepConditions
    ) -> dict[str, Any]:
        """The counts of neighbours that some people of one state read, each over (person, 1, 1)."""
        people, layers = self.people, self.space.layers
        names: dict[str, Any] = {}
        for layer, met in enumerate(people.met):
            if (key := people.channels[layer // layers]) in exits.names:
                count = met.ravel()[cells].astype(np.float64)
                if people.exact is not None:
                    count = np.where(count == INEXACT, people.exact[layer].ravel()[cells], count)
                weight = 1.0 if now.weights is None else now.weights[runs, places, layer % layers]
                names[key] = names.get(key, 0.0) + count * weight
        return {key: value.reshape(-1, 1, 1) for key, value in names.items()}


@kernel(bare=True)
def _count(taken: np.ndarray, columns: np.ndarray, runs: np.ndarray, counts: np.ndarray, chances: np.ndarray) -> None:
    """Apply the transitions `taken` to the counts of states and of named transitions."""
    for run in runs:
        for place in range(counts.shape[1]):
            for group in range(counts.shape[2]):
                chances[run] += taken[run, place, group, 0]
                for transition in range(1, len(columns)):
                    people = taken[run, place, group, transition]
                    if people:
                        counts[run, place, group, columns[transition, 0]] -= people
                        counts[run, place, group, columns[transition, 1]] += people
                        for named in range(2, 4):
                            if columns[transition, named]:
                                counts[run, place, group, columns[transition, named]] += people
