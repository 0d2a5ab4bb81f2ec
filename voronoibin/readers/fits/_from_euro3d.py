"""Euro3D tables, as SAURON's and some of MUSE's are: one row for each lens."""

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._options._spelling import keyword
from ..._options._table import ReadOptions
from ..._utils._typing import Array
from ..._utils._warnings import warn
from .._parts import CubeParts, StoredArray, descriptive_cards
from .._sky_positions import projected
from ..files._fits_file import HDU, FitsFile
from ._instruments import recognise
from ._spectral_header import is_standard, read_axis

_MOST_STAGGER = 10  # times a row's length; more would be a damaged table, and fill the memory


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
    names = [name.upper() for name in hdu.columns.names]
    # MUSE's pipeline stores sigma, counts channels from 1 and gives the axis a standard type.
    muse = recognise(file.hdus, options.instrument).name == "MUSE"
    starts, lengths = _extents(hdu, names, first=int(muse))
    if not muse and starts.any() and options.spectral_axis is None:
        warn(
            f"each row of {file.name} is taken to begin SPEC_STA steps after CRVALS; some programs "
            "count from 1 and not 0, so check a sky line"
        )
    skipped = starts[lengths > 0].min() if lengths.any() else 0
    width = int((starts + lengths)[lengths > 0].max(initial=skipped) - skipped)

    def column(name: object, fill: float = np.nan) -> StoredArray | None:
        if not isinstance(name, str) or name.upper() not in names:
            return None
        values = np.full((len(starts), width), fill)
        for row, stored, start, length in zip(
            values, hdu.data[name], starts - skipped, lengths, strict=True
        ):
            row[start : start + length] = stored[:length]
        return StoredArray(values, name.upper(), inputs=file.inputs)

    flux = column("DATA_SPE")
    assert flux is not None
    cards, flux.unit = _spectral_cards(hdu.header, skipped)
    flux.unit = flux.unit or hdu.columns["DATA_SPE"].unit
    if options.spectral_axis is None:
        if "CRVALS" not in hdu.header or "CDELTS" not in hdu.header:
            raise ValueError(
                f"{file.name} lacks CRVALS or CDELTS; give the wavelengths with "
                f"{keyword('spectral_axis')}"
            )
        flux.axis = read_axis(cards, 1, width, None, options.spectral_unit, u.AA)
    named = {
        name: stored
        for name, key in options.given().items()
        if options.rows()[name].names_file and (stored := column(key, 0)) is not None
    }
    mask = named.get("mask")
    if mask is None and options.mask is not False:
        mask = column("QUAL_SPE", 0)
        chosen = options.mask_bits is not None or options.mask_good is not None
        if mask is not None and not chosen and not muse and mask.source.any():
            warn(
                f"{np.mean(mask.source != 0):.2%} of the voxels have flags in QUAL_SPE, and all "
                f"are taken to be bad; choose among them with {keyword('mask_bits')}, or pass "
                f"{keyword('mask', False)}"
            )
    x, y = (np.array(hdu.data[name], float) for name in ("XPOS", "YPOS"))
    on_sky = str(hdu.columns["XPOS"].unit).lower().startswith("deg")
    return CubeParts(
        flux,
        uncertainty=column("STAT_SPE"),
        kind="sigma" if muse else "variance",
        mask=mask,
        named=named,
        axis_cards=cards,
        medium="air" if muse else None,
        positions=projected(x, y) if on_sky else np.column_stack([x, y]),
        origin={
            "input": file.name,
            "instrument": "MUSE" if muse else "SAURON",
            "hdu": hdu.name,
            **descriptive_cards(file.hdus[0].header, hdu.header),
        },
    )


def _extents(hdu: HDU, names: list[str], first: int) -> tuple[Array, Array]:
    """The channel in which each row begins, and how many it has."""
    stored = np.array([len(row) for row in hdu.data["DATA_SPE"]])
    lengths = np.clip(hdu.data["SPEC_LEN"], 0, stored) if "SPEC_LEN" in names else stored
    starts = hdu.data["SPEC_STA"].astype(int) - first if "SPEC_STA" in names else 0 * stored
    if lengths.any() and np.ptp(starts[lengths > 0]) > _MOST_STAGGER * stored.max():
        raise ValueError("the rows' SPEC_STA are too far apart to be one spectrum's; correct them")
    return np.where(lengths > 0, starts, 0), lengths


def _spectral_cards(header: fits.Header, skipped: int) -> tuple[fits.Header, str | None]:
    """The axis as standard cards, and any unit of the flux.

    By the format, CTYPES is the unit of the axis and CUNITS that of the flux. MUSE's pipeline has
    the type and the unit of the axis there.
    """
    ctype, unit, flux_unit = "", header.get("CTYPES", ""), header.get("CUNITS")
    if is_standard(str(unit).strip()):
        ctype, unit, flux_unit = unit, flux_unit or "", None
    cards = {"CTYPE1": ctype, "CUNIT1": unit, "CRPIX1": 1 - int(skipped)}
    cards |= {f"{key}1": header[f"{key}S"] for key in ("CRVAL", "CDELT") if f"{key}S" in header}
    return fits.Header(cards), flux_unit
