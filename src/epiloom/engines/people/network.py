"""People who meet their neighbours in a graph.

Counts are kept from step to step, and only someone who enters or leaves a counted state touches those of their
neighbours. A whole epidemic then visits each edge a few times, however many steps it lasts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epiloom.compiler.kernels import kernel
from epiloom.compiler.streams import generator, uniform
from epiloom.engines.base import Batch, Extra
from epiloom.engines.people.changes import Changes, find_changes
from epiloom.engines.people.graph import AHEAD, Graph, prefetch
from epiloom.engines.people.network_frames import Album
from epiloom.engines.people.space import EMPTY, INEXACT, WALL, Aim, Option, People, Space
from epiloom.engines.threads import in_slices
from epiloom.scenario.parameters import Values

# The `point` of an aim at the person with the most neighbours.
HUB = -1


class Contacts(NamedTuple):
    """The graphs of a batch, end to end. A run's is row `graph_of[run]` of `starts`, counted from its `offsets`."""

    graph_of: np.ndarray
    offsets: np.ndarray
    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray  # empty where every edge counts for 1


class Neighbours(Space):
    """`graph` is the one graph of every run, or makes that of a replicate. `company` is the mean of N."""

    def __init__(
        self,
        graph: Graph | Callable[[int], Graph],
        names: Sequence[str],
        company: float,
        active: Option,
        batch: Batch,
    ) -> None:
        self.names, self.active, self.batch = names, active, batch
        if isinstance(graph, Graph):
            graphs, graph_of = [graph], np.zeros(batch.runs, np.intp)
        else:
            # The points of a sweep share the graph of their replicate.
            replicates, graph_of = np.unique(batch.replicates, return_inverse=True)
            made = in_slices(lambda a, b: list(map(graph, replicates[a:b].tolist())), len(replicates), batch.threads)
            graphs = [one for some in made for one in some]
        self.contacts, self.graphs = _end_to_end(graphs, graph_of)
        self.sizes = (len(graphs[0].starts) - 1,)
        self.crowd = company * batch.values(active.expr, {"t": 0.0})
        largest, weights, usual = max(one.largest_degree for one in graphs), graphs[0].weights, 4 * company + 16
        self.bounded = weights is None and largest <= min(usual, INEXACT - 1)
        self.most = largest if self.bounded else int(min(usual, INEXACT - 1))
        self.album: Album | None = None

    def populate(self, people: People) -> None:
        super().populate(people)
        self.changes = Changes(people)
        self.shares = np.ones(people.runs)
        self.exact = np.zeros(people.met.shape)
        people.exact = None if self.bounded else self.exact

    def meet(self, people: People, runs: np.ndarray, day: float, values: Values) -> None:
        shares, changes = self.active(values, int(day), people)[:, 0], self.changes
        for run in runs[shares[runs] != self.shares[runs]].tolist():
            # Other edges are open now, so everyone is counted afresh.
            self.shares[run], people.met[:, run] = shares[run], 0
            changes.seen[run, changes.seen[run] != WALL] = EMPTY
        keys, memory = people.keys("network active"), (changes.seen, changes.cells, changes.before)

        def update(first: int, last: int) -> None:
            some = runs[first:last]
            _update(self.contacts, people.state, *memory, people.meets, self.shares, keys, some, people.met, self.exact)

        people.share_out(update, len(runs), len(runs) * people.size)

    def near(self, people: People, run: int, aim: Aim, count: int) -> np.ndarray:
        graph = self.graphs[self.contacts.graph_of[run]]
        order, distances = graph.outwards(int(graph.degrees.argmax()) if aim.point == HUB else aim.point, count)
        if len(order) < count:  # those whom no path reaches come last
            rest = np.setdiff1d(np.arange(self.sizes[0]), order, assume_unique=True)
            order, distances = np.append(order, rest), np.append(distances, np.full(len(rest), self.sizes[0]))
        rng = generator(self.batch.seed, int(self.batch.replicates[run]), "network ties")
        return order[np.lexsort((rng.random(len(order)), distances))][:count].astype(np.intp)

    def keep_frame(self, people: People) -> None:
        state = people.state[0, : self.sizes[0]]
        self.album = self.album or Album(self.graphs[self.contacts.graph_of[0]], self.names, state, people.states)
        self.album.keep(state)

    def extras(self, people: People) -> dict[str, Extra]:
        return self.album.extras() if self.album else {}


def _end_to_end(graphs: list[Graph], graph_of: np.ndarray) -> tuple[Contacts, list[Graph]]:
    """The graphs as a kernel takes them, and again as views of the same memory."""
    first = graphs[0]
    offsets = np.cumsum([0, *(len(graph.neighbours) for graph in graphs)], dtype=np.int64)
    if len(graphs) == 1:
        weights = np.empty(0) if first.weights is None else first.weights
        return Contacts(graph_of, offsets, first.starts[None], first.neighbours, weights), graphs
    starts, neighbours = np.stack([g.starts for g in graphs]), np.concatenate([g.neighbours for g in graphs])
    views = [
        Graph(starts[at], neighbours[offsets[at] : offsets[at + 1]], None, graph.largest_degree)
        for at, graph in enumerate(graphs)
    ]
    return Contacts(graph_of, offsets, starts, neighbours, np.empty(0)), views


@kernel(bare=True)
def _update(
    contacts: Contacts,
    states: np.ndarray,
    seen: np.ndarray,
    cells: np.ndarray,
    before: np.ndarray,
    meets: np.ndarray,
    shares: np.ndarray,
    keys: np.ndarray,
    runs: np.ndarray,
    met: np.ndarray,
    exact: np.ndarray,
) -> None:
    for run in runs:
        state, changed, was, graph = states[run], cells[run], before[run], contacts.graph_of[run]
        found = find_changes(state, seen[run], changed, was)
        starts, neighbours = contacts.starts[graph], contacts.neighbours[contacts.offsets[graph] :]
        plain = shares[run] == 1 and not len(contacts.weights)
        for channel in range(len(meets)):
            counted, counts, values = meets[channel], met[channel, run], exact[channel, run]
            for at in range(found):
                prefetch(starts, changed[np.uintp(min(at + AHEAD, found - 1))])
                soon = starts[np.uint32(changed[np.uintp(min(at + AHEAD // 2, found - 1))])]
                prefetch(neighbours, soon)
                prefetch(neighbours, soon + 12)
                person = np.uint32(changed[at])
                sign = np.intp(counted[state[person]]) - np.intp(counted[was[at]])
                if not sign:
                    continue
                for end in range(starts[person], starts[person + np.uint32(1)]):
                    other = neighbours[end]
                    if plain and counts[other] < INEXACT - 1:
                        counts[other] += sign
                    elif shares[run] == 1 or uniform(keys[run], _pair(person, other)) < shares[run]:
                        weight = contacts.weights[end] if len(contacts.weights) else 1.0
                        value = (values[other] if counts[other] == INEXACT else counts[other]) + sign * weight
                        if value < INEXACT and value == np.floor(value):
                            counts[other] = np.intp(value)
                        else:
                            counts[other], values[other] = INEXACT, value


@kernel(bare=True, inline="always")
def _pair(one: int, other: int) -> int:
    """A number for an edge that is the same from both ends."""
    return np.int64(min(one, other)) << 32 | np.int64(max(one, other))
