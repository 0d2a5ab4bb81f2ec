"""Find a radio beam, wherever the file keeps it."""

import re

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._utils._typing import Array
from ...cube._beam import BEAM_CARDS
from ..files._fits_file import FitsFile

_AIPS = re.compile(r"BMAJ=\s*([\d.E+-]+)\s*BMIN=\s*([\d.E+-]+)\s*BPA=\s*([\d.E+-]+)")


def beam_table(hdus: fits.HDUList, n_channels: int) -> Array | None:
    """CASA's table of a beam for each channel, as `Coordinates.beams`."""
    table = next((h for h in hdus if h.name == "BEAMS" and hasattr(h, "columns")), None)
    if table is None or not set(BEAM_CARDS) <= set(table.columns.names):
        return None
    rows = table.data[table.data["POL"] == 0] if "POL" in table.columns.names else table.data
    if len(rows) != n_channels:
        return None
    units = (
        table.columns[key].unit or usual
        for key, usual in zip(BEAM_CARDS, ("arcsec", "arcsec", "deg"), strict=True)
    )
    return np.column_stack(
        [
            u.Unit(unit).to(u.deg, rows[key].astype(float))
            for key, unit in zip(BEAM_CARDS, units, strict=True)
        ]
    )


def median_beam(beams: Array) -> fits.Header:
    """The cards of the beam of median area."""
    middle = np.argsort(beams[:, 0] * beams[:, 1])[np.isfinite(beams[:, 0]).sum() // 2]
    return fits.Header(dict(zip(BEAM_CARDS, np.nan_to_num(beams[middle]).tolist(), strict=True)))


def beam_cards(file: FitsFile, header: fits.Header, beams: Array | None = None) -> fits.Header:
    """The beam's cards, if they are not in the flux's own header."""
    if "BMAJ" in header:
        return fits.Header()
    if beams is not None:
        return median_beam(beams)
    primary = file.hdus[0].header
    if "BMAJ" in primary:
        return fits.Header({key: primary[key] for key in BEAM_CARDS if key in primary})
    noted = _AIPS.findall(" ".join(map(str, header.get("HISTORY", ()))))
    return fits.Header(dict(zip(BEAM_CARDS, map(float, noted[-1]), strict=True)) if noted else {})
