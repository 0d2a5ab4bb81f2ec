"""Masks, segments, uncertainties and the like that come separately from the flux."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits

from ..._options._input_file import split_hdu
from ..._options._table import ReadOptions
from ..._utils._typing import Array
from ...cube._voxels import MaskRule
from .._parts import Grid, StoredArray, is_a
from ..files._unpacking import is_fits
from ..fits._from_fits import from_path
from ..objects._as_file import as_file, is_map_object
from ..objects._from_objects import from_cube_mask, from_object
from ..regions._region_map import from_region_file, from_region_objects
from ._alignment import Regridding, aligned

HDU_TYPES = fits.ImageHDU | fits.PrimaryHDU | fits.CompImageHDU
_MAY_BE_REGIONS = "mask", "segments", "sky_region", "binning"
_WITHOUT_AREA = "Point", "Line", "Text"  # how the names of such classes of regions begin


def is_file_or_has_wcs(value: Any) -> bool:
    """Whether this is a file, regions or another package's object, rather than a bare array."""
    return (
        isinstance(value, str | os.PathLike | fits.HDUList | HDU_TYPES)
        or hasattr(value, "wcs")
        or is_a(value, "spectral_cube", "MaskBase")
        or is_a(value, "regions", "RegionMask")
        or bool(_regions_in(value))
    )


def _regions_in(value: Any) -> list[Any]:
    many = is_a(value, "regions", "Regions") or isinstance(value, list | tuple)
    shapes = list(value) if many else [value]
    return shapes if shapes and all(is_a(shape, "regions", "Region") for shape in shapes) else []


def loaded(
    value: Any, name: str, grid: Grid, options: ReadOptions, plane: int | None
) -> StoredArray:
    """The value of an option as an array, on its own grid. Files and objects all come in here."""
    if name in _MAY_BE_REGIONS:
        if shapes := _regions_in(value):
            areas = [each for each in shapes if not type(each).__name__.startswith(_WITHOUT_AREA)]
            return from_region_objects(areas or shapes, grid, name)
        if isinstance(value, str | os.PathLike) and not is_fits(path := split_hdu(value)[0]):
            return from_region_file(path, grid)
        if is_a(value, "spectral_cube", "MaskBase"):
            return from_cube_mask(value, name)
        if is_a(value, "regions", "RegionMask") and len(grid.shape) == 2:
            if (weights := value.to_image(grid.shape)) is None:
                raise ValueError(f"{name} has {value.bbox}, which misses the data; move it")
            return StoredArray(weights)
    if isinstance(value, str | os.PathLike | fits.HDUList | HDU_TYPES):
        return from_path(
            fits.HDUList([value]) if isinstance(value, HDU_TYPES) else value, options, plane
        )
    if is_map_object(value) and len(grid.shape) == 2:
        stored = from_path(as_file(value, name, with_uncertainty=False), options)
        # Unlike a header's, an object's unit was chosen by the caller, and is not doubted.
        return replace(stored, label="array", inputs=None, strict_unit=True)
    spectral = ReadOptions(
        stokes=options.stokes,
        spectral_axis=options.spectral_axis,
        spectral_unit=options.spectral_unit,
    )
    try:
        parts = from_object(value, spectral)
    except TypeError:
        raise TypeError(
            f"{name} must be an HDU name, a path, an array, a cube or a number, but is "
            f"{value!r:.60}"
        ) from None
    stored = replace(parts.flux, sky=parts.sky)
    if stored.masks and len(stored.source.shape) == 1:  # as in a map, what is masked is NaN
        stored = replace(stored, source=np.where(stored.masks[0], np.nan, stored.source), masks=[])
    return stored


def companion(
    value: Any,
    name: str,
    grid: Grid,
    options: ReadOptions,
    plane: int | None = None,
    regridding: Regridding = None,
) -> StoredArray:
    """The value of an option as an array on the data's grid; NaN where it does not reach."""
    stored = loaded(value, name, grid, options, plane)
    if name == "velocity" and stored.flagged is not None:  # MaNGA writes 0 where a fit failed
        stored = replace(stored, source=np.where(stored.flagged, np.nan, stored.source))
    return aligned(stored, grid, name, regridding) or stored


def companion_mask(
    value: Any,
    rule: MaskRule,
    grid: Grid,
    options: ReadOptions,
    plane: int | None,
    name: str = "mask",
) -> tuple[StoredArray, MaskRule]:
    """A mask on the data's grid, and its rule. It excludes nothing where it does not reach."""
    stored = loaded(value, name, grid, options, plane)
    if len(stored.source.shape) > 2 and grid.axis is None:
        remedy = ", or pass it to read_cube" if name == "mask" else ""
        raise ValueError(
            f"{name} has the shape {stored.source.shape}, but must be a map here; give one of the "
            f"shape {grid.shape}{remedy}"
        )
    selected = partial(_selected, rule, name == "mask")
    if moved := aligned(stored, grid, name, "any", selected):
        return moved, MaskRule(bad=(1,))
    if len(stored.source.shape) > len(grid.shape):  # it is read a slab at a time
        return stored, rule
    return replace(stored, source=selected(np.asarray(stored.source))), MaskRule()


def _selected(rule: MaskRule, if_unknown: bool, values: Array) -> Array:
    """Where a rule holds. A NaN excludes its spaxel, and so is a mask and no region of sky."""
    return np.where(np.isnan(values), if_unknown, rule.is_bad(np.nan_to_num(values)))


def several_masks(value: Any, n_channels: int = -1) -> list[Any]:
    """The masks that an option gives. A list of rows, or of a map for each channel, is one."""
    if not isinstance(value, list | tuple) or _regions_in(value) or not value:
        return [] if value is None or (isinstance(value, list | tuple) and not value) else [value]
    if any(item is False or is_file_or_has_wcs(item) for item in value):
        return list(value)
    are_maps = all(getattr(item, "ndim", 0) >= 2 for item in value)
    return list(value) if are_maps and len(value) != n_channels else [value]
