"""How the spaxels of one grid are divided between the pixels of another."""

from collections.abc import Iterator

import numpy as np

from ..._utils._typing import Array

_SLIVER = 1e-4  # of a spaxel; the rounding of a WCS leaves overlaps like this
_REAL_OVERLAP = 0.01  # of a pixel; this much is no sliver, however large the spaxel
_BLOCK = 4096  # pairs of a spaxel and a pixel; so many stay in the processor's cache


def cell_shares(x: Array, y: Array, shape: tuple[int, ...]) -> Iterator[tuple[Array, Array, Array]]:
    """Shares of the spaxels' areas, with the flat pixel and spaxel of each, a block at a time.

    ``x`` and ``y`` hold the spaxels' corners, in the pixel coordinates of the grid of this shape.
    """

    def around(values: Array) -> Array:
        corners = values[:-1, :-1], values[:-1, 1:], values[1:, 1:], values[1:, :-1]
        return np.reshape(corners, (4, -1)) + 0.5

    x, y = around(x), around(y)
    near = (x.max(0) > 0) & (x.min(0) < shape[1]) & (y.max(0) > 0) & (y.min(0) < shape[0])
    spaxels, x, y = np.flatnonzero(near), x.compress(near, 1), y.compress(near, 1)
    area = np.sum((np.roll(x, -1, 0) - x) * ((np.roll(y, -1, 0) + y) / 2 - y[0]), axis=0)
    sliver = np.minimum(_SLIVER, _REAL_OVERLAP / abs(area))
    (left, width), (low, height) = _spans(x, shape[1]), _spans(y, shape[0])
    # Each spaxel is paired with every pixel of the box around it.
    starts = np.append(0, np.cumsum(width * height))
    for first in range(0, starts[-1], _BLOCK):
        pairs = np.arange(first, min(first + _BLOCK, starts[-1]))
        cell = np.searchsorted(starts, pairs, side="right") - 1
        up, across = np.divmod(pairs - starts[cell], width[cell])
        row, column = low[cell] + up, left[cell] + across
        share = _area_in_unit_square(x.take(cell, 1) - column, y.take(cell, 1) - row) / area[cell]
        keep = share > sliver[cell]
        share = np.where(share > 1 - 4 * _SLIVER, 1, share)
        yield share[keep], (row * shape[1] + column)[keep], spaxels[cell[keep]]


def _spans(corners: Array, length: int) -> tuple[Array, Array]:
    """Along one axis, the first pixel that each spaxel touches, and how many it does."""
    first = np.floor(corners.min(0)).clip(0).astype(int)
    return first, np.ceil(corners.max(0)).clip(0, length).astype(int) - first


def _area_in_unit_square(x: Array, y: Array) -> Array:
    """The signed area of polygons within the square: the integral of y, cut to it, around each."""
    dx, dy = np.roll(x, -1, 0) - x, np.roll(y, -1, 0) - y
    start, stop = x.clip(0, 1), (x + dx).clip(0, 1)
    first, last = (
        y + dy * ((end - x) / np.where(dx == 0, 1, dx)).clip(0, 1) for end in (start, stop)
    )

    def primitive(height: Array) -> Array:
        return np.asarray(height.clip(0, 1) ** 2 / 2 + (height - 1).clip(0))

    level = abs(last - first) < 1e-7
    mean = (primitive(last) - primitive(first)) / np.where(level, 1, last - first)
    return np.asarray(np.sum((stop - start) * np.where(level, first.clip(0, 1), mean), axis=0))
