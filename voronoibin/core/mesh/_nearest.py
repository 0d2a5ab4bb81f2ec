"""Neighbours for very many scattered points, from each one's nearest few.

They are nearly the links that a Delaunay triangulation leaves once its diagonals are dropped, and
take a tenth of the time to find.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..._utils._threads import thread_count
from ..._utils._typing import Array
from ._mesh import UNIT_BALL

SPACING_NEIGHBOUR = 8
"""The neighbour whose distance gives the spacing of the points around each."""
_MANY = 50_000  # points; fewer are triangulated in under a second
_NEAREST = {2: 12, 3: 16}  # by the number of dimensions
_POINTS_AT_ONCE = 8192


def near_links(points: Array, widest_angle: float) -> tuple[Array, Array, Array] | None:
    """The two ends of each link, and the local spacing; None if the points must be triangulated.

    They must if they are few, or are in clumps that their nearest neighbours do not join.
    """
    n, dimensions = points.shape
    if n < _MANY or dimensions == 1:
        return None
    from scipy import sparse
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False, compact_nodes=False)

    def links_from(start: int) -> tuple[Array, Array, Array, Array]:
        own = tree.indices[start : start + _POINTS_AT_ONCE]  # near each other, and so in the cache
        distance, other = (v.T[1:] for v in tree.query(points[own], _NEAREST[dimensions] + 1))
        offsets = np.array([values[other] - values[own] for values in points.T], np.float32)
        rank, point = np.nonzero(~_is_diagonal(offsets, widest_angle))
        return own[point], other[rank, point], own, distance[SPACING_NEIGHBOUR - 1]

    with ThreadPoolExecutor(thread_count()) as pool:
        parts = pool.map(links_from, range(0, n, _POINTS_AT_ONCE))
        a, b, order, distance = map(np.concatenate, zip(*parts, strict=True))
    ends = np.minimum(a, b).astype(np.intc), np.maximum(a, b).astype(np.intc)
    graph = sparse.csr_array((np.ones(len(a), bool), ends), shape=(n, n))
    if sparse.csgraph.connected_components(graph, directed=False)[0] > 1:
        return None
    spacing = np.empty(n)
    spacing[order] = distance * (UNIT_BALL[dimensions] / SPACING_NEIGHBOUR) ** (1 / dimensions)
    return np.repeat(np.arange(n), np.diff(graph.indptr)), graph.indices, spacing


def _is_diagonal(offsets: Array, widest_angle: float) -> Array:
    """Whether each link is the longest side of a triangle, and faces a wide angle of it.

    ``offsets`` are those of the neighbours, as (dimensions, nearest first, points).
    """
    squares, limit = np.sum(offsets**2, axis=0), np.float32(2 * np.cos(widest_angle))
    result = np.zeros(squares.shape, bool)
    for rank in range(1, len(squares)):
        link, nearer = squares[rank], squares[:rank]
        third = np.sum((offsets[:, :rank] - offsets[:, rank, None]) ** 2, axis=0)
        wide = nearer + third - link < limit * np.sqrt(nearer * third)
        result[rank] = (wide & (third < link) & (nearer < link)).any(axis=0)
    return result
