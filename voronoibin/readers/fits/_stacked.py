"""The positions of row-stacked spectra."""

import re
from collections.abc import Callable

import numpy as np
from astropy.io import fits

from ..._utils._typing import Array
from ..._utils._warnings import quietly, warn
from .._parts import StoredArray
from .._sky_positions import projected
from ..files._fits_file import HDU, FitsFile
from ._instruments import Instrument
from ._roles import find

_PAIRS = (r"X(_?POS(ITION)?)?", r"Y(_?POS(ITION)?)?"), (r"(FIBER_?)?RA", r"(FIBER_?)?DEC")


def stacked_positions(
    file: FitsFile,
    shape: tuple[int, ...],
    load: Callable[[HDU], StoredArray],
    instrument: Instrument,
) -> Array:
    """From the images XPOS and YPOS, as MaNGA has, or from a table with a row for each spectrum."""
    x, y = find(file, "XPOS"), find(file, "YPOS")
    if x is not None and y is not None:
        xy = np.array([load(x).source, load(y).source], float).reshape(2, shape[0], -1)
        if np.ptp(xy, axis=2).any():
            warn(
                "the fibres' positions change with wavelength, and their medians are used; a bin "
                "therefore covers a slightly different patch of sky at each end of its spectrum"
            )
        with quietly():
            return np.asarray(np.nanmedian(xy, axis=2).T)
    for hdu in file.hdus:
        if hasattr(hdu, "columns") and hdu.header["NAXIS2"] == shape[0]:
            for on_sky, pair in enumerate(_PAIRS):
                names = [[n for n in hdu.columns.names if re.fullmatch(p, n.upper())] for p in pair]
                if all(len(found) == 1 for found in names):
                    xy = np.array([hdu.data[name] for (name,) in names], float)
                    keep = _on_target(hdu.data, instrument)
                    positions = np.full((shape[0], 2), np.nan)
                    positions[keep] = projected(*xy[:, keep]) if on_sky else xy.T[keep]
                    return positions
    raise ValueError(
        f"{file.name} holds {shape[0]} row-stacked spectra, and no positions for them, so it "
        "cannot be binned; give a cube or, in Python, pass positions= to bin_cube"
    )


def _on_target(fibres: fits.FITS_rec, instrument: Instrument) -> Array:
    """Fibres on the sky or on standard stars may be degrees away."""
    column, value = instrument.on_target or ("", "")
    if column not in map(str.lower, fibres.names):
        return np.ones(len(fibres), bool)
    return np.asarray(np.char.lower(np.char.strip(np.array(fibres[column], str))) == value)
