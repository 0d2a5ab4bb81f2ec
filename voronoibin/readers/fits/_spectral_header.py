"""The spectral axis in a header: as the FITS standard has it, or repaired."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._options._spelling import keyword
from ..._utils._arrays import LIGHT_SPEED
from ..._utils._typing import Array
from ..._utils._warnings import capture_warnings, suppress_warnings, warn
from ...cube._spectral import FRAME_CARDS, SpectralAxis, axis_step, described, is_spectral
from ...cube._units import spectral_unit, unit_string
from ..files._fits_file import HDU

_STANDARD = re.compile(r"(FREQ|AFRQ|ENER|WAVN|VRAD|WAVE|VOPT|ZOPT|AWAV|VELO|BETA|FELO)(-...)?")
_LINEAR_PART = re.compile(r"(CRPIX|CRVAL|CDELT)\d|(PC|CD)(\d+_\d+|\d{6})")
_AGREEMENT = 0.01  # channels
_REST_UNITS = {"RESTFRQ": u.Hz, "RESTFREQ": u.Hz, "RESTWAV": u.m}

_WAVELENGTH = re.compile(r"AWAV|WAVE|LAMBDA|LINEAR|$")
_DEFAULT_UNITS = {
    "FREQ": u.Hz,
    "ENER": u.J,
    "WAVN": u.m**-1,
    **dict.fromkeys(("VELO", "VRAD", "VOPT", "FELO"), u.m / u.s),
}
# Types whose values are a multiple of another's.
_MULTIPLES = {
    "ZOPT": ("VOPT", LIGHT_SPEED * u.km / u.s),
    "BETA": ("VELO", LIGHT_SPEED * u.km / u.s),
    "AFRQ": ("FREQ", u.Hz / (2 * np.pi)),
}


def is_standard(ctype: str) -> bool:
    """Whether this is one of the spectral types of Greisen et al. (2006)."""
    return bool(_STANDARD.fullmatch(ctype))


def compare_with_standard(header: fits.Header, axis: int, ours: SpectralAxis) -> None:
    """Warn if wcslib, given the header as it is, finds other values in any corner of the field."""
    from astropy.wcs import WCS

    if not is_standard(ours.ctype) or ours.ctype.endswith("-TAB") or f"CRVAL{axis}" not in header:
        return
    own = (f"CTYPE{axis}", f"CUNIT{axis}", f"PV{axis}_", *FRAME_CARDS)
    cards = {k: v for k, v in header.items() if _LINEAR_PART.fullmatch(k) or k.startswith(own)}
    if unit := spectral_unit(cards.get(f"CUNIT{axis}")):
        cards[f"CUNIT{axis}"] = unit_string(unit)
    remedy = f"pass {keyword('spectral_axis')} or {keyword('spectral_unit')} if that is wrong"
    try:
        with suppress_warnings():
            wcs = WCS(fits.Header(cards))
            corners = np.ones((3, len(ours.values), wcs.naxis))
            sides = [header.get(f"NAXIS{i + 1}", 1) for i in range(wcs.naxis)]
            corners[1], corners[2, :, 0] = sides, sides[0]
            corners[..., axis - 1] = np.arange(len(ours.values)) + 1
            standard = wcs.wcs_pix2world(corners.reshape(-1, wcs.naxis), 1)[:, axis - 1]
        standard = wcs.wcs.cunit[axis - 1].to(ours.values.unit, standard.reshape(3, -1))
    except (ValueError, MemoryError):
        warn(f"wcslib cannot read the spectral axis, which is taken to have {ours}; {remedy}")
        return
    slack = _AGREEMENT * ours.widths
    if (np.ptp(standard, axis=0) > slack).any():
        warn(
            "the header's matrix makes the spectral axis change across the field, by up to "
            f"{np.max(np.ptp(standard, axis=0) / ours.widths):.2g} channels, but every spaxel is "
            f"taken to have {ours}; resample the cube if that matters"
        )
    elif not (abs(standard[0] - ours.values.value) <= slack).all():
        warn(
            f"by the FITS standard the spectral axis would run from {standard[0, 0]:.6g} to "
            f"{standard[0, -1]:.6g} {ours.values.unit}, but its cards are taken to mean {ours}; "
            + remedy
        )


def read_axis(
    header: fits.Header,
    axis: int,
    length: int,
    hdus: fits.HDUList | None,
    unit: str | u.UnitBase | None,
    usual: u.UnitBase | None,
) -> SpectralAxis:
    """The spectral axis of an image. ``unit`` overrides the header's; ``usual`` is the fallback.

    Either it is what wcslib would make of the header, or there is a warning.
    """
    header = _with_numeric_rest(header)
    with capture_warnings() as doubts:
        result = _repaired_axis(header, axis, length, hdus, unit, usual)
    for doubt in doubts:
        warn(doubt)
    if not doubts and unit is None and _listed(hdus, length) is None:  # else that has checked it
        compare_with_standard(header, axis, result)
    return result


def _with_numeric_rest(header: fits.Header) -> fits.Header:
    """Read a rest value that was written as text, such as '1.42D+09' or '230.538 GHz'."""
    for key, unit in _REST_UNITS.items():
        if isinstance(text := header.get(key), str) and text.strip():
            header = header.copy()
            try:
                value = u.Quantity(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", text))
                header[key] = float(
                    value.to_value(unit, u.spectral()) if value.unit != u.one else value
                )
            except (TypeError, ValueError):
                warn(f"{key} is {text!r}, not a number, and is not used; give it in {unit}")
                del header[key]
    return header


def _repaired_axis(
    header: fits.Header,
    axis: int,
    length: int,
    hdus: fits.HDUList | None,
    unit: str | u.UnitBase | None,
    usual: u.UnitBase | None,
) -> SpectralAxis:
    """Find the values, then their unit, and then compare them with any HDU of wavelengths."""
    ctype = str(header.get(f"CTYPE{axis}", "")).strip().upper()
    written = str(header.get(f"CUNIT{axis}", "")).strip()
    listed = _listed(hdus, length)
    cards = _linear_cards(header, axis, ctype)
    is_complete = header.get(f"CRVAL{axis}") is not None and axis_step(header, axis) is not None

    if ctype.endswith("-TAB"):
        values, written = _tabulated(header, axis, hdus, _evaluated(cards, length), written)
    elif listed is not None and not (is_complete and is_spectral(header, axis)):
        values, written = listed.data.astype(float), listed.header.get("BUNIT", written)
    else:
        _check_cards(header, axis, ctype, has_list=listed is not None)
        stated = spectral_unit(written if unit is None else unit) or usual or u.AA
        values = _values_from_cards(header, ctype, cards, length, stated)

    is_curved = bool(re.fullmatch(r"....-(.2.|GR.)|FELO.*", ctype))
    if unit is None and ctype[:4] in _MULTIPLES:
        if is_curved:
            values = _nonlinear(header, axis, u.Unit(written), cards, length)
        return _as_equal_type(header, axis, ctype, values, written)
    unit = axis_unit(unit, written, usual, ctype, values)
    if is_curved:
        values = _nonlinear(header, axis, unit, cards, length)
    result = described(values * unit, header, axis)
    if result.curved:
        result = replace(result, curved=result.curved | {"CUNIT": unit_string(unit)})

    if listed is None:
        return result
    if (medium := listed.header.get("MEDIUM")) in ("air", "vacuum"):
        result = replace(result, medium=result.medium or medium)  # as our painted cubes say it
    return result if ctype.endswith("-TAB") else _reconciled(result, values * unit, listed)


def _linear_cards(header: fits.Header, axis: int, ctype: str) -> dict[str, float]:
    """The axis as a one-axis header with no type or unit, so that wcslib converts nothing."""
    for key in (
        f"CRVAL{axis}",
        f"CRPIX{axis}",
        f"CDELT{axis}",
        f"CD{axis}_{axis}",
        f"PC{axis}_{axis}",
    ):
        if not isinstance(header.get(key, 0), int | float):
            raise ValueError(
                f"{key} is {header[key]!r}, not a number; correct it, or pass "
                f"{keyword('spectral_axis')}"
            )
    return {
        "CRPIX1": header.get(f"CRPIX{axis}", 0.0 if _has_algorithm(ctype) else 1.0),
        "CRVAL1": header.get(f"CRVAL{axis}") or 0,
        "CDELT1": axis_step(header, axis) or 1,
    }


def _has_algorithm(ctype: str) -> bool:
    """Whether the type has a code such as -LOG, whose writer will have followed the standard."""
    return ctype[4:5] == "-"


def _check_cards(header: fits.Header, axis: int, ctype: str, *, has_list: bool) -> None:
    """Refuse cards that describe no spectral axis, and warn of any default that is assumed."""
    start, step = header.get(f"CRVAL{axis}"), axis_step(header, axis)
    if is_standard(ctype) and (start is None) != (step is None):
        lacking, default = ("CRVAL", 0) if start is None else ("CDELT", 1)
        warn(
            f"the header has no {lacking}{axis}, which is taken to be {default}, as the FITS "
            f"standard says; add the card, or pass {keyword('spectral_axis')}"
        )
        start, step = start or 0, 1 if step is None else step
    if start is None or not step or not (is_spectral(header, axis) or _WAVELENGTH.match(ctype)):
        raise ValueError(
            f"axis {axis} is not spectral, or its header does not say so (CTYPE{axis} is "
            f"'{ctype}', CRVAL{axis} {start}, step {step}); a stack of maps cannot be binned as a "
            f"cube. Choose one map with the command line's --plane or, if these are "
            f"spectra, give their wavelengths with {keyword('spectral_axis')}"
        )
    if f"CRPIX{axis}" not in header and not has_list and not _has_algorithm(ctype):
        warn(
            f"the header has no CRPIX{axis}, so CRVAL{axis} is taken to be the first channel, "
            "though by the FITS standard it is one channel before; add the card, or pass "
            f"{keyword('spectral_axis')}"
        )


def _values_from_cards(
    header: fits.Header, ctype: str, cards: dict[str, float], length: int, unit: u.UnitBase
) -> Array:
    """The values of a linear or a logarithmic axis."""
    is_log = ctype.endswith("-LOG")
    if header.get("DC-FLAG") == 1 or (is_log and 2 < cards["CRVAL1"] < 5 and unit == u.AA):
        return 10 ** _evaluated(cards, length)  # IRAF's and SDSS's way: the cards hold log10
    return _evaluated({**cards, "CTYPE1": "AXIS-LOG"} if is_log else cards, length)


def _as_equal_type(
    header: fits.Header, axis: int, ctype: str, values: Array, written: str
) -> SpectralAxis:
    """An axis of redshift, of v/c or of angular frequency, as a velocity or a frequency."""
    code, factor = _MULTIPLES[ctype[:4]]
    if written:
        values = u.Unit(written).to(u.rad / u.s, values)
    warn(f"the spectral axis is of the type {ctype[:4]}, and is given as the equal {code}")
    return replace(described(values * factor, header, axis), ctype=code, curved={})


def _reconciled(result: SpectralAxis, by_header: u.Quantity, listed: "HDU") -> SpectralAxis:
    """The header's axis, unless an HDU of wavelengths differs from it by a fifth of a channel."""
    stored, unit = _in_its_unit(listed, result.values), by_header.unit
    if abs(np.sign(np.diff(stored.value)).sum()) == len(stored) - 1:  # it rises or falls throughout
        offsets = abs(stored.to_value(unit, u.spectral()) - by_header.value)
        if (offsets > 0.2 * result.widths).any():
            warn(
                f"the HDU {listed.name} disagrees with the header's {result}, and is used instead; "
                f"pass {keyword('spectral_axis')} if that is wrong"
            )
            return replace(result, values=stored, curved={})
    if unit == u.m and stored.unit.is_equivalent(u.m) and not result.curved:
        return replace(result, values=result.values.to(stored.unit))  # the pipeline's own
    return result


