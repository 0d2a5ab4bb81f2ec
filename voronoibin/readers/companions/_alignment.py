"""Match an array that has a WCS of its own to the grid of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from astropy.io import fits

from ..._utils import Array, need, quietly, warn
from ...cube import (
    Box,
    LazySource,
    Source,
    comparable,
    is_celestial,
    pixels_in,
    sky_wcs,
    spaxel_size,
)
from .._parts import StoredArray

_WHOLE_PIXEL = 0.1  # the most by which matching pixels may be offset
_MOST_SAMPLES = 8e6  # of a mask that is finer than the data
Regridding = Literal["any", "nearest"] | None
"""How a pixel of the data takes its value from a map on quite another grid; None to refuse."""


class Grid(NamedTuple):
    """The pixels of the data."""

    sky: fits.Header | None
    shape: tuple[int, ...]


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
    if not comparable(own, grid.sky) or same_grid(Grid(own, shape[-2:]), grid):
        return None
    x, y = pixels_in(own, grid.sky, *np.indices(grid.shape)[::-1])
    what = f"the {name} {stored.label} has a WCS of its own"
    inside = (abs(x - (shape[-1] - 1) / 2) < shape[-1] / 2) & (
        abs(y - (shape[-2] - 1) / 2) < shape[-2] / 2
    )
    if not inside.any():
        raise ValueError(f"{what}, which misses the data; correct it, or remove it to go by index")
    if _pixel_for_pixel(x, y):
        rows, columns = (np.where(inside, np.rint(values), -1).astype(np.intp) for values in (y, x))
        source = stored.source if len(shape) == 3 else np.asarray(stored.source)[None]
        moved = _Rearranged(source, rows, columns, convert)
        whole = (slice(None),) * 3
        values = LazySource((shape[0], *grid.shape), moved) if len(shape) == 3 else moved(whole)[0]
    elif regridding is None or len(shape) == 3:
        raise ValueError(
            f"{what}, whose pixels are not those of the data, and resampling would change its "
            "meaning; put it on the data's grid or, if it is on that already, remove its WCS"
        )
    else:
        values = _regridded(convert(np.asarray(stored.source)), own, grid, regridding, what)
    if same_shape or not inside.all():
        cover = "" if inside.all() else f"; it covers only {inside.sum()} of {inside.size} pixels"
        warn(f"{what}, and is matched to the data by that and not by index{cover}")
    return replace(stored, source=values, masks=[], sky=None)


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
    rows: Array
    columns: Array
    convert: Callable[[Array], Array]

    def __call__(self, box: Box) -> Array:
        rows, columns = self.rows[box[1:]], self.columns[box[1:]]
        top, bottom = rows[rows >= 0].min(initial=max(rows.max(), 0)), max(rows.max(), 0) + 1
        band = self.convert(np.asarray(self.source[box[0], top:bottom, :]))
        return np.where(rows >= 0, band[:, (rows - top).clip(0), columns], np.nan)


def _regridded(values: Array, own: fits.Header, grid: Grid, how: str, what: str) -> Array:
    reproject = need("reproject", "a map on another grid")
    assert grid.sky is not None
    longitudes = {str(sky[key])[:4] for sky in (own, grid.sky) for key in ("CTYPE1", "CTYPE2")}
    if "ELON" in longitudes and len(longitudes) > 2:  # astropy would take them for equatorial
        raise ValueError(f"{what}, and only one of the two is ecliptic; put both in one frame")
    fine, sizes = 1, (spaxel_size(grid.sky), spaxel_size(own))
    if how == "any" and is_celestial(own) and sizes[0] and sizes[1]:
        # Sample each pixel as finely as the mask is drawn, so that no small star is missed.
        most = np.sqrt(_MOST_SAMPLES / np.prod(grid.shape))
        fine = max(int(min(np.ceil(max(sizes[0]) / min(sizes[1]) - _WHOLE_PIXEL), most)), 1)
    ny, nx = grid.shape
    with quietly():
        samples = reproject.reproject_interp(
            (np.asarray(values, float), sky_wcs(own)),
            sky_wcs(_subdivided(grid.sky, fine)),
            shape_out=(ny * fine, nx * fine),
            order="nearest-neighbor",
            return_footprint=False,
            roundtrip_coords=False,
        )
    return np.asarray(np.fmax.reduce(samples.reshape(ny, fine, nx, fine), axis=(1, 3)))


def _subdivided(sky: fits.Header, parts: int) -> fits.Header:
    """The WCS of the same field, with each pixel cut into so many along each side."""
    fine = sky.copy()
    for axis in 1, 2:
        fine[f"CRPIX{axis}"] = (sky.get(f"CRPIX{axis}", 0) - 0.5) * parts + 0.5
        fine[f"CDELT{axis}"] = sky.get(f"CDELT{axis}", 1) / parts
    for key, value in sky.items():
        if key[:3] in ("CD1", "CD2"):
            fine[key] = value / parts
        elif key[0] in "AB" and key[-1].isdigit():  # a term of SIP, such as A_2_0
            fine[key] = value * parts ** (1 - sum(map(int, key.split("_")[1:])))
    return fine
