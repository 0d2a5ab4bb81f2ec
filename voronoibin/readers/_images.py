"""Two-dimensional FITS images with their noise."""

import re
from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options import Provenance, ReadOptions, keyword
from .._utils import Array, warn
from ..cube import sky_header
from ._assemble import assemble
from ._parts import StoredArray
from ._sentinels import without_sentinels
from .files import HDU, FitsFile
from .fits import add_companions, beam_cards, flux_hdu, flux_parts, hdu_label, recognise, stored_map

_LEAST_WAVELENGTH = 900  # Angstroms


@dataclass(frozen=True)
class Image:
    """Maps that are ready to bin; NaN where masked."""

    signal: Array
    noise: Array
    sky: fits.Header | None
    provenance: Provenance
    unit: u.UnitBase
    exposure: Array | None


def read_image(file: FitsFile, options: ReadOptions, plane: str | None) -> Image:
    """The image in a file, or a plane of its stack of maps. It is read as a cube of one channel."""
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
            "binned as a picture; if its rows are spectra, give positions= to bin_cube"
        )
    number = None if plane is None else _plane_number(file, hdu, plane)

    def load(other: HDU) -> StoredArray:
        return stored_map(file, other, number)

    parts = flux_parts(file, hdu, load(hdu), instrument)
    values = without_sentinels(parts.flux.source, f"the image {parts.flux.label}", positive=False)
    parts.flux.source, parts.zeros_are_gaps = values[None], False
    parts.sky = sky_header(header + beam_cards(file, header))
    if number is not None:
        parts.origin["plane"] = number
    add_companions(parts, file, hdu, instrument, options, load)
    cube = assemble(parts, options, number)
    if cube.voxels.uncertainty is None:
        raise ValueError(
            f"{file.name} is an image with no noise map; give one with {keyword('sigma')}, "
            f"{keyword('variance')} or {keyword('ivar')}, or pass {keyword('poisson')} if it holds "
            "counts"
        )
    (signal,), (variance,) = cube.slab(0, 1)
    exposure = None
    if cube.exposure is not None:
        exposure = np.broadcast_to(np.asarray(cube.exposure[:, :, :], float)[0], signal.shape)
    return Image(
        signal, np.sqrt(variance), cube.coordinates.sky, cube.provenance, cube.unit, exposure
    )


def _plane_number(file: FitsFile, hdu: HDU, plane: str) -> int:
    """A plane may be named by a card: C1 for the first in MaNGA's maps, and DESC_0 in Pipe3D's."""
    count = int(np.prod(hdu.shape[:-2]))
    names = {
        int(match[2]) - (match[1] == "C"): str(value).strip()
        for key, value in hdu.header.items()
        if (match := re.fullmatch(r"(C|DESC_)(\d+)", key))
    }
    found = [number for number, name in names.items() if name.lower() == plane.strip().lower()]
    found = [int(plane)] if plane.isdecimal() else found
    if len(found) != 1 or not 0 <= found[0] < count:
        listing = "; ".join(f"{number} is {name}" for number, name in sorted(names.items()))
        raise ValueError(
            f"{hdu_label(file, hdu)} in {file.name} has no single plane {plane!r}; choose "
            f"{keyword('plane')} from 0 to {count - 1}" + (listing and f" ({listing:.600})")
        )
    return found[0]
