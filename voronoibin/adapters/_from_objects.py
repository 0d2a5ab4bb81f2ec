"""Cubes that are already in Python: arrays, and the classes of other packages."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from ._request import Found, Operand, Request
from ._sky import wcs_header
from ._sources import LazySource, is_dask
from ._spectral import described


def is_a(source: Any, package: str, name: str) -> bool:
    """`isinstance`, without importing a package that the caller may not use or even have."""
    return any(
        c.__name__ == name and c.__module__.split(".")[0] == package for c in type(source).__mro__
    )


def from_object(source: Any, request: Request) -> Found:
    """Take a cube apart."""
    if is_a(source, "spectral_cube", "BaseSpectralCube"):
        found = _spectral_cube(source, request)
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
    scheduler = {}
    if is_a(cube, "spectral_cube", "DaskSpectralCubeMixin"):
        source = cube._get_filled_data(fill=np.nan)
        # Its default is the synchronous scheduler, which would leave a running cluster idle.
        if cube._scheduler_kwargs.get("scheduler") != "synchronous":
            scheduler = dict(cube._scheduler_kwargs)
    else:
        source = LazySource(cube.shape, lambda box: cube._get_filled_data(view=box, fill=np.nan))
    unit = cube.unit
    if unit == u.dimensionless_unscaled:
        unit = cube.meta.get("BUNIT") or None
    header = fits.Header(cube.wcs.sub([3]).to_header())
    flux = Operand(source, "cube", unit, strict_unit=False)
    if request.spectral_axis is None:
        flux.axis = described(cube.spectral_axis.copy(), header, 1)
    return Found(flux, sky=wcs_header(cube.wcs), scheduler=scheduler)