def axis_unit(
    given: str | u.UnitBase | None,
    written: str,
    usual: u.UnitBase | None,
    ctype: str,
    values: Array,
) -> u.UnitBase:
    """The unit given, or else the one written, the usual one, or the only plausible one."""
    if given is not None or written:
        unit = spectral_unit(written if given is None else given)
        if unit is None:
            raise ValueError(
                f"'{written if given is None else given}' is not a unit of wavelength, frequency "
                f"or velocity; give the unit of the spectral axis with {keyword('spectral_unit')}"
            )
        return unit
    if ctype[:4] in _DEFAULT_UNITS:
        return _DEFAULT_UNITS[ctype[:4]]
    if usual is not None:
        return usual
    if 0 < values.min() <= values.max() < 1e-3:
        return u.m
    if 900 < values.min() <= values.max() < 60000:
        if ctype != "LAMBDA":  # IRAF's name, which implies Angstroms
            warn(
                "the spectral axis has no unit and is taken to be in Angstroms; pass "
                f"{keyword('spectral_unit')} to say"
            )
        return u.AA
    raise ValueError(
        f"the spectral axis, from {values[0]:g} to {values[-1]:g}, has no unit or is not spectral; "
        f"give its unit with {keyword('spectral_unit')}"
    )


def _listed(hdus: fits.HDUList | None, length: int) -> "HDU | None":
    for hdu in hdus or ():
        if re.fullmatch(r"WAVE(LENGTHS?)?|LAMBDA", hdu.name) and getattr(hdu, "shape", ()) == (
            length,
        ):
            return hdu
    return None


