"""Cubes that are already in Python: arrays, and the classes of other packages."""

import operator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options import ReadOptions, keyword
from .._utils import Array, warn
from ..cube import (
    Box,
    LazySource,
    SpectralAxis,
    described,
    is_dask,
    is_spectral,
    sky_header,
    spectral_unit,
    wcs_cards,
)
from ._parts import CubeParts, StoredArray
from ._spectral_header import axis_unit, read_axis


def is_a(source: object, package: str, name: str) -> bool:
    """`isinstance`, without importing a package that the caller may not use or even have."""
    return any(
        c.__name__ == name and c.__module__.split(".")[0] == package for c in type(source).__mro__
    )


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
        parts = _nddata(source, options)
    else:
        parts = CubeParts(stored_array(source, "source"))
    parts.origin.setdefault("input", type(source).__name__)
    return parts


def stored_array(values: Any, name: str) -> StoredArray:
    """Any array or number, with its unit and its own mask, uncopied."""
    unit, mask = getattr(values, "unit", None), getattr(values, "mask", None)
    if isinstance(values, np.ma.MaskedArray):
        values = values.data
        unit = getattr(values, "unit", unit)
    values = getattr(values, "unmasked", values)
    if not is_dask(values):
        values = np.asarray(values)
    elif isinstance(values._meta, np.ma.MaskedArray):
        import dask.array as da

        values, mask = da.ma.getdata(values), da.ma.getmaskarray(values)
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be a FITS file, a cube object or an array of real numbers, but is "
            f"{values!r:.60}"
        )
    return StoredArray(values, unit=unit, masks=[mask] if getattr(mask, "ndim", 0) else [])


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
    return CubeParts(flux, sky=sky_header(wcs_cards(cube.wcs)), scheduler=scheduler)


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


def _nddata(data: Any, options: ReadOptions) -> CubeParts:
    """NDData and its kin, specutils' spectra among them."""
    n, spectrum = data.data.ndim, is_a(data, "specutils", "OneDSpectrumMixin")
    header = fits.Header()
    wcs: Any = getattr(data.wcs, "low_level_wcs", None)
    if hasattr(getattr(wcs, "_wcs", None), "to_header"):  # a slice of a FITS WCS
        slices, wcs = tuple(wcs._slices_array), wcs._wcs.deepcopy()
        wcs.pixel_shape = wcs.pixel_shape or (2**31,) * wcs.naxis  # astropy 6 cannot slice without
        wcs = wcs.slice(slices)
    if hasattr(wcs, "to_header") and wcs.naxis == n:
        header = wcs_cards(wcs)
    elif wcs is not None and not spectrum and options.spectral_axis is None:
        warn(
            "the WCS is not a FITS one of the whole cube, and is not used; give "
            f"{keyword('spectral_axis')} and wcs="
        )
    named = [n - i for i in range(1, n + 1) if is_spectral(header, i)]
    spectral = (
        getattr(data, "spectral_axis_index", -1) % n if spectrum else next(iter(named), int(n == 2))
    )
    others = [axis for axis in range(n) if axis != spectral]
    order = [*others, spectral] if n == 2 else [spectral, *others]

    def stored(values: Any, unit: Any) -> StoredArray:
        array = stored_array(values, "source")
        if np.ndim(array.source) == n:
            return StoredArray(
                array.source.transpose(order),
                unit=unit,
                masks=[m.transpose(order) for m in array.masks],
            )
        return replace(array, unit=unit)

    parts = CubeParts(stored(data.data, data.unit))
    if data.mask is not None:
        parts.mask = stored(data.mask, None)
    if named and options.spectral_axis is None:
        axis = read_axis(
            header, n - spectral, data.data.shape[spectral], None, options.spectral_unit, None
        )
        written = spectral_unit(data.meta.get(f"CUNIT{n - spectral}"))  # a WCS turns it into metres
        parts.flux.axis = replace(axis, values=axis.values.to(written)) if written else axis
    if spectrum and spectral_unit(data.spectral_axis.unit) is not None:
        own, stated = data.spectral_axis.value * data.spectral_axis.unit, parts.flux.axis
        # Its axis may have been moved to vacuum or to the rest frame since the WCS was made.
        same = (
            stated is not None
            and own.unit.is_equivalent(stated.values.unit)
            and u.allclose(own, stated.values, rtol=1e-8)
        )
        parts.flux.axis = replace(stated, values=own) if stated and same else SpectralAxis(own)
    if n == 3:
        parts.sky = sky_header(header, (n - others[1], n - others[0]))
    if data.uncertainty is not None and options.kind is None:
        kinds = {"var": "variance", "std": "sigma", "ivar": "ivar"}
        if data.uncertainty.uncertainty_type not in kinds:
            raise ValueError(
                f"the uncertainty is of an unknown kind; pass its array as {keyword('variance')}, "
                f"{keyword('sigma')} or {keyword('ivar')}"
            )
        parts.kind = kinds[data.uncertainty.uncertainty_type]
        parts.uncertainty = stored(data.uncertainty.array, data.uncertainty.unit)
    return parts
