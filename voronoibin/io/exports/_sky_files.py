"""Per-bin values and spectra, painted onto the sky in FITS files."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike

from ..._options import ExportOptions
from ..._utils import FilePath
from ...coadder import Spectra, cube_header, paint_planes, per_spaxel
from ...core import per_bin
from ...cube import cut, unit_string
from .. import _cards as cards
from .._atomic import atomic
from .._names import check_format
from .._output import beams_hdu, bunit
from ._frame import check_grid

if TYPE_CHECKING:
    from astropy.table import Table

PerBin: TypeAlias = "ArrayLike | Mapping[str, ArrayLike] | Table"
"""One value for each bin, or several such by name."""


def write_maps(
    spectra: Spectra, path: FilePath, values: PerBin, interpolate: bool, overwrite: bool
) -> None:
    """See `BinnedCube.write_maps`."""
    binning = spectra.binning
    check_grid(binning, "a map")
    check_format(path, "a map")
    named = (
        dict(cast(Mapping[str, ArrayLike], values))
        if isinstance(values, Mapping) or hasattr(values, "colnames")
        else {"": values}
    )
    hdus = fits.HDUList([fits.PrimaryHDU()] if "" not in named else [])
    for name, column in named.items():
        numbers, unit = per_bin(binning, column)
        image = (binning.interpolate if interpolate else binning.paint)(numbers)
        hdus.append(
            fits.ImageHDU(image, spectra.coordinates.sky, cards.escape(name).upper())
            if name
            else fits.PrimaryHDU(image, spectra.coordinates.sky)
        )
        if unit is not None:
            hdus[-1].header["BUNIT"] = unit_string(unit)
    with atomic(path, overwrite, spectra.provenance.inputs) as scratch:
        hdus.writeto(scratch)


def write_cube(
    spectra: Spectra, path: FilePath, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """Write the painted cube and its variance a few planes at a time."""
    labels, n = spectra.binning.labels, len(spectra.spectral_axis)
    check_format(path, "a cube")
    world = cube_header(spectra.coordinates)
    with atomic(path, overwrite, spectra.provenance.inputs) as scratch:
        fits.PrimaryHDU().writeto(scratch)
        for name, quantity in ("DATA", "flux"), ("STAT", "variance"):
            table = per_spaxel(spectra, quantity).value
            # Half the size, if single precision has the range for these numbers.
            size = abs(table[np.isfinite(table) & (table != 0)])
            table = table.astype(
                ">f4" if size.min(initial=1) > 1e-36 and size.max(initial=1) < 1e36 else ">f8"
            )
            del size
            header = fits.ImageHDU(np.zeros((1, 1, 1), table.dtype), world, name).header
            header.update(
                NAXIS1=labels.shape[1],
                NAXIS2=labels.shape[0],
                NAXIS3=n,
                BUNIT=bunit(spectra, quantity),
            )
            with open(scratch, "ab") as file:
                file.write(header.tostring().encode("ascii"))
                for planes in cut(0, n, 2**20 // labels.size):
                    file.write(paint_planes(table[planes], labels).data)
                file.write(bytes(-file.tell() % 2880))
        if "CTYPE3" not in world:
            axis = spectra.spectral_axis
            fits.append(
                scratch,
                axis.value,
                fits.Header({"EXTNAME": "WAVE", "BUNIT": unit_string(axis.unit)}),
                verify=False,
            )
        if spectra.coordinates.beams is not None:
            beams = beams_hdu(spectra.coordinates.beams)
            fits.append(scratch, beams.data, beams.header, verify=False)
    return [Path(path)]
