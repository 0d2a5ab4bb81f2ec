"""Which spaxels touch a masked pixel of another grid, at any rotation and scale."""

import numpy as np

from ..._utils._typing import Array

_GRAZE = 0.02  # of the smaller pixel's side; the rounding of a WCS leaves overlaps like this
_PAIRS_AT_ONCE = 2**20


def touched(masked: Array, x: Array, y: Array) -> Array:
    """``x`` and ``y`` hold the spaxels' corners, in the pixel coordinates of the mask."""
    shape = x.shape[0] - 1, x.shape[1] - 1
    x, y = (
        np.nan_to_num([v[:-1, :-1], v[:-1, 1:], v[1:, 1:], v[1:, :-1]], nan=-9).reshape(4, -1)
        for v in (x, y)
    )
    graze = _GRAZE * np.minimum(np.hypot(x[1] - x[0], y[1] - y[0]), 1)
    (left, right), (low, high) = (
        np.floor([v.min(axis=0) + 0.5 + graze, v.max(axis=0) + 1.5 - graze]).clip(0, n).astype(int)
        for v, n in ((x, masked.shape[1]), (y, masked.shape[0]))
    )
    # Running sums count the masked pixels in the box around each spaxel. Most boxes have none.
    total = np.pad(masked.cumsum(axis=0, dtype=np.int32).cumsum(axis=1), (1, 0))
    count = total[high, right] - total[low, right] - total[high, left] + total[low, left]
    result, candidates = np.zeros(len(count), bool), np.flatnonzero(count)
    width, area = right - left, (right - left) * (high - low)
    for part in np.array_split(candidates, area[candidates].sum() // _PAIRS_AT_ONCE + 1):
        spaxel = np.repeat(part, area[part])
        place = np.arange(len(spaxel)) - np.repeat(area[part].cumsum() - area[part], area[part])
        row, column = low[spaxel] + place // width[spaxel], left[spaxel] + place % width[spaxel]
        spaxel, row, column = (values[masked[row, column]] for values in (spaxel, row, column))
        result[spaxel[_overlaps(x[:, spaxel] - column, y[:, spaxel] - row, graze[spaxel])]] = True
    return result.reshape(shape)


def _overlaps(x: Array, y: Array, graze: Array) -> Array:
    """Whether no side of a quadrilateral has all of the pixel at the origin outside it."""
    dx, dy = np.roll(x, -1, axis=0) - x, np.roll(y, -1, axis=0) - y
    depth = np.sign(dx[0] * dy[1] - dy[0] * dx[1]) * (x * dy - y * dx) + (abs(dx) + abs(dy)) / 2
    return np.asarray((depth > graze * np.hypot(dx, dy)).all(axis=0))