def _in_its_unit(listed: "HDU", by_header: u.Quantity) -> u.Quantity:
    """The values of an HDU of wavelengths.

    Without a unit of its own, it has the one in which it is nearest the header's axis. astropy
    writes headers in metres, whatever the unit of the array beside them.
    """
    values = listed.data.astype(float)
    if unit := spectral_unit(listed.header.get("BUNIT")):
        return values * unit
    units = [by_header.unit, *([u.AA, u.nm, u.um] if by_header.unit.is_equivalent(u.m) else [])]
    middle = np.median(values)
    return values * min(units, key=lambda unit: abs(middle * unit - np.median(by_header)))


def _tabulated(
    header: fits.Header, axis: int, hdus: fits.HDUList | None, index: Array, unit: str
) -> tuple[Array, str]:
    """Look the values up ourselves: the tables that pipelines write are not of wcslib's form."""
    name, column, indexer = (header.get(f"PS{axis}_{i}") for i in range(3))
    try:
        table = hdus[name, int(header.get(f"PV{axis}_1", 1))]  # type: ignore[index]
        values = np.ravel(table.data[column]).astype(float)
        places = np.ravel(table.data[indexer]) if indexer else np.arange(1, len(values) + 1)
    except (KeyError, TypeError, IndexError):
        raise ValueError(
            f"the wavelengths are said to be in column {column!r} of the HDU {name!r}, which is "
            f"missing; give them with {keyword('spectral_axis')}"
        ) from None
    if len(places) != len(values) or index.min() < places.min() or index.max() > places.max():
        raise ValueError(
            f"the table {name!r} does not cover the cube's {len(index)} channels; give the "
            f"wavelengths with {keyword('spectral_axis')}"
        )
    order = np.argsort(places)
    return np.interp(index, places[order], values[order]), unit or table.columns[column].unit or ""


