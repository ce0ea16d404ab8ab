"""Event by event, in any counted population: with places, ages, stays and rates that change with time."""

from __future__ import annotations

import math

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.counted.meeting import commuting_shares, layer_weights
from epiloom.engines.counted.population import Population
from epiloom.engines.exact import arrays, events
from epiloom.engines.exact.appointments import enrol_everyone
from epiloom.engines.exact.arrays import CHANGED, CLOCK, DONE, DRAWS, ENDED, FULL, GROUP, LOGITS, NOW, STATE, STATUS
from epiloom.engines.exact.forecast import Forecast
from epiloom.engines.exact.hazards import refresh
from epiloom.engines.exact.layout import Layout, links_of
from epiloom.engines.memory import require_memory
from epiloom.engines.threads import in_slices
from epiloom.engines.whole import persons
from epiloom.engines.whole.engine import Journeys, WholeEngine, flattened
from epiloom.engines.whole.persons import EXIT, QUEUED, REVIEW
from epiloom.engines.whole.ways import distinct_stays, with_laws
from epiloom.errors import InputError
from epiloom.jit.calls import address_of
from epiloom.jit.rules import aligned
from epiloom.jit.source import LANES
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move, Scenario

# Events a second, among counts and among persons who are followed.
_PACE, _PACE_FOLLOWING = 1e7, 3e6
MOST_FOLLOWED = 2**28


