"""A result as other packages' objects: painted onto the sky, or as a specutils spectrum."""

from dataclasses import replace
from typing import TYPE_CHECKING, get_args

import numpy as np
from astropy import units as u
from astropy.io import fits
from numpy.typing import ArrayLike

from ..._options._checks import choose
from ..._options._spelling import keyword, option_name
from ..._options._table import Painted
from ..._utils._extras import need
from ..._utils._typing import Array
from ..._utils._warnings import suppress_warnings, warn
from ...core.binning._operations import bin_areas
from ...core.binning._per_bin import named_values
from ...cube._beam import beam_object, beam_of
from ...cube._coordinates import Coordinates, is_celestial, pixels_in, sky_wcs, without_sip
from ...cube._units import unit_string
from ...result._binned_spectra import BinnedSpectra
from .._cards import extra_cards, extra_meta
from ._frame import check_grid

if TYPE_CHECKING:
    from spectral_cube import Projection, SpectralCube
    from specutils import Spectrum


def per_spaxel(spectra: BinnedSpectra, quantity: str, channels: slice = slice(None)) -> u.Quantity:
    """Each bin's mean spectrum, or the variance of that mean, as (channels, bins + 1).

    The last column is NaN, for the label -1 to pick.
    """
    choose("quantity", quantity, get_args(Painted))
    if not spectra.binning.geometry.is_image:
        raise ValueError(
            "row-stacked spectra have no grid to be painted on; use flux and binning.labels"
        )
    values = getattr(spectra, quantity)[:, channels]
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


def cube_header(coordinates: Coordinates) -> fits.Header:
    """The WCS of the painted cube; without the third axis if that is a table of values."""
    wcs = sky_wcs(coordinates.sky)
    header = fits.Header() if wcs is None else wcs.to_header(relax=True)
    header.remove("WCSAXES", ignore_missing=True)
    header.update(coordinates.axis.cards(3) | beam_of(coordinates.sky))
    return header


def _undistorted(sky: fits.Header | None, kind: str, remedy: str) -> fits.Header | None:
    """The cards less any distortion, which spectral-cube would drop from its headers unsaid."""
    if sky is None or "A_ORDER" not in sky:
        return sky
    y, x = np.zeros((2, 1))
    shift = np.hypot(*pixels_in(without_sip(sky), sky, x, y))[0]
    warn(
        f"a {kind} cannot hold the WCS's distortion (SIP), without which its first spaxel "
        f"is {shift:.2g} spaxels out of place; {remedy} keeps it"
    )
    return without_sip(sky)


def _for_spectral_cube(coordinates: Coordinates) -> Coordinates:
    """The coordinates less what spectral-cube cannot hold, with a warning of each loss."""
    axis = coordinates.axis
    sky = _undistorted(coordinates.sky, "SpectralCube", "export('cube', ...)")
    if axis.values.unit.is_equivalent(u.m) and axis.medium is None:
        warn(
            "it is not known whether the wavelengths are in air or vacuum, and a SpectralCube must "
            f"call them one, so it says vacuum; give {keyword('medium')} when reading the cube"
        )
        axis = replace(axis, medium="vacuum")
    if axis.is_velocity and axis.convention is None:
        warn("the convention of the velocities is not known, and the SpectralCube says radio")
        axis = replace(axis, ctype="VRAD")
    return replace(coordinates, axis=axis, sky=sky)


