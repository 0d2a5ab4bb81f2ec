"""Bins that were made by other programs: maps of labels, tables of spaxels, and regions."""

import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._options._input_file import split_hdu
from .._options._table import ReadOptions
from .._utils._arrays import bin_column, plain_labels, to_float_array
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._coordinates import is_celestial, sky_wcs
from ._parts import Grid, StoredArray
from .companions._companions import is_file_or_has_wcs, loaded
from .files._decoding import read_text
from .files._unpacking import is_fits
from .tables._program_bins import dynamite_labels, without_ngist_masked
from .tables._table_formats import binary_table
from .tables._tables import read_curve

if TYPE_CHECKING:
    from astropy.table import Table

_ON_GRID = 0.2  # of a spaxel, by which a position may miss it


def given_labels(source: Any, grid: Grid, positions: Array | None) -> StoredArray:
    """A label for each pixel of ``grid``, or of the map's own; negative or NaN for no bin."""
    path, hdu = split_hdu(source) if isinstance(source, str | os.PathLike) else (None, None)
    if hasattr(source, "colnames"):
        return StoredArray(_from_table(source, "the table", grid, positions), "table")
    if not is_file_or_has_wcs(source):
        return StoredArray(plain_labels(source, "the bins"), "array")
    if path and _is_text(path) and (listed := dynamite_labels(path, grid.shape)) is not None:
        return StoredArray(listed, path)
    if path and not _are_regions(path) and (table := read_curve(path, hdu)) is not None:
        return StoredArray(_from_table(table, path, grid, positions), path)
    stored = loaded(source, "binning", grid, ReadOptions(), None)
    if len(stored.source.shape) > 2:
        raise ValueError(
            f"{stored.label} is a stack of {stored.source.shape[0]} maps; choose that of the bins, "
            "as in 'maps.fits[BINID,plane=0]'"
        )
    labels = np.asarray(stored.source, float)
    if stored.label == "regions" or (path and _are_regions(path)):
        if len(np.unique(labels[labels > 0])) < labels.max():
            warn(
                f"some of the regions in {stored.label} hold no spaxel, and have no bin; where "
                "regions overlap, the later one has the spaxels, so list the largest first"
            )
        labels = np.where(labels > 0, labels - 1, -1)
    return replace(stored, source=labels)


def _is_text(path: str) -> bool:
    return not is_fits(path) and binary_table(path, None) is None


def _are_regions(path: str) -> bool:
    if not _is_text(path):
        return False
    shape = r"^#CRTF|^# Region file|^[^#\n]*\b(circle|ellipse|box|polygon|annulus|e?panda)\b"
    return bool(re.search(shape, read_text(path), re.MULTILINE | re.IGNORECASE))


def _from_table(table: "Table", name: str, grid: Grid, positions: Array | None) -> Array:
    names = {column.lower().strip("# "): column for column in table.colnames}
    of_bins = bin_column(table.colnames)
    axes = next((pair for pair in (("ra", "dec"), ("x", "y")) if set(pair) <= set(names)), None)
    if axes and of_bins:
        chosen = [names[axes[0]], names[axes[1]], of_bins]
    elif len(names) == 3:  # as vorbin's example writes them
        chosen = table.colnames
    else:
        raise ValueError(
            f"{name} needs the columns x, y (or ra, dec) and bin, or just three columns in that "
            f"order, but has {', '.join(table.colnames)}; rename them"
        )
    x, y, labels = (to_float_array(table[column], column)[0] for column in chosen)
    if positions is not None:
        spaxels = _in_list(np.column_stack([x, y]), positions, name)
    elif axes == ("ra", "dec"):
        spaxels = _flat_index(*_by_wcs(x, y, grid, name), grid.shape, name)
    else:
        spaxels = _flat_index(*_as_pixels(x, y, grid.shape, name), grid.shape, name)
    if len(np.unique(spaxels)) < len(spaxels):
        raise ValueError(f"{name} has several rows for one spaxel; give a row for each, once")
    result = np.full(grid.shape, -1.0)
    result.flat[spaxels] = without_ngist_masked(labels, table, name)
    return result


def _as_pixels(x: Array, y: Array, shape: tuple[int, ...], name: str) -> tuple[Array, Array]:
    """Positions in any unit, if they span the grid; or else those that are pixels already."""
    spans = np.ptp(x), np.ptp(y)
    steps = [span / max(n - 1, 1) for span, n in zip(spans, shape[::-1], strict=True)]
    if min(steps) > 0 and np.isclose(steps[0], steps[1], rtol=0.1 / max(shape)):
        pixels = [
            (values - values.min()) / step for values, step in zip((x, y), steps, strict=True)
        ]
        if (abs(pixels - np.rint(pixels)) < _ON_GRID).all() and _has_neighbours(pixels[0]):
            if len(x) == np.prod(shape):  # all the spaxels in order show which way the axes run
                pixels = [
                    p.max() - p if p[0] > p.max() - 0.5 and p[-1] < 0.5 else p for p in pixels
                ]
            return pixels[0], pixels[1]
    if (np.r_[x, y] % 1 == 0).all() and min(x.min(), y.min()) >= 0:
        warn(f"x and y in {name} are taken as pixels from 0; if they count from 1, subtract 1")
        return x, y
    raise ValueError(
        f"x and y in {name} do not span the {shape[1]} x {shape[0]} spaxels of the data, so their "
        "origin is unknown; give them as pixels from 0, or as columns ra and dec"
    )


def _has_neighbours(pixels: Array) -> bool:
    return bool(np.diff(np.unique(np.rint(pixels))).min() == 1)


def _by_wcs(ra: Array, dec: Array, grid: Grid, name: str) -> tuple[Array, Array]:
    if not is_celestial(grid.sky) or (wcs := sky_wcs(grid.sky)) is None or wcs.wcs.lngtyp != "RA":
        raise ValueError(f"{name} has ra and dec, and the data have no such WCS; give x and y")
    x, y = wcs.all_world2pix(*[ra, dec][:: 1 if wcs.wcs.lng == 0 else -1], 0, quiet=True)
    return x, y


def _flat_index(x: Array, y: Array, shape: tuple[int, ...], name: str) -> Array:
    pixels = np.rint([y, x])
    on_grid = (abs(pixels - [y, x]) < _ON_GRID) & (pixels >= 0) & (pixels < np.c_[list(shape)])
    if not on_grid.all():
        raise ValueError(
            f"{np.sum(~on_grid.all(axis=0))} rows of {name} are not at a spaxel of the data; give "
            "the cube that the table was made from"
        )
    return np.asarray(np.ravel_multi_index(tuple(pixels.astype(int)), shape))


def _in_list(places: Array, positions: Array, name: str) -> Array:
    from scipy.spatial import KDTree

    distance, nearest = KDTree(np.nan_to_num(positions, nan=1e99)).query(places, 2)
    if (distance[:, 0] > _ON_GRID * distance[:, 1]).any():
        raise ValueError(f"some rows of {name} are not at the positions of the spectra; check both")
    return np.asarray(nearest[:, 0])
