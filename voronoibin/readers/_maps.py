"""Anything that has no spectra, as maps of signal and noise: an image or a table."""

import os
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._input_file import split_hdu
from .._options._provenance import Provenance
from .._options._spelling import keyword
from .._options._table import ReadOptions
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._coordinates import sky_header, spaxel_size
from ..noise._estimate import estimate_variance_if_missing
from ._assemble import assemble
from ._parts import CubeParts, StoredArray, stored_array, without_sentinels
from .companions._companions import HDU_TYPES
from .files._fits_file import HDU, FitsFile, open_fits
from .fits._from_fits import add_companions, flux_parts, stored_map
from .fits._hdu_axes import beam_cards
from .fits._instruments import recognise
from .fits._roles import flux_hdu, image_hdus, plane_number
from .objects._as_file import as_file, is_map_object
from .tables._tables import PixelTable

_LEAST_WAVELENGTH = 900  # Angstroms


@dataclass(frozen=True)
class Maps:
    """An image, or a list of pixels at some positions. It is NaN where it is masked."""

    signal: Array
    noise: Array
    provenance: Provenance
    positions: Array | None = None
    """For a list, as (pixels, dimensions); None for an image."""
    wcs_header: fits.Header | None = None
    unit: u.UnitBase = u.dimensionless_unscaled
    exposure: Array | None = None
    masked: Array | None = None
    """The pixels under masks that the user gave."""
    are_counts: bool = False
    table: PixelTable | None = None
    """The table that a list was read from, with its other columns."""

    @classmethod
    def of_table(cls, table: PixelTable) -> Self:
        """The columns of a table that are to be binned."""
        return cls(table.signal, table.noise, table.provenance, table.xy, table=table)

    @property
    def spaxel_size(self) -> tuple[float, float] | None:
        """The sides of an image's pixels on the sky; None without a WCS."""
        return spaxel_size(self.wcs_header)


def is_image(source: Any) -> bool:
    """Whether something in memory is one picture, and not a cube or rows of spectra."""
    if isinstance(source, fits.HDUList | HDU_TYPES):
        hdus = source if isinstance(source, fits.HDUList) else fits.HDUList([source])
        with open_fits(hdus) as file:
            shapes = [hdu.shape for hdu in image_hdus(file) if len(hdu.shape) > 1]
        return bool(shapes) and all(n == 1 for shape in shapes for n in shape[:-2])
    return is_map_object(source) or (not hasattr(source, "wcs") and np.ndim(source) == 2)


def one_map(stored: StoredArray, name: str) -> Array:
    """The values of what was given as a map. A stack of maps is refused before it is read."""
    if len(shape := stored.source.shape) > 2:
        raise ValueError(
            f"{name} must be one map, but has the shape {tuple(shape)}; choose a plane, as in "
            "FILE[HDU,plane=1]"
        )
    return np.asarray(stored.source)


def load_image(source: Any, options: ReadOptions) -> Maps:
    """The image in a file, in another package's object or in an array."""
    kind = type(source).__name__
    if isinstance(source, HDU_TYPES):
        source = fits.HDUList([source])
    if isinstance(source, str | os.PathLike):
        source, hdu = split_hdu(source)
        options = replace(options, hdu=hdu) if options.hdu is None else options
    elif is_map_object(source):
        return read_image(FitsFile(as_file(source, "the image"), f"the {kind}"), options, None)
    elif not isinstance(source, fits.HDUList):
        if only_fits := {"hdu", "instrument"}.intersection(options.given()):
            raise ValueError(f"{keyword(min(only_fits))} applies only to a FITS file; leave it out")
        flux = stored_array(source, "signal")
        if not is_image(source):
            raise ValueError(
                f"signal has the shape {flux.source.shape}, and must be (ny, nx) to be read as an "
                "image; give any other array its noise, and none of read_cube's options but mask"
            )
        return _maps_of(CubeParts(flux, origin={"input": kind}), "the array", options)
    with open_fits(source, options.max_gb) as file:
        return read_image(file, options, None)


def read_image(file: FitsFile, options: ReadOptions, plane: str | None) -> Maps:
    """The image in a file, or a plane of its stack of maps."""
    instrument = recognise(file.hdus, options.instrument)
    hdu = flux_hdu(file, options.hdu, 2 if plane is None else 3)
    header = file.header(hdu)
    if (
        "CDELT1" in header
        and header.get("CTYPE1", "") in ("", "LINEAR")
        and header.get("CRVAL2", 0) in (0, 1)
        and isinstance(start := header.get("CRVAL1"), float | int)
        and start > _LEAST_WAVELENGTH
    ):
        warn(
            f"the x axis of {file.name} starts at {start:g}, as wavelengths would, but it is "
            "binned as a picture; if its rows are spectra, they need positions: give a cube or, "
            "in Python, pass positions= to bin_cube"
        )
    number = None if plane is None else plane_number(file, hdu, plane)

    def load(other: HDU) -> StoredArray:
        return stored_map(file, other, number)

    parts = flux_parts(file, hdu, load(hdu), instrument)
    parts.sky = sky_header(header + beam_cards(file, header))
    if number is not None:
        parts.origin["plane"] = number
    add_companions(parts, file, hdu, instrument, options, load)
    return _maps_of(parts, file.name, options, number)


def _maps_of(parts: CubeParts, name: str, options: ReadOptions, plane: int | None = None) -> Maps:
    """Read an image as a cube of one channel, which applies every mask and checks the noise."""
    values = without_sentinels(parts.flux.source, f"the image {parts.flux.label}", positive=False)
    parts.flux.source, parts.zeros_are_gaps = values[None], False
    cube = assemble(parts, options, plane)
    if cube.voxels.uncertainty is None:
        raise ValueError(
            f"{name} is an image with no noise map; give one with {keyword('sigma')}, "
            f"{keyword('variance')} or {keyword('ivar')}, or pass {keyword('poisson')} if it holds "
            "counts"
        )
    cube = estimate_variance_if_missing(cube)
    (signal,), (variance,) = cube.slab(0, 1)
    exposure = None
    if cube.exposure is not None:
        exposure = np.broadcast_to(np.asarray(cube.exposure[:, :, :], float)[0], signal.shape)
    return Maps(
        signal,
        np.sqrt(variance),
        cube.provenance,
        wcs_header=cube.coordinates.sky,
        unit=cube.unit,
        exposure=exposure,
        masked=cube.masked,
        are_counts=bool(options.poisson),
    )