def to_spectral_cube(spectra: BinnedSpectra, quantity: str, lazy: bool) -> "SpectralCube":
    """See `BinnedCube.to_spectral_cube`."""
    from astropy.wcs import WCS

    with suppress_warnings():  # its own uses of deprecated names
        from spectral_cube import (
            DaskSpectralCube,
            DaskVaryingResolutionSpectralCube,
            LazyMask,
            SpectralCube,
            VaryingResolutionSpectralCube,
        )

    table, labels = per_spaxel(spectra, quantity), spectra.binning.labels
    if not spectra.coordinates.axis.cards(3):
        raise ValueError(
            "a SpectralCube needs a linear or logarithmic spectral axis with a unit; resample "
            f"with log_rebin first, or give read_cube a {option_name('spectral_axis')}"
        )
    coordinates = _for_spectral_cube(spectra.coordinates)
    header = cube_header(coordinates)
    if not is_celestial(coordinates.sky):
        warn("the input has no celestial WCS, so the cube gets one with 1 arcsec spaxels at (0, 0)")
        header = fits.Header(coordinates.axis.cards(3))
        header.update(
            CTYPE1="RA---TAN",
            CTYPE2="DEC--TAN",
            CDELT1=-1 / 3600,
            CDELT2=1 / 3600,
            CRPIX1=1,
            CRPIX2=1,
        )
    header.update(extra_cards(spectra.meta))  # a cube takes its dates from the WCS
    with suppress_warnings():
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
    header.update(BUNIT=unit_string(table.unit))
    beam = beam_object(coordinates.sky, coordinates.beams)
    if coordinates.beams is None:
        kind, beams = DaskSpectralCube if lazy else SpectralCube, {"beam": beam}
    else:
        kind = DaskVaryingResolutionSpectralCube if lazy else VaryingResolutionSpectralCube
        beams = {"beams": beam}
    cube = kind(
        data,
        wcs,
        mask=LazyMask(np.isfinite, data=data, wcs=wcs),
        header=header,
        meta={"BUNIT": header["BUNIT"]},
        **beams,
    )
    cube._unit = table.unit  # its own parser drops what it does not know
    return cube


def to_projection(spectra: BinnedSpectra, values: ArrayLike) -> "Projection":
    """See `BinnedCube.to_projection`."""
    with suppress_warnings():  # its own uses of deprecated names
        from spectral_cube import Projection

    check_grid(spectra.binning, "a map")
    named = named_values(spectra.binning, values)
    if len(named) != 1:
        raise ValueError(
            f"values must be one column of numbers, but has {len(named)} ({', '.join(named)}); "
            "pick one, or save them all with write_maps"
        )
    [(numbers, unit)] = named.values()
    image = spectra.binning.paint(numbers)
    sky = _undistorted(spectra.coordinates.sky, "Projection", "write_maps")
    header = fits.Header() if sky is None else sky.copy()
    header.update(extra_cards(spectra.meta))  # a map takes its dates from the WCS
    return Projection(
        image,
        unit=unit,
        wcs=None if sky is None else sky_wcs(header),
        mask=~np.isnan(image),
        header=fits.PrimaryHDU(image, header).header,
        beam=beam_object(sky),
    )


def to_specutils(spectra: BinnedSpectra) -> "Spectrum":
    """See `BinnedCube.to_specutils`."""
    from astropy.nddata import StdDevUncertainty

    specutils = need("specutils", "to_specutils")
    kind = getattr(specutils, "Spectrum", None) or specutils.Spectrum1D
    # With as many bins as channels, specutils 2 has to be told which axis is which.
    where: dict[str, object] = (
        {"spectral_axis_index": 1} if hasattr(kind, "spectral_axis_index") else {}
    )
    axis = spectra.coordinates.axis
    if axis.rest_value is not None and axis.convention is not None:
        where |= {"rest_value": axis.rest_value, "velocity_convention": axis.convention}
    if (redshift := spectra.redshifts.galaxy) is not None:
        where["redshift"] = spectra.redshifts.left_of(redshift)
    return kind(
        flux=spectra.flux.copy(),
        spectral_axis=spectra.spectral_axis.copy(),
        uncertainty=StdDevUncertainty(np.sqrt(spectra.variance)),
        mask=np.isnan(spectra.flux.value),
        meta={
            **extra_meta(spectra.meta),
            "medium": spectra.medium,
            **axis.frame,
            **beam_of(spectra.coordinates.sky),
        },
        **where,
    )
