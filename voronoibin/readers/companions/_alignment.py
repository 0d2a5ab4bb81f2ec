"""Match a map or a mask to the data's grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from astropy.io import fits

from ..._utils._typing import Array
from ..._utils._warnings import warn
from ...cube._coordinates import comparable, pixels_in
from ...cube._sources import Box, LazySource, Source
from .._parts import Grid, StoredArray

_GRAZE = 0.02  # of the smaller pixel's side; the rounding of a WCS leaves overlaps like this
_PAIRS_AT_ONCE = 2**20

_WHOLE_PIXEL = 0.1  # the most by which matching pixels may be offset
Regridding = Literal["any", "nearest"] | None
"""How a pixel of the data takes its value from a map on quite another grid; None to refuse."""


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


def same_grid(one: Grid, other: Grid) -> bool:
    """Whether they have one shape and, as far as their WCS can tell, the same pixels."""
    if one.shape != other.shape:
        return False
    if one.sky is None or other.sky is None or len(one.shape) != 2:
        return True
    if not comparable(one.sky, other.sky) or dict(one.sky) == dict(other.sky):
        return True
    places = np.indices(one.shape)[::-1]
    return bool((np.rint(pixels_in(one.sky, other.sky, *places)) == places).all())


def aligned(
    stored: StoredArray,
    grid: Grid,
    name: str,
    regridding: Regridding,
    convert: Callable[[Array], Array] = np.asarray,
) -> StoredArray | None:
    """The array on the data's grid, after ``convert``; None if it is to be taken by index.

    Where it does not reach, it is NaN.
    """
    own, shape = stored.sky, tuple(stored.source.shape)
    if own is None or grid.sky is None or len(grid.shape) != 2 or len(shape) < 2:
        return None
    same_shape = shape[-2:] == grid.shape
    if not comparable(own, grid.sky) or (same_shape and dict(own) == dict(grid.sky)):
        return None
    places = np.indices(grid.shape)[::-1]
    x, y = pixels_in(own, grid.sky, *places)
    # Half a pixel's offset leaves each centre in its own pixel, but lets a mask touch the next.
    slack = _WHOLE_PIXEL if regridding == "any" and len(shape) == 2 else 0.5
    if same_shape and (abs(places - [x, y]) < slack).all():
        return None
    what = f"the {name} {stored.label} has a WCS of its own"
    inside = (abs(x - (shape[-1] - 1) / 2) < shape[-1] / 2) & (
        abs(y - (shape[-2] - 1) / 2) < shape[-2] / 2
    )
    if not inside.any() and not (regridding == "any" and _within(own, shape[-2:], grid)):
        raise ValueError(f"{what}, which misses the data; correct it, or remove it to go by index")
    if _pixel_for_pixel(x, y) or (regridding == "nearest" and len(shape) == 2):
        rows, columns = (np.where(inside, np.rint(values), -1).astype(np.intp) for values in (y, x))
        source = stored.source if len(shape) == 3 else np.asarray(stored.source)[None]
        masks = [mask if len(mask.shape) == 3 else np.asarray(mask)[None] for mask in stored.masks]
        moved = _Rearranged(source, masks, rows, columns, convert)
        whole = (slice(None),) * 3
        values = LazySource((shape[0], *grid.shape), moved) if len(shape) == 3 else moved(whole)[0]
    elif regridding is None or len(shape) == 3:
        raise ValueError(
            f"{what}, whose pixels are not those of the data, and resampling would change its "
            "meaning; put it on the data's grid or, if it is on that already, remove its WCS"
        )
    else:
        corners = np.indices([n + 1 for n in grid.shape])[::-1] - 0.5
        values = touched(convert(np.asarray(stored.source)), *pixels_in(own, grid.sky, *corners))
    if same_shape or not inside.all():
        cover = "" if inside.all() else f"; it covers only {inside.sum()} of {inside.size} pixels"
        warn(f"{what}, and is matched to the data by that and not by index{cover}")
    return replace(stored, source=values, masks=[], sky=None)


def _within(own: fits.Header, shape: tuple[int, ...], grid: Grid) -> bool:
    """Whether the middle of a map is on the grid, though it is too small to hold any centre."""
    assert grid.sky is not None
    middle = np.ravel(pixels_in(grid.sky, own, *(np.array([n / 2]) for n in shape[::-1])))
    return bool(((middle > -0.5) & (middle < np.array(grid.shape[::-1]) - 0.5)).all())


def _pixel_for_pixel(x: Array, y: Array) -> bool:
    """Whether the grids differ only by a crop, a flip or a quarter turn."""
    if not (abs(np.rint([x, y]) - [x, y]) < _WHOLE_PIXEL).all():
        return False
    steps = (np.hypot(np.diff(x, axis=axis), np.diff(y, axis=axis)) for axis in (0, 1))
    return all((abs(step - 1) < _WHOLE_PIXEL).all() for step in steps)


@dataclass(frozen=True, eq=False)
class _Rearranged:
    """Reads a source's pixels from the given places, of which -1 is none."""

    source: Source
    masks: list[Source]
    """The source's own, under which it is NaN."""
    rows: Array
    columns: Array
    convert: Callable[[Array], Array]

    def __call__(self, box: Box) -> Array:
        rows, columns = self.rows[box[1:]], self.columns[box[1:]]
        top, bottom = rows[rows >= 0].min(initial=max(rows.max(), 0)), max(rows.max(), 0) + 1
        within = box[0], slice(top, bottom), slice(None)
        band = np.asarray(self.source[within])
        for mask in self.masks:
            band = np.where(mask[within], np.nan, band)
        band = self.convert(band)
        return np.where(rows >= 0, band[:, (rows - top).clip(0), columns], np.nan)
