"""The axes of an HDU, and what goes with them: beams, and the positions of row-stacked spectra."""

import re
from collections.abc import Callable

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._options._spelling import keyword
from ..._utils._typing import Array
from ..._utils._warnings import suppress_warnings, warn
from ...cube._beam import BEAM_CARDS
from ...cube._sources import Axes
from ...cube._spectral import axis_step, is_spectral
from ...cube._units import parse_unit
from .._parts import StoredArray
from .._sky_positions import projected
from ..files._fits_file import HDU, FitsFile
from ._instruments import Instrument
from ._roles import find, hdu_label

_STOKES = {
    1: "I", 2: "Q", 3: "U", 4: "V",
    -1: "RR", -2: "LL", -3: "RL", -4: "LR", -5: "XX", -6: "YY", -7: "XY", -8: "YX",
}  # fmt: skip

_AIPS = re.compile(r"BMAJ=\s*([\d.E+-]+)\s*BMIN=\s*([\d.E+-]+)\s*BPA=\s*([\d.E+-]+)")

_PAIRS = (r"X(_?POS(ITION)?)?", r"Y(_?POS(ITION)?)?"), (r"(FIBER_?)?RA", r"(FIBER_?)?DEC")


def cube_axes(file: FitsFile, hdu: HDU, stokes: str | None) -> Axes:
    """Work out which axis is spectral, and which plane to take of any fourth."""
    header, n = file.header(hdu), len(hdu.shape)
    numbers = list(range(1, n + 1))
    polar = [i for i in numbers if str(header.get(f"CTYPE{i}")).upper().startswith("STOKES")]
    rest = [i for i in numbers if i not in polar]
    spectral = (
        [i for i in rest if is_spectral(header, i)]
        or [i for i in rest[2:] if hdu.shape[-i] > 1]
        or rest[2:]
    )
    spatial = [i for i in rest if i not in spectral[:1]]
    if len(rest) < 3 or any(hdu.shape[-i] > 1 for i in spatial[2:]):
        raise ValueError(
            f"{hdu_label(file, hdu)} in {file.name} has the shape {hdu.shape[::-1]}, but a cube "
            "has two spatial axes, a spectral one and perhaps a Stokes one; choose another with "
            f"{keyword('hdu')}"
        )
    fixed = [0] * n
    for i in polar:
        offsets = np.arange(1, hdu.shape[-i] + 1) - header.get(f"CRPIX{i}", 1)
        codes = header.get(f"CRVAL{i}", 1) + (axis_step(header, i) or 1) * offsets
        planes = [_STOKES.get(round(code), str(code)) for code in codes]
        wanted = str(stokes or (planes[0] if len(planes) == 1 else "I")).upper()
        if wanted not in planes:
            raise ValueError(
                f"{file.name} has no Stokes {wanted}; choose one of {', '.join(planes)} with "
                f"{keyword('stokes')}"
            )
        fixed[-i] = planes.index(wanted)
    if stokes is not None and not polar:
        raise ValueError(f"{file.name} has no Stokes axis; leave out {keyword('stokes')}")
    return Axes((n - spectral[0], n - spatial[1], n - spatial[0]), tuple(fixed))


def stacked_axis(header: fits.Header) -> int | None:
    """The FITS axis along which an image of two axes is spectral, if it is along either."""
    for axis in 1, 2:
        if is_spectral(header, axis):
            return axis
    if header.get("CTYPE1") == "MULTISPE":
        return 1
    unnamed = all(header.get(f"CTYPE{axis}", "") in ("", "LINEAR") for axis in (1, 2))
    dispersed = header.get("DISPAXIS")  # IRAF's card, which a collapsed cube may still have
    return (
        int(dispersed)
        if unnamed and dispersed in (1, 2) and f"CRVAL{dispersed}" in header
        else None
    )


def beam_table(hdus: fits.HDUList, n_channels: int) -> Array | None:
    """CASA's or AIPS's table of a beam for each channel, as `Coordinates.beams`."""
    table = next(
        (h for h in hdus if h.name in ("BEAMS", "AIPS CG") and hasattr(h, "columns")), None
    )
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
            _angular_unit(unit, key).to(u.deg, rows[key].astype(float))
            for key, unit in zip(BEAM_CARDS, units, strict=True)
        ]
    )


def _angular_unit(written: str, column: str) -> u.UnitBase:
    """AIPS writes units in capitals and in the plural, as DEGREES."""
    name = written.strip().lower()
    for unit in parse_unit(name), parse_unit(name.removesuffix("s")):
        if unit is not None and unit.is_equivalent(u.deg):
            return unit
    raise ValueError(
        f"the column {column} of the table of beams has the unit {written!r}, which is not an "
        "angle; correct its TUNIT card"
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
        with suppress_warnings():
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