class ThinnedEngine(WholeEngine):
    def __init__(self, scenario: Scenario, population: Population, batch: Batch) -> None:
        super().__init__(scenario, population, batch)
        self.layout = layout = scenario.model.derived(Layout)
        self.plan, self.links = layout.plan(population, self.infected, batch.values.age), links_of(population)
        plan, runs, (places, groups) = self.plan, batch.runs, population.people.shape
        self.first_law = len(layout.point.constants) + len(layout.bounds.constants)
        self.runs = arrays.Runs(
            np.zeros((runs, places + 1, plan.margins.shape[1], 3)),
            np.zeros((runs, places, len(plan.channels), 3)),
            np.zeros((runs, 2 << (places - 1).bit_length())),
            np.zeros((runs, 6)),
            np.zeros((runs, 5), np.int64),
            np.zeros((runs, len(scenario.model.named), places, groups)),
            np.zeros((runs, places, groups, self.first_law + len(self.ways.exits) + len(layout.marks))),
            np.zeros((runs, len(self.links.layers) * places + self.links.routes.shape[1])),
        )
        self.runs.clocks[:, [arrays.SPAN, arrays.SLACK]] = 1.0
        self.runs.counters[:, STATUS] = CHANGED
        # The people over (run, place, kind), as a view.
        self.bins = self.runs.levels[:, :-1, : len(plan.kinds), NOW]
        for state, counts in enumerate(self.first_counts()):
            self.bins[:, :, plan.first_kind[state] : plan.first_kind[state] + groups] = counts
        followed = np.isin(plan.kinds[:, STATE], self.ways.timed) | plan.ageing
        self.persons = persons.nobody(followed, runs, 2 * places * len(plan.kinds))
        if followed.any():
            self._make_room(self.bins[:, :, followed].sum(axis=(1, 2)).max())
            enrol_everyone(plan, self.runs.levels, self.persons, self.keys("ages"))
        self.values: Values | None = None
        self.journeys: Journeys | None = None
        self.laws: dict[tuple[int, bytes], int] = {}
        self.luck, self.pace = self.keys("events"), _PACE_FOLLOWING if followed.any() else _PACE
        self.forecast = Forecast(scenario, batch, self.pace)
        shared = (plan, self.links, arrays.Runs(*(array[0] for array in self.runs)), self._scratch(), self.persons, 0)
        self.plan = plan._replace(
            refresh=address_of(refresh, *shared, 0),
            live=address_of(events.live, *shared, self.luck[0], 0.0, np.zeros(1, np.int64)),
        )

    def _scratch(self) -> arrays.Work:
        layout, (places, groups) = self.layout, self.population.people.shape
        point, bounds = (aligned((r.first_result + r.results + 1, LANES)) for r in (layout.point, layout.bounds))
        met, hazards = (
            np.zeros((3, self.states + 2, groups)),
            np.zeros((layout.bounds.results, (1 + len(layout.marks)) * groups)),
        )
        return arrays.Work(point, bounds, met, hazards, np.zeros(2 * places + 1, np.int64))

    def _make_room(self, people: float) -> None:
        if people < self.persons.queue.shape[1]:
            return
        what = f'[run] method = "exact", to follow the stay or the age of {people:,.0f} people one by one,'
        remedy, origin = 'Take method = "binomial".', self.scenario.run.origins["method"]
        if people > MOST_FOLLOWED:
            raise InputError(f"{what} is past its limit of {MOST_FOLLOWED:,}. {remedy}", origin)
        capacity = int(people * (1.1 if self.plan.ageing else 2)) + 256
        require_memory(1.5 * persons.BYTES_EACH * capacity * self.batch.runs, what, remedy, origin)
        self.persons = persons.enlarged(self.persons, capacity)

    def counts(self) -> np.ndarray:
        groups = self.population.people.shape[1]
        rows = self.bins.reshape(*self.bins.shape[:2], -1, groups)
        return np.add.reduceat(rows, self.plan.first_kind[:-1] // groups, axis=2).transpose(2, 0, 1, 3).astype(np.int64)

    def last_infected(self) -> np.ndarray:
        return self.runs.clocks[:, ENDED]

    def _restart(self, changed: np.ndarray | slice) -> None:
        """A wait has no memory, so runs whose rates have changed draw theirs again from now."""
        self.runs.clocks[changed, CLOCK] = self.day
        self.runs.counters[changed, DRAWS] += 1
        self.runs.counters[changed, STATUS] = CHANGED

    def move(self, move: Move, people: np.ndarray, day: int, number: int) -> None:
        states, groups = self.plan.kinds[:, STATE], self.plan.kinds[:, GROUP]
        becomes = self.plan.first_kind[move.target] + groups
        if self.persons.followed[becomes[0]]:
            newcomers = self.bins[:, :, np.isin(states, move.sources) & ~self.persons.followed].sum(axis=(1, 2))
            self._make_room((self.persons.sizes[:, QUEUED] + np.minimum(np.ceil(people).sum(axis=1), newcomers)).max())
        self.runs.clocks[self.bins[:, :, self.infected[states]].any(axis=(1, 2)), ENDED] = self.day
        keys = self.keys(f"move/{number}/{day}")
        self.bins[:] = self.take(move, keys, self.bins, (states, groups, becomes), people, self.persons)
        self._restart(people.sum(axis=1) > 0)

    def _law_numbers(self, exit_: int, values: Values) -> np.ndarray:
        """The row in the table of quantiles of a timed exit's law, over (run, place, group)."""
        timed = self.ways.exits[exit_]
        laws, which = distinct_stays(timed, values, self.runs.constants.shape[:3])
        if new := [law for law in laws if (exit_, law.tobytes()) not in self.laws]:
            self.laws |= {(exit_, law.tobytes()): row for row, law in enumerate(new, len(self.laws))}
            each, names = with_laws(timed, np.array(new))
            quantiles = each.quantile(values, 1 / (1 + np.exp(LOGITS)), names)
            self.links = self.links._replace(quantiles=np.vstack([self.links.quantiles, quantiles]))
        return np.array([self.laws[exit_, law.tobytes()] for law in laws])[which]

    def _follow(self, values: Values) -> None:
        layout, population, runs, old = self.layout, self.population, self.batch.runs, self.runs
        shape = old.constants.shape[:3]
        rows = [*values.table([*layout.point.constants, *layout.bounds.constants], shape, self.ways.names(population))]
        rows += [self._law_numbers(exit_, values) for exit_ in range(len(self.ways.exits))]
        rows += [*np.sort(values.table(layout.marks, shape), axis=0)]
        constants = np.stack(rows, axis=-1, dtype=np.float64) if rows else old.constants
        mixing = [np.zeros((runs, 0))]
        if population.layers is not None:
            mixing.append(layer_weights(population, values, runs, self.day).reshape(runs, -1))
        if population.commuting:
            mixing += commuting_shares(population, values, runs, self.day)
        self.values, self.runs = (
            values,
            old._replace(constants=constants, mixing=np.array(np.hstack(mixing), order="C")),
        )
        self.journeys = Journeys(population, values, runs, self.day) if self.travels else None
        differs = constants.view(np.int64) != old.constants.view(np.int64)
        self._restart(differs.any(axis=(1, 2, 3)) | (self.runs.mixing != old.mixing).any(axis=1))
        # Where stays have changed, everybody is looked at again.
        again = differs[..., self.first_law :].any(axis=(1, 2, 3))
        self.persons.dues[again], self.persons.links[again, :, EXIT] = self.day, REVIEW

    def advance(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        if values is not self.values:
            self._follow(values)
        if not self.journeys:
            self._live(np.array(stops), values, out)
            return
        mobile = self.ways.living[self.plan.kinds[:, STATE]]
        for row, stop in enumerate(stops.tolist()):
            while self.day < stop:
                so_far = out[self.states :, :, row].copy()
                self._live(np.array([min(math.floor(self.day) + 1.0, stop)]), values, out[:, :, row : row + 1])
                out[self.states :, :, row] += so_far
                if self.day == math.floor(self.day):
                    keys = self.keys(f"travel/{self.day}")
                    self.journeys.make(keys, self.bins, mobile, self.day, self.persons)
                    self._restart(slice(None))
                self.batch.reached(self.day)
            out[: self.states, :, row] = self.counts()

    def _live(self, stops: np.ndarray, values: Values, out: np.ndarray) -> None:
        (flat, strides), counters = flattened(out), self.runs.counters
        counters[:, DONE] = 0

        def work(first: int, last: int) -> InputError | None:
            scratch = self._scratch()
            faulty = events.advance(
                self.plan, self.links, self.runs, scratch, self.persons, self.luck, first, last, stops, flat,
                np.array(strides), np.array([int(self.pace / 4)]),
            )  # fmt: skip
            return self._complaint(values, faulty, scratch.point[:, 0]) if faulty >= 0 else None

        while counters[:, DONE].min() < len(stops):
            draws = counters[:, DRAWS].sum()
            if error := next(filter(None, in_slices(work, self.batch.runs, self.batch.threads)), None):
                raise error
            if (counters[:, STATUS] == FULL).any():
                self._make_room(self.persons.queue.shape[1])
            going = counters[:, DONE] < len(stops)
            if going.any() or stops[-1] < self.scenario.run.days:
                self.forecast.note(float(counters[:, DRAWS].sum() - draws))
            if going.any():
                self.batch.reached(float(np.where(going, self.runs.clocks[:, CLOCK], stops[-1]).clip(self.day).mean()))
        self.day = float(stops[-1])

    def _complaint(self, values: Values, run: int, inputs: np.ndarray) -> InputError:
        status, day = self.runs.counters[run, STATUS], self.runs.clocks[run, CLOCK]
        if status >= 0:
            return self.unsound(values, run, [status], dict(zip(self.layout.point.inputs, inputs, strict=False)), day)
        if status == arrays.ENDLESS:
            fault = 'people go round a loop of transitions whose "after" are all 0. Give one of them a length'
        else:
            fault = 'a rate has no upper bound, which "exact" needs. Cap it with min(), or take method = "binomial"'
        return InputError(f"[model] on day {day:g}, {fault}.", self.scenario.run.origins["method"])
