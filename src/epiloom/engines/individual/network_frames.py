"""What a result keeps of a network: a part of it small enough to draw, and everyone's state by number of neighbours."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from epiloom.engines.base import Extra
from epiloom.engines.individual.graph import Graph
from epiloom.jit.kernels import kernel

# A graph of up to so many people is kept whole. Of a larger one, a part that is easier on the eye.
MOST_NODES, PART = 600, 400
MOST_EDGES = 20_000
# Each degree up to this has its own class. Above, a class is a fifth wider than the one before.
_EVERY_DEGREE = 60


class NetworkFrames:
    """Pictures of a network: the states of the people `shown`, and everyone by state in classes of degree."""

    def __init__(self, graph: Graph, names: Sequence[str], shown: np.ndarray) -> None:
        self.graph, self.names, self.shown = graph, names, shown
        bounds = list(range(min(graph.largest_degree, _EVERY_DEGREE) + 1))
        while (following := max(bounds[-1] + 1, int(1.2 * bounds[-1]))) <= graph.largest_degree:
            bounds.append(following)
        self.bounds = np.array(bounds)
        of_degree = self.bounds.searchsorted(np.arange(graph.largest_degree + 1), "right") - 1
        self.classes = of_degree.astype(np.uint8)[graph.degrees]

    def frame(self, state: np.ndarray, states: int) -> dict[str, np.ndarray]:
        tally = np.zeros((len(self.bounds), 256), np.uint32)
        _tally(self.classes, state, tally)
        return {"states": state[self.shown], "tally": tally[:, :states].astype(np.int64)}

    def extras(self, frames: Mapping[str, np.ndarray]) -> dict[str, Extra]:
        graph, shown = self.graph, self.shown
        ends = np.concatenate([np.arange(graph.starts[person], graph.starts[person + 1]) for person in shown])
        others = graph.neighbours[ends]
        pairs = np.column_stack([np.repeat(np.arange(len(shown)), graph.degrees[shown]), shown.searchsorted(others)])
        inside = np.flatnonzero(np.isin(others, shown) & (pairs[:, 0] < pairs[:, 1]))
        inside = inside[:: len(inside) // MOST_EDGES + 1]
        weights = np.ones(len(inside)) if graph.weights is None else graph.weights[ends[inside]]
        whole = {"people": len(self.classes), "edges": int(graph.starts[-1]) // 2}
        names = np.array([self.names[person] for person in shown]) if self.names else shown.astype(np.int64)
        return {
            "world_person": Extra(("world_person",), names),
            "world_states": Extra(("frame", "world_person"), frames["states"], whole),
            "world_edges": Extra(("world_edge", "world_end"), pairs[inside].astype(np.int32)),
            "world_weights": Extra(("world_edge",), weights),
            "world_degree": Extra(("world_degree",), self.bounds, {"largest": graph.largest_degree}),
            "world_tally": Extra(("frame", "world_degree", "world_state"), frames["tally"]),
        }


def people_shown(graph: Graph, state: np.ndarray) -> np.ndarray:
    """Everyone, or those nearest to the best connected of the first cases, who are in the rarest state."""
    if len(state) <= MOST_NODES:
        return np.arange(len(state))
    counts = np.bincount(state)
    cases = np.flatnonzero(state == np.where(counts, counts, len(state) + 1).argmin())
    origin = cases[graph.degrees[cases].argmax()]
    return np.sort(graph.outwards(int(origin), PART)[0][:PART]).astype(np.intp)


@kernel(bare=True)
def _tally(classes: np.ndarray, state: np.ndarray, tally: np.ndarray) -> None:
    for person in range(len(state)):
        tally[classes[person], state[person]] += 1
