"""`method = "binomial"` on a map: whole people, in random steps."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from epiloom.engines.base import Batch, steps_in
from epiloom.engines.draws import steps_a_day
from epiloom.engines.map import chances, require_room
from epiloom.engines.map.base import MapEngine
from epiloom.engines.map.hops import hop
from epiloom.engines.map.movement import Crossings
from epiloom.engines.map.seeding import first_people, members
from epiloom.engines.map.stays import Shelf, horizon
from epiloom.engines.map.terrain import CHUNK, Place, Terrain, on_grid
from epiloom.engines.map.transitions import PLACED
from epiloom.engines.seeding import take
from epiloom.engines.threads import in_slices
from epiloom.errors import InputError
from epiloom.jit.rules import aligned
from epiloom.jit.stays import timed_states
from epiloom.jit.streams import branch, generator, stream_keys
from epiloom.scenario.expressions import tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Move, Scenario

_CHUNKS_FOR_A_THREAD = 64
# The most cells that people may cross in a day, each of which is a pass over the map.
_MOST_HOPS = 100_000


def _default_steps(scenario: Scenario, terrain: Terrain, values: Values, first: np.ndarray) -> int:
    grid, crowd = terrain.grid, first.sum(axis=0).astype(np.float64)
    x, y = np.meshgrid(grid.x[:: len(grid.x) // 12 + 1], grid.y[:: grid.rows // 12 + 1])
    # A rate that follows the day gets the step of its fastest moments.
    days = np.linspace(0, scenario.run.days, 25).reshape(1, 1, -1)
    places = {"x": x.reshape(1, -1, 1), "y": y.reshape(1, -1, 1), "t": days}
    return int(steps_a_day(scenario.model, values, 1, (crowd**2).sum() / crowd.sum() / grid.area, places)[0])


class Binomial(MapEngine):
    """All the people of a timed state are in its cohorts, a row for each step, and in its own row as well."""

    whole = True

    def __init__(self, scenario: Scenario, terrain: Terrain, batch: Batch) -> None:
        model, run, grid, values = scenario.model, scenario.run, terrain.grid, batch.values
        self.replicate = int(batch.replicates[0])
        first = first_people(scenario, terrain, values, generator(batch.seed, self.replicate, "seeding"))
        self.step = min(run.step or 1 / _default_steps(scenario, terrain, values, first), 1.0)
        # A row that falls between two steps cuts one of them in two.
        per_day = steps_in(1.0, self.step) + (math.ceil(1 / run.every) + 1) * (run.every != round(run.every))
        timed = timed_states(model)
        owners = [s for s in timed for _ in range(math.ceil(horizon(scenario, values, s) * per_day) + 5)]
        require_room(scenario, terrain, len(owners))
        super().__init__(scenario, terrain, batch, first, len(owners))
        self.spare = np.empty_like(self.people)
        self.owners = np.array([*range(self.states), *owners])
        self.shelves = [Shelf(scenario, values, state, owners) for state in timed]
        self.untimed = np.setdiff1d(np.arange(self.states), timed)
        for shelf in self.shelves:
            self.people[shelf.row_for(0.0, True)] = first[shelf.state]
        self.crossings, self.moving = Crossings(terrain, model), terrain.moving(model)
        self.keys = {use: stream_keys(batch.seed, batch.replicates, use)[0] for use in ("transitions", "movement")}
        self.steps = 0

        self.ways = ways = model.derived(chances.Ways)
        rules = ways.rules
        self.threads = max(min(batch.threads, len(grid.chunks) // _CHUNKS_FOR_A_THREAD), 1)
        self.tables = aligned((self.threads, rules.first_result + rules.results, CHUNK))
        placed = [row for row, c in enumerate(rules.constants, rules.first_constant) if not c.names.isdisjoint(PLACED)]
        met = [key for key in self.meeting.keys if rules.row(key) >= 0]
        self.plan = chances.Plan(
            rules.address, ways.bounds, ways.ends, ways.exit_sources, rules.first_result, rules.row("days"),
            grid.chunks, np.zeros((len(placed), grid.size)), np.array(placed, np.int64),
            np.array([self.meeting.weights(key) for key in met], bool).reshape(len(met), self.states),
            np.array([rules.row(key) for key in met], np.int64), np.ones(grid.size), grid.stride, 1 / grid.area,
        )  # fmt: skip
        self.values: Values | None = None
        self.spill = 0.0

    def follow(self, values: Values) -> None:
        self.values, rules, fields = values, self.ways.rules, iter(self.plan.fields)
        for row, constant in enumerate(rules.constants, rules.first_constant):
            value = on_grid(values(constant, self.meeting.places))
            if row in self.plan.field_rows:
                next(fields)[:] = self.grid.field(value)
            else:
                self.tables[:, row] = value
        self.spill = self.terrain.spill_share(values, self.day)
        self.plan.at_home[:] = self.meeting.at_home(self.spill)

    def rows_of(self, states: Collection[int]) -> np.ndarray:
        """The rows that hold some states' people, each person once."""
        rows = np.concatenate([self.untimed, *(shelf.rows[shelf.used] for shelf in self.shelves)])
        return rows[np.array([owner in states for owner in self.owners[rows].tolist()], bool)]

    def recount(self) -> None:
        for shelf in self.shelves:
            self.people[shelf.state] = sum(self.people[row] for row in shelf.rows[shelf.used])

    def reach(self, until: float, values: Values) -> np.ndarray:
        if values is not self.values:
            self.follow(values)
        count, taken = steps_in(until - self.day, self.step), np.zeros(len(self.scenario.model.named), np.int64)
        span = (until - self.day) / count
        for index in range(count):
            day = self.day + index * span
            taken += self.change(values, day, span)
            self.hop(values, day, span)
            self.steps += 1
            self.poll()
        if self.terrain.links and self.moving:
            self.ride(values, until - self.day)
        return taken

    def change(self, values: Values, day: float, span: float) -> np.ndarray:
        rules, entries = self.ways.rules, np.arange(self.states)
        for shelf in self.shelves:
            shelf.retire(self.people, day, span)
        rows = np.concatenate([self.untimed, *(shelf.rows[shelf.used] for shelf in self.shelves)])
        stays = np.concatenate([np.full(len(self.untimed), -span), *(day - s.since[s.used] for s in self.shelves)])
        leaving = np.zeros((len(rows), len(self.ways.exits)))
        for index, timed in enumerate(self.ways.exits):
            leaving[:, index] = np.ravel(timed.leaving(values, stays, stays + span))
        for shelf in self.shelves:
            entries[shelf.state] = shelf.row_for(day + span, True)
        if rules.row("t") >= 0:
            self.tables[:, rules.row("t")] = day + span / 2
        for key in self.meeting.keys:
            if (row := rules.row(tagged("total", key))) >= 0:
                self.tables[:, row] = self.meeting.total(self.people, key)
        luck = np.uint64(branch(self.keys["transitions"], self.steps))
        step = chances.Step(luck, span, self.spill, rows, self.owners[rows], stays + span, leaving, entries)
        before, after, chunks = self.people, self.spare, len(self.plan.chunks)
        after[:] = before
        # Threads' counters lie apart, so that they share no line of the cache.
        taken = np.zeros((self.threads, len(self.scenario.model.named) + 16), np.int64)

        def work(part: int, _: int) -> int:
            first, last = (chunks * edge // self.threads for edge in (part, part + 1))
            return chances.change(self.plan, step, self.tables[part], before, after, taken[part], first, last)

        for broken in in_slices(work, self.threads, self.threads):
            if broken >= 0:
                raise self.meeting.complaint(before, values, day + span / 2, max(step.days[broken], span))
        self.people, self.spare = after, before
        return taken.sum(axis=0)[:-16]

    def hop(self, values: Values, day: float, span: float) -> None:
        crossings, grid = self.crossings, self.grid
        crossings.follow(values, day + span / 2, self.people)
        if not crossings.fastest or not self.moving:
            return
        if crossings.fastest_face > _MOST_HOPS:
            raise InputError(
                f"[world] diffusion takes people across {crossings.fastest_face:,.0f} cells a day, and whole people "
                f'can cross {_MOST_HOPS:,}. Use larger cells, or method = "ode".',
                self.terrain.origins["diffusion"],
            )
        rounds, rows = steps_in(span * crossings.fastest_face, 1.0), self.rows_of(self.moving)
        rows = rows[self.people[rows].any(axis=1)] if self.shelves else rows
        stream, sets = self.keys["movement"], []
        # Which faces come first is drawn once for a run, so that no direction is favoured.
        for axis in range(2):
            flipped = (int(stream) >> axis) & 1
            rates, shift = ((crossings.east, 1), (crossings.north, grid.stride))[axis]
            sets += [(rates, shift, flipped), (rates, shift, 1 - flipped)] * bool(grid.closeness[axis])
        key = np.uint64(branch(stream, self.steps))
        for number in range(rounds * len(sets)):
            rates, shift, parity = sets[number % len(sets)]
            luck = np.uint64(branch(key, number))
            given = (luck, self.people, rows, rates, span / rounds, self.terrain.exchange, grid.stride, shift, parity)
            in_slices(lambda first, last, given=given: hop(*given, first + 1, last + 1), grid.rows, self.threads)  # type: ignore[misc]
            self.poll()
        self.recount()

    def ride(self, values: Values, span: float) -> None:
        rows = self.rows_of(self.moving)
        rng = generator(self.batch.seed, self.replicate, "links", self.steps)
        for link in self.terrain.links:
            wanted = math.floor(self.terrain.option("links", link.people, values, self.day) * span + rng.random())
            count = min(wanted, *(self.there(rows, end).sum() for end in link.ends))
            travellers = []
            for end in link.ends:  # two places may overlap, so the second is counted once the first has left
                travellers.append(take(self.there(rows, end), count, rng))
                self.people[np.ix_(rows, end.cells)] -= travellers[-1]
            if travellers[0].sum() != travellers[1].sum():
                coming = travellers
            else:
                coming = [_seated(travellers[1 - side], travellers[side], rng) for side in range(2)]
            for end, arrivals in zip(link.ends, coming, strict=True):
                self.people[np.ix_(rows, end.cells)] += arrivals
        self.recount()

    def there(self, rows: np.ndarray, place: Place) -> np.ndarray:
        return members(self.people, place)[rows]

    def move(self, move: Move, people: np.ndarray, day: int, number: int) -> None:
        rows, place = self.rows_of(move.sources), move.aim
        cells = np.flatnonzero(self.grid.land) if place is None else place.cells
        available = self.people[np.ix_(rows, cells)] if place is None else self.there(rows, place)
        taken = take(available, people.item(), generator(self.batch.seed, self.replicate, "moves", day, number))
        self.people[np.ix_(rows, cells)] -= taken
        shelves = [shelf for shelf in self.shelves if shelf.state == move.target]
        self.people[shelves[0].row_for(day, True) if shelves else move.target, cells] += taken.sum(axis=0)
        self.recount()


def _seated(coming: np.ndarray, gone: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Those who come take, at random, the places of those who went. Both are over (row, cell)."""
    seats, seated = gone.sum(axis=0), np.zeros_like(gone)
    for row, count in enumerate(coming.sum(axis=1)):
        if count:
            seated[row] = take(seats, count, rng)
            seats -= seated[row]
    return seated
