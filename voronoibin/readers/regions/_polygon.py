"""Which points are in a polygon, at a cost that follows their number and its outline's length."""

import numpy as np

from ..._utils._typing import Array
from ...cube._stream import cut

_STRIP_WIDTH = 16  # in points, if they fill a square
_LEAST_IN_STRIP = 4096  # points; a smaller strip would cost more than it saves
_PAIRS_AT_ONCE = 2**20  # of an edge and a point
_MARGIN = 1e-6  # of the polygon's size; more than any rounding, and than the rim


def in_polygon(xs: Array, ys: Array, rim: float | None, x: Array, y: Array) -> Array:
    """1 for a point from which a ray crosses the outline an odd number of times, and otherwise 0.

    A point within ``rim`` of the outline is inside too.
    """
    edges = np.array([xs, ys, np.append(xs[-1], xs[:-1]), np.append(ys[-1], ys[:-1])])
    margin, inside = _MARGIN * np.hypot(xs, ys).max(), np.zeros(len(x), int)
    near = np.flatnonzero(_spanned(xs, x, margin) & _spanned(ys, y, margin))
    near = near[np.argsort(x[near])]
    for strip in cut(0, len(near), max(int(_STRIP_WIDTH * len(near) ** 0.5), _LEAST_IN_STRIP)):
        points = near[strip][np.argsort(y[near[strip]])]
        inside[points] = _in_strip(edges, rim, margin, x[points], y[points])
    return inside


def _spanned(corners: Array, values: Array, margin: float) -> Array:
    return np.asarray((values >= corners.min() - margin) & (values <= corners.max() + margin))


def _in_strip(edges: Array, rim: float | None, margin: float, x: Array, y: Array) -> Array:
    """The same for an upright strip of points, in the order of y.

    Only the points that are level with an edge's passage through the strip are tried one by one.
    Those below the passage are all on one side of the edge, and so are those above it.
    """
    left, right = x.min() - margin, x.max() + margin
    edges = edges[:, np.maximum(edges[0], edges[2]) >= left]  # the rays run to the right
    x0, y0, x1, y1 = edges
    with np.errstate(divide="ignore", invalid="ignore"):
        along = np.where(x0 == x1, [[0], [1]], ([[left], [right]] - x0) / (x1 - x0))
    passage = y0 + along.clip(0, 1) * (y1 - y0)
    first = np.searchsorted(y, passage.min(axis=0) - margin)
    last = np.searchsorted(y, passage.max(axis=0) + margin, "right")
    last = np.where(np.minimum(x0, x1) > right, first, last)
    low, high = np.searchsorted(y, [np.minimum(y0, y1), np.maximum(y0, y1)])

    changes = np.zeros(len(y) + 1, int)
    for start, stop in (low, np.minimum(first, high)), (np.maximum(last, low), high):
        sample = np.minimum(start, len(y) - 1)
        crossed = (start < stop) & _crosses(edges, x[sample], y[sample])
        changes += np.bincount(np.append(start[crossed], stop[crossed]), minlength=len(changes))
    crossings, on_rim = np.cumsum(changes[:-1]), np.zeros(len(y), bool)

    passing = np.flatnonzero(last > first)
    for some in cut(0, len(passing), _PAIRS_AT_ONCE // (last - first).max(initial=1)):
        counts = (last - first)[passing[some]]
        edge = np.repeat(passing[some], counts)
        point = last[edge] + np.arange(len(edge)) - np.repeat(np.cumsum(counts), counts)
        pairs = edges[:, edge], x[point], y[point]
        crossings += np.bincount(point[_crosses(*pairs)], minlength=len(y))
        if rim is not None:
            on_rim[point[_touches(*pairs, rim)]] = True
    return np.asarray((crossings % 2 == 1) | on_rim)


def _side(edges: Array, x: Array, y: Array) -> Array:
    """The distance of each point to the left of its edge, times the edge's length."""
    x0, y0, x1, y1 = edges
    return np.asarray((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0))


def _crosses(edges: Array, x: Array, y: Array) -> Array:
    _, y0, _, y1 = edges
    return np.asarray(((y0 > y) != (y1 > y)) & ((_side(edges, x, y) > 0) == (y1 > y0)))


def _touches(edges: Array, x: Array, y: Array, rim: float) -> Array:
    x0, y0, x1, y1 = edges
    slack = rim * np.hypot(x1 - x0, y1 - y0)
    between = (x - x0) * (x - x1) + (y - y0) * (y - y1) <= slack
    return np.asarray((slack > 0) & between & (abs(_side(edges, x, y)) <= slack))
