"""Binned spectra put back on the sky, as a cube."""

from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options import choose, option_name
from .._utils import Array, quietly, warn
from ..core import bin_areas
from ..cube import is_celestial, sky_wcs, unit_string
from ._spectra import Spectra

if TYPE_CHECKING:
    from spectral_cube import SpectralCube

Painted = Literal["flux", "variance"]


def per_spaxel(spectra: Spectra, quantity: str) -> u.Quantity:
    """Each bin's mean spectrum, or the variance of that mean, as (channels, bins + 1).

    The last column is NaN, for the label -1 to pick.
    """
    choose("quantity", quantity, get_args(Painted))
    if not spectra.binning.geometry.is_image:
        raise ValueError(
            "row-stacked spectra have no grid to be painted on; use flux and binning.labels"
        )
    values = getattr(spectra, quantity)
    count = (
        bin_areas(spectra.binning) ** (1 if quantity == "flux" else 2)
        if spectra.combine == "sum"
        else 1
    )
    table = np.full((values.shape[1], values.shape[0] + 1), np.nan)
    np.divide(values.value.T, count, out=table[:, :-1])
    return table << values.unit


def paint_planes(table: Array, labels: Array) -> Array:
    """Planes of a cube, from rows of `per_spaxel`."""
    return table.take(labels, axis=1)


def cube_header(spectra: Spectra) -> fits.Header:
    """The WCS of the painted cube; without the third axis if that is a table of values."""
    wcs = sky_wcs(spectra.coordinates.sky)
    header = fits.Header() if wcs is None else wcs.to_header(relax=True)
    header.remove("WCSAXES", ignore_missing=True)
    header.update(spectra.coordinates.axis.cards(3))
    return header


def to_spectral_cube(spectra: Spectra, quantity: str, lazy: bool) -> "SpectralCube":
    """See `BinnedCube.to_spectral_cube`."""
    from astropy.wcs import WCS

    with quietly():  # its own uses of deprecated names
        from spectral_cube import DaskSpectralCube, LazyMask, SpectralCube

    table, labels, header = (
        per_spaxel(spectra, quantity),
        spectra.binning.labels,
        cube_header(spectra),
    )
    if "CTYPE3" not in header:
        raise ValueError(
            "a SpectralCube needs a linear or logarithmic spectral axis with a unit; resample "
            f"with log_rebin first, or give read_cube a {option_name('spectral_axis')}"
        )
    if not is_celestial(spectra.coordinates.sky):
        warn("the input has no celestial WCS, so the cube gets one with 1 arcsec spaxels at (0, 0)")
        header = fits.Header(spectra.coordinates.axis.cards(3))
        header.update(
            CTYPE1="RA---TAN",
            CTYPE2="DEC--TAN",
            CDELT1=-1 / 3600,
            CDELT2=1 / 3600,
            CRPIX1=1,
            CRPIX2=1,
        )
    with quietly():
        wcs = WCS(header)
    if lazy:
        import dask.array as da

        rows = da.from_array(table.value, chunks=(max(2**23 // labels.size, 1), -1))
        chunks = (rows.chunks[0], *((n,) for n in labels.shape))
        data = rows.map_blocks(
            paint_planes, labels, chunks=chunks, new_axis=2, meta=np.empty((0, 0, 0))
        )
    else:
        data = paint_planes(table.value, labels)
    header["BUNIT"] = unit_string(table.unit)
    kind = DaskSpectralCube if lazy else SpectralCube
    cube = kind(
        data,
        wcs,
        mask=LazyMask(np.isfinite, data=data, wcs=wcs),
        header=header,
        meta={"BUNIT": header["BUNIT"]},
    )
    cube._unit = table.unit  # its own parser drops what it does not know
    return cube
