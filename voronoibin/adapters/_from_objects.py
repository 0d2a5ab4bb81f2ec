"""Cubes that are already in Python: arrays, and the classes of other packages."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._warnings import warn
from ._request import Found, Operand, Request
from ._sky import sky_header, wcs_cards
from ._sources import LazySource, is_dask
from ._spectral import SpectralAxis, axis_unit, described, is_spectral, read_axis
from ._units import spectral_unit


def is_a(source: Any, package: str, name: str) -> bool:
    """`isinstance`, without importing a package that the caller may not use or even have."""
    return any(
        c.__name__ == name and c.__module__.split(".")[0] == package for c in type(source).__mro__
    )


def from_object(source: Any, request: Request) -> Found:
    """Take a cube apart."""
    if is_a(source, "spectral_cube", "StokesSpectralCube"):
        planes = {str(name): name for name in source.components}
        wanted = str(request.stokes or (next(iter(planes)) if len(planes) == 1 else "I")).upper()
        if wanted not in planes:
            raise ValueError(
                f"the cube has no Stokes {wanted}; choose one of {', '.join(planes)} with stokes="
            )
        source = getattr(source, wanted)
    if is_a(source, "spectral_cube", "BaseSpectralCube"):
        found = _spectral_cube(source, request)
    elif is_a(source, "mpdaf", "Cube"):
        found = _mpdaf(source)
    elif is_a(source, "astropy", "NDData"):
        found = _nddata(source, request)
    else:
        found = Found(array_operand(source, "source"))
    found.origin.setdefault("input", type(source).__name__)
    return found


def array_operand(values: Any, name: str) -> Operand:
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
    return Operand(values, unit=unit, masks=[mask] if getattr(mask, "ndim", 0) else [])


def _spectral_cube(cube: Any, request: Request) -> Found:
    # The cube's own mask counts, but not its fill value, and it is never sliced: spectral-cube
    # gets the wavelengths of some slices wrong.
    source, masks, scheduler = cube._data, [], {}
    if cube.mask is not None:
        masks.append(
            LazySource(
                cube.shape,
                lambda box: (
                    ~cube.mask.include(
                        data=source, wcs=cube.wcs, view=box, wcs_tolerance=cube._wcs_tolerance
                    )
                ),
            )
        )
    # Its default is the synchronous scheduler, which would leave a running cluster idle.
    if getattr(cube, "_scheduler_kwargs", {}).get("scheduler") not in (None, "synchronous"):
        scheduler = dict(cube._scheduler_kwargs)
    unit = cube.unit
    if unit == u.dimensionless_unscaled:
        unit = cube.meta.get("BUNIT") or None
    header = fits.Header(cube.wcs.sub([3]).to_header())
    flux = Operand(source, "cube", unit, strict_unit=False, masks=masks)
    if request.spectral_axis is None:
        flux.axis = described(_trusted_axis(cube, request), header, 1)
    return Found(flux, sky=sky_header(wcs_cards(cube.wcs)), scheduler=scheduler)


def _trusted_axis(cube: Any, request: Request) -> u.Quantity:
    """The cube's spectral axis, unless it shows one of the ways in which headers are misread."""
    values, original = u.Quantity(cube.spectral_axis), cube._header or {}
    if request.spectral_unit is not None:
        return values.value * axis_unit(request.spectral_unit, "", None, "", values.value)
    remedy = "pass the file itself to read_cube, or give spectral_axis="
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


def _mpdaf(cube: Any) -> Found:
    flux = replace(array_operand(cube.data, "source"), unit=cube.unit)
    if cube.wave is not None:
        values = cube.wave.coord() * cube.wave.unit
        flux.axis = described(values, fits.Header({"CTYPE1": cube.wave.get_ctype()}), 1)
    variance = None if cube.var is None else Operand(np.ma.getdata(cube.var), "var")
    return Found(
        flux, variance, sky=None if cube.wcs is None else sky_header(wcs_cards(cube.wcs.wcs))
    )


def _nddata(data: Any, request: Request) -> Found:
    """NDData and its kin, specutils' spectra among them."""
    n, spectrum = data.data.ndim, is_a(data, "specutils", "OneDSpectrumMixin")
    header = fits.Header()
    wcs: Any = getattr(data.wcs, "low_level_wcs", None)
    if hasattr(getattr(wcs, "_wcs", None), "to_header"):  # a slice of a FITS WCS
        parts, wcs = tuple(wcs._slices_array), wcs._wcs.deepcopy()
        wcs.pixel_shape = wcs.pixel_shape or (2**31,) * wcs.naxis  # astropy 6 cannot slice without
        wcs = wcs.slice(parts)
    if hasattr(wcs, "to_header") and wcs.naxis == n:
        header = wcs_cards(wcs)
    elif wcs is not None and not spectrum and request.spectral_axis is None:
        warn(
            "the WCS is not a FITS one of the whole cube, and is not used; give spectral_axis= and "
            "wcs="
        )
    named = [n - i for i in range(1, n + 1) if is_spectral(header, i)]
    spectral = (
        getattr(data, "spectral_axis_index", -1) % n if spectrum else next(iter(named), int(n == 2))
    )
    others = [axis for axis in range(n) if axis != spectral]
    order = [*others, spectral] if n == 2 else [spectral, *others]

    def operand(values: Any, unit: Any) -> Operand:
        found = array_operand(values, "source")
        if np.ndim(found.source) == n:
            return Operand(
                found.source.transpose(order),
                unit=unit,
                masks=[m.transpose(order) for m in found.masks],
            )
        return replace(found, unit=unit)

    found = Found(operand(data.data, data.unit))
    if data.mask is not None:
        found.mask = operand(data.mask, None)
    if named and request.spectral_axis is None:
        axis = read_axis(
            header, n - spectral, data.data.shape[spectral], None, request.spectral_unit, None
        )
        written = spectral_unit(data.meta.get(f"CUNIT{n - spectral}"))  # a WCS turns it into metres
        found.flux.axis = replace(axis, values=axis.values.to(written)) if written else axis
    if spectrum and spectral_unit(data.spectral_axis.unit) is not None:
        own, stated = data.spectral_axis.value * data.spectral_axis.unit, found.flux.axis
        # Its axis may have been moved to vacuum or to the rest frame since the WCS was made.
        same = (
            stated is not None
            and own.unit.is_equivalent(stated.values.unit)
            and u.allclose(own, stated.values, rtol=1e-8)
        )
        found.flux.axis = replace(stated, values=own) if stated and same else SpectralAxis(own)
    if n == 3:
        found.sky = sky_header(header, (n - others[1], n - others[0]))
    if data.uncertainty is not None and request.kind is None:
        kinds = {"var": "variance", "std": "sigma", "ivar": "ivar"}
        if data.uncertainty.uncertainty_type not in kinds:
            raise ValueError(
                "the uncertainty is of an unknown kind; pass its array as variance=, sigma= or "
                "ivar="
            )
        found.kind = kinds[data.uncertainty.uncertainty_type]
        found.uncertainty = operand(data.uncertainty.array, data.uncertainty.unit)
    return found
