"""Euro3D tables, as SAURON's are: one row for each lens."""

from typing import Any

import numpy as np
from astropy import units as u

from .._warnings import warn
from ._fits_file import FitsFile
from ._request import Found, Operand, Request
from ._spectral import SpectralAxis, axis_unit


def euro3d_table(file: FitsFile) -> Any:
    """The table of spectra, or None."""
    for hdu in file.hdus:
        if {"DATA_SPE", "XPOS", "YPOS"} <= {
            name.upper() for name in getattr(getattr(hdu, "columns", None), "names", ())
        }:
            return hdu
    return None


def from_euro3d(file: FitsFile, hdu: Any, request: Request) -> Found:
    """Load the table, which is never large."""
    header, names = hdu.header, [name.upper() for name in hdu.columns.names]

    def column(name: Any) -> Operand | None:
        if not isinstance(name, str) or name.upper() not in names:
            return None
        return Operand(
            np.array(hdu.data[name].tolist() if hdu.data[name].dtype == object else hdu.data[name]),
            name.upper(),
            path=file.name,
        )

    flux = column("DATA_SPE")
    assert flux is not None
    flux.unit = header.get("CUNITS") or hdu.columns["DATA_SPE"].unit
    if request.spectral_axis is None:
        if "CRVALS" not in header or "CDELTS" not in header:
            raise ValueError(
                f"{file.name} lacks CRVALS or CDELTS; give the wavelengths with spectral_axis="
            )
        values = header["CRVALS"] + header["CDELTS"] * np.arange(flux.source.shape[-1])
        flux.axis = SpectralAxis(
            values * axis_unit(request.spectral_unit, header.get("CTYPES", ""), u.AA, "", values)
        )
        if "SPEC_STA" in names and np.ptp(hdu.data["SPEC_STA"]):
            warn(
                f"SPEC_STA varies in {file.name}, but every row is taken to begin at CRVALS; check "
                "a sky line"
            )
    mask = column(request.mask)
    if mask is None and request.mask is not False:
        mask = column("QUAL_SPE")
        if mask is not None and request.mask_bits is None and mask.source.any():
            warn(
                f"{np.mean(mask.source != 0):.2%} of the voxels have flags in QUAL_SPE, and all "
                "are taken to be bad; choose among them with mask_bits=, or pass mask=False"
            )
    return Found(
        flux,
        uncertainty=column("STAT_SPE" if request.kind is None else request.uncertainty),
        mask=mask,
        positions=np.column_stack([hdu.data["XPOS"], hdu.data["YPOS"]]),
        origin={"input": file.name, "instrument": "SAURON", "hdu": hdu.name},
    )
