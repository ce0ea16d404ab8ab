"""Graph layout: where to draw the nodes of a small contact network."""

from __future__ import annotations

import numpy as np

_ROUNDS = 80


def layout(people: int, edges: np.ndarray) -> np.ndarray:
    """Return (x, y) in [-1, 1] for each person by stress majorisation, so that distances follow shortest paths."""
    from scipy import linalg, sparse
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import cdist

    if people < 3:
        return np.array([[-0.5, 0.0], [0.5, 0.0]])[:people] * (people - 1)
    adjacency = sparse.csr_matrix((np.ones(len(edges)), tuple(edges.T)), (people, people))
    # An edge whose ends share few neighbours is longer, which opens up a dense graph into its groups.
    adjacency = (adjacency + adjacency.T + sparse.identity(people)).toarray()
    common, degrees = (adjacency @ adjacency)[tuple(edges.T)], adjacency.sum(axis=1)[edges].sum(axis=1)
    lengths = sparse.csr_matrix((1.3 - common / (degrees - common), tuple(edges.T)), (people, people))
    distances = shortest_path(lengths, directed=False)
    unconnected = np.isinf(distances)
    # People whom no path reaches are placed around the rim.
    distances[unconnected] = 0.45 * distances[~unconnected].max() + 1
    np.fill_diagonal(distances, 1)
    weights = distances**-2 * np.where(unconnected, 0.2, 1)
    np.fill_diagonal(weights, 0)
    inverse = linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / people)
    np.fill_diagonal(distances, 0)
    points = _first_guess(distances)
    pulls = weights * distances
    for _ in range(_ROUNDS):
        ratios = pulls / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (ratios.sum(axis=1)[:, None] * points - ratios @ points)
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    # A little stretching fills the picture.
    spans = np.abs(points).max(axis=0)
    return points / np.maximum(spans, spans.max() / 1.3)


def _first_guess(distances: np.ndarray) -> np.ndarray:
    """Return starting points by classical multidimensional scaling, with jitter so that no two coincide."""
    squares = distances**2
    centred = squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares.mean() - squares
    values, vectors = np.linalg.eigh(centred / 2)
    jitter = np.random.default_rng(0).normal(0, 0.05, (len(distances), 2))
    return vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0)) + jitter
