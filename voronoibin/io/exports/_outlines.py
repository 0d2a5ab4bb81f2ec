"""The outline of each piece of each bin, at a cost that follows its length."""

from collections import defaultdict
from itertools import accumulate, chain, pairwise

import numpy as np

from ..._utils._typing import Array

_FIRST_SEARCH = 16  # corners, among which a hole looks for one to be joined to


def piece_outlines(labels: Array) -> tuple[list[int], list[Array]]:
    """The bin of each piece, and its corners (x, y), from 0 at the first pixel's outer corner."""
    pieces = _pieces(labels)
    padded, sides = np.pad(pieces, 1), []
    # Walk anticlockwise: for each side of a pixel, where its edge starts and which way it goes.
    for beside, start, way in (
        (padded[:-2, 1:-1], 0, 1 + 0j),
        (padded[1:-1, 2:], 1, 1j),
        (padded[2:, 1:-1], 1 + 1j, -1 + 0j),
        (padded[1:-1, :-2], 1j, -1j),
    ):
        y, x = np.nonzero((pieces > 0) & (pieces != beside))
        sides.append((labels[y, x], pieces[y, x], x + 1j * y + start, np.full(len(x), way)))
    bins, piece, starts, ways = map(np.concatenate, zip(*sides, strict=True))
    order = np.lexsort((piece, bins))
    bounds = np.flatnonzero(np.diff(piece[order], prepend=0, append=0))
    outlines = []
    for first, last in pairwise(bounds):
        edges = order[first:last]
        path = _joined(_loops(starts[edges].tolist(), ways[edges].tolist()))
        outlines.append(np.array(path).view(float).reshape(-1, 2))
    return bins[order[bounds[:-1]]].tolist(), outlines


def _pieces(labels: Array) -> Array:
    """A number from 1 for each connected piece of a bin, and 0 outside the bins."""
    from scipy import ndimage

    # On a grid twice as fine, the cell between two pixels is set if they are in one bin.
    linked = np.zeros(2 * np.array(labels.shape) - 1, bool)
    linked[::2, ::2] = labels >= 0
    linked[1::2, ::2] = (labels[1:] == labels[:-1]) & (labels[1:] >= 0)
    linked[::2, 1::2] = (labels[:, 1:] == labels[:, :-1]) & (labels[:, 1:] >= 0)
    return np.array(ndimage.label(linked)[0][::2, ::2])


def _loops(starts: list[complex], ways: list[complex]) -> list[list[complex]]:
    """The corners of the closed paths that these edges make. The rim comes first."""
    steps = defaultdict(list)
    for corner, way in zip(starts, ways, strict=True):
        steps[corner].append(way)
    loops = []
    for first in steps:
        loop, corner, heading = [], first, 0j
        while steps[corner]:
            if (way := steps[corner].pop()) != heading:
                loop.append(corner)
            corner, heading = corner + way, way
        if loop:
            loops.append(loop)
    return loops


def _joined(loops: list[list[complex]]) -> list[complex]:
    """One path, in which a cut of no width joins each hole to the nearest earlier loop."""
    if len(loops) == 1:
        return loops[0]
    from scipy.spatial import KDTree

    corners = list(chain.from_iterable(loops))
    tree = KDTree(np.array(corners).view(float).reshape(-1, 2))
    following = list(range(1, len(corners) + 1))  # the path, as a linked list
    for start, stop in pairwise(accumulate(map(len, loops))):
        count = _FIRST_SEARCH
        while not (near := [i for i in tree.query(tree.data[start], count)[1] if i < start]):
            count *= 4
        anchor, new = near[0], len(corners)
        # The cut runs along pixel edges, clear of their centres.
        elbow = complex(corners[start].real, corners[anchor].imag)
        corners += [elbow, corners[start], elbow, corners[anchor]]
        following += [start, new + 2, new + 3, following[anchor]]
        following[anchor], following[stop - 1] = new, new + 1
    path, index = [], 0
    for _ in corners:
        path.append(corners[index])
        index = following[index]
    return path