def _nonlinear(
    header: fits.Header, axis: int, unit: u.UnitBase, cards: Mapping[str, object], length: int
) -> Array:
    """Values of an axis that is linear in some other quantity, such as VOPT-F2W."""
    cards = {**cards, "CTYPE1": header[f"CTYPE{axis}"], "CUNIT1": unit_string(unit)}
    cards["CRPIX1"] = header.get(f"CRPIX{axis}", 0)
    cards |= {key: header[key] for key in FRAME_CARDS if key in header}
    cards |= {f"PV1_{key[4:]}": header[key] for key in header if key.startswith(f"PV{axis}_")}
    return _evaluated(cards, length, unit)


def _evaluated(cards: Mapping[str, object], length: int, unit: u.UnitBase | None = None) -> Array:
    """The value of each channel of a one-axis header; in ``unit``, if the cards have one."""
    from astropy.wcs import WCS

    try:
        with suppress_warnings():
            wcs = WCS(fits.Header(cards), naxis=1)
            if unit is None:  # the numbers themselves, which lose digits as the text of a card
                wcs.wcs.crval, wcs.wcs.cdelt = [cards["CRVAL1"]], [cards["CDELT1"]]
            values = wcs.all_pix2world(np.arange(length), 0)[0]
    except ValueError as error:
        raise ValueError(
            f"the spectral axis is not valid ({str(error).strip().splitlines()[-1]}); give the "
            f"right values with {keyword('spectral_axis')}"
        ) from None
    return np.asarray(values if unit is None else wcs.wcs.cunit[0].to(unit, values))
