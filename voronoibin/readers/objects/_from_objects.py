"""Cubes that are already in Python: arrays, and the classes of other packages."""

import operator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._options._spelling import keyword
from ..._options._table import ReadOptions
from ..._utils._typing import Array
from ...cube._sky import sky_header, wcs_cards
from ...cube._sources import Box, LazySource
from ...cube._spectral import described
from .._parts import CubeParts, StoredArray, axis_cards, descriptive_cards, is_a, stored_array
from ..fits._beams import median_beam
from ..fits._spectral_header import axis_unit
from ._from_nddata import from_nddata


def from_object(source: Any, options: ReadOptions) -> CubeParts:
    """Take a cube apart."""
    if is_a(source, "spectral_cube", "StokesSpectralCube"):
        planes = {str(name): name for name in source.components}
        wanted = str(options.stokes or (next(iter(planes)) if len(planes) == 1 else "I")).upper()
        if wanted not in planes:
            raise ValueError(
                f"the cube has no Stokes {wanted}; choose one of {', '.join(planes)} with "
                f"{keyword('stokes')}"
            )
        source = getattr(source, wanted)
    if is_a(source, "spectral_cube", "BaseSpectralCube"):
        parts = _spectral_cube(source, options)
    elif is_a(source, "mpdaf", "Cube"):
        parts = _mpdaf(source)
    elif is_a(source, "astropy", "NDData"):
        parts = from_nddata(source, options)
    else:
        parts = CubeParts(stored_array(source, "source"))
    parts.origin.setdefault("input", type(source).__name__)
    meta = getattr(source, "meta", {})
    headers = [getattr(source, name, None) for name in ("primary_header", "_header")]
    parts.origin |= descriptive_cards(
        *headers, meta, meta.get("header") if hasattr(meta, "get") else None
    )
    return parts


def _spectral_cube(cube: Any, options: ReadOptions) -> CubeParts:
    # The cube's own mask counts, but not its fill value, and it is never sliced: spectral-cube
    # gets the wavelengths of some slices wrong.
    source, masks, scheduler = cube._data, [], {}
    if cube.mask is not None:
        masks.append(LazySource(cube.shape, _CubeMask(cube)))
    # Its default is the synchronous scheduler, which would leave a running cluster idle.
    if getattr(cube, "_scheduler_kwargs", {}).get("scheduler") not in (None, "synchronous"):
        scheduler = dict(cube._scheduler_kwargs)
    unit = cube.unit
    if unit == u.dimensionless_unscaled:
        unit = cube.meta.get("BUNIT") or None
    header = fits.Header(cube.wcs.sub([3]).to_header())
    flux = StoredArray(source, "cube", unit, strict_unit=False, masks=masks)
    if options.spectral_axis is None:
        flux.axis = described(_trusted_axis(cube, options), header, 1)
    cards, beams = wcs_cards(cube.wcs), None
    if is_a(cube, "spectral_cube", "VaryingResolutionSpectralCube"):
        beams = _beam_rows(cube.unmasked_beams)
        cards.update(median_beam(beams))
    elif getattr(cube, "_beam", None) is not None:
        cards.update(median_beam(_beam_rows(cube.beam)))
    return CubeParts(
        flux,
        sky=sky_header(cards),
        axis_cards=axis_cards(header, 1),
        beams=beams,
        scheduler=scheduler,
    )


def _beam_rows(beams: Any) -> Array:
    return np.column_stack(
        [angle.to_value(u.deg) for angle in (beams.major, beams.minor, beams.pa)]
    )


class _CubeMask:
    """Reads where a spectral-cube's mask excludes."""

    def __init__(self, cube: Any):
        self.cube = cube

    def __call__(self, box: Box) -> Array:
        cube = self.cube
        included: Array = cube.mask.include(
            data=cube._data, wcs=cube.wcs, view=box, wcs_tolerance=cube._wcs_tolerance
        )
        return ~included

    def __reduce__(self) -> tuple[object, ...]:
        # Such a mask may be any function of the data, so what is pickled is its values.
        return partial, (operator.getitem, self((slice(None),) * 3))


def _trusted_axis(cube: Any, options: ReadOptions) -> u.Quantity:
    """The cube's spectral axis, unless it shows one of the ways in which headers are misread."""
    values, original = u.Quantity(cube.spectral_axis), cube._header or {}
    if options.spectral_unit is not None:
        return values.value * axis_unit(options.spectral_unit, "", None, "", values.value)
    remedy = f"pass the file itself to read_cube, or give {keyword('spectral_axis')}"
    if values.unit == u.m and values.min() > 100 * u.m:
        raise ValueError(
            f"the cube's wavelengths start at {values[0]:g}, so its header lacks CUNIT3; {remedy}"
        )
    ignored = "CD1_1" in original and "CD3_3" not in original and original.get("CDELT3", 1) != 1
    if ignored and len(values) > 1 and np.isclose(values.value[1] - values.value[0], 1):
        raise ValueError(
            f"the cube has steps of 1, since its CDELT3 was ignored beside a CD matrix; {remedy}"
        )
    return values


def _mpdaf(cube: Any) -> CubeParts:
    flux = replace(stored_array(cube.data, "source"), unit=cube.unit)
    if cube.wave is not None:
        values = cube.wave.coord() * cube.wave.unit
        flux.axis = described(values, fits.Header({"CTYPE1": cube.wave.get_ctype()}), 1)
    variance = None if cube.var is None else StoredArray(np.ma.getdata(cube.var), "var")
    return CubeParts(
        flux, variance, sky=None if cube.wcs is None else sky_header(wcs_cards(cube.wcs.wcs))
    )
