"""Euro3D tables, as SAURON's are: one row for each lens."""

import numpy as np
from astropy import units as u

from .._options import ReadOptions, keyword
from .._utils import warn
from ..cube import SpectralAxis
from ._fits_file import HDU, FitsFile
from ._parts import CubeParts, StoredArray
from ._spectral_header import axis_unit


def euro3d_table(file: FitsFile) -> "HDU | None":
    """The table of spectra, or None."""
    for hdu in file.hdus:
        if {"DATA_SPE", "XPOS", "YPOS"} <= {
            name.upper() for name in getattr(getattr(hdu, "columns", None), "names", ())
        }:
            return hdu
    return None


def from_euro3d(file: FitsFile, hdu: HDU, options: ReadOptions) -> CubeParts:
    """Load the table, which is never large."""
    header, names = hdu.header, [name.upper() for name in hdu.columns.names]

    def column(name: object) -> StoredArray | None:
        if not isinstance(name, str) or name.upper() not in names:
            return None
        return StoredArray(
            np.array(hdu.data[name].tolist() if hdu.data[name].dtype == object else hdu.data[name]),
            name.upper(),
            inputs=file.inputs,
        )

    flux = column("DATA_SPE")
    assert flux is not None
    flux.unit = header.get("CUNITS") or hdu.columns["DATA_SPE"].unit
    if options.spectral_axis is None:
        if "CRVALS" not in header or "CDELTS" not in header:
            raise ValueError(
                f"{file.name} lacks CRVALS or CDELTS; give the wavelengths with "
                f"{keyword('spectral_axis')}"
            )
        values = header["CRVALS"] + header["CDELTS"] * np.arange(flux.source.shape[-1])
        flux.axis = SpectralAxis(
            values * axis_unit(options.spectral_unit, header.get("CTYPES", ""), u.AA, "", values)
        )
        if "SPEC_STA" in names and np.ptp(hdu.data["SPEC_STA"]):
            warn(
                f"SPEC_STA varies in {file.name}, but every row is taken to begin at CRVALS; check "
                "a sky line"
            )
    mask = column(options.mask)
    if mask is None and options.mask is not False:
        mask = column("QUAL_SPE")
        if mask is not None and options.mask_bits is None and mask.source.any():
            warn(
                f"{np.mean(mask.source != 0):.2%} of the voxels have flags in QUAL_SPE, and all "
                f"are taken to be bad; choose among them with {keyword('mask_bits')}, or pass "
                f"{keyword('mask', False)}"
            )
    return CubeParts(
        flux,
        uncertainty=column("STAT_SPE" if options.kind is None else options.uncertainty),
        mask=mask,
        positions=np.column_stack([hdu.data["XPOS"], hdu.data["YPOS"]]),
        origin={"input": file.name, "instrument": "SAURON", "hdu": hdu.name},
    )
