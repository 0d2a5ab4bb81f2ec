"""Units as people spell them."""

import re

from astropy import units as u

from .._utils._warnings import suppress_warnings

_SPELLINGS = {
    r"(?:/|\bper\b)\s*(?:spaxels?|pixels?|pix|fib(?:er|re)s?)\b(?!\s*[*^-])": "",
    r"\b(?:spaxel|pixel|pix)\s*(?:\*\*|\^)?\s*\(?-1\)?": "",
    r"\bflam(\d+)\b": r"1e-\1 erg/s/cm2/Angstrom",
    r"\bflam\b": "erg/s/cm2/Angstrom",
    r"(?<![a-z])(?:angstroe?ms?|angs?|aa?)(?![a-z])|Å": "Angstrom",
    r"\bergs?\b": "erg",
    r"\b(?:s|secs?|seconds?)\b": "s",
    r"\b(?:microns?|micrometers?|micrometres?|mum)\b": "um",
    r"\b(?:nanometers?|nanometres?)\b": "nm",
    r"\b(?:meters?|metres?)\b": "m",
    r"\bjy\b": "Jy",
    r"\bbeam\b": "beam",
    r"\bcounts?\b": "count",
    r"\belectrons?\b": "electron",
    r"\bdegrees?\b": "deg",
    r"\b(?:hours?|hrs?)\b": "h",
    r"\bkm\b": "km",
    r"^mjy\s*/\s*sr$(?-i:(?<=SR))": "MJy/sr",  # in capitals; nobody writes mJy/sr so
    r"^K\s*\(T\w*\*?\)": "K",
    r"/\s*beam\s*[.* ]\s*(k?m)\s*(?:/\s*s|s-1)$": r" \1 s-1 beam-1",  # CASA's moment 0
}
_SPECTRAL = {
    unit.lower(): unit
    for unit in ["m", "cm", "mm", "nm", "um", "Hz", "kHz", "MHz", "GHz", "m/s", "km/s", "eV", "keV"]
}


def parse_unit(text: str) -> u.UnitBase | None:
    """The unit meant, or None if that is unclear.

    ``A`` is the Angstrom. "Per spaxel" is dropped, since a sum over spaxels is not per spaxel.
    """
    text = text.strip()
    if squared := re.fullmatch(r"\((.*)\)\s*(?:\*\*|\^)\s*[({]?(-?2)[)}]?", text):
        inner = parse_unit(squared[1])
        return None if inner is None else inner ** int(squared[2])
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text, flags=re.IGNORECASE)
    text = text.replace("{", "(").replace("}", ")")
    scale = 1.0
    if power := re.match(r"10\s*(?:\*\*|\^)\s*\(?([+-]?\d+)\)?\s*[*x]?\s*", text):
        scale, text = float(f"1e{power[1]}"), text[power.end() :]
    with suppress_warnings():
        try:
            unit = u.Unit(text.strip())
        except (ValueError, TypeError):
            return None
    if not isinstance(unit, u.UnitBase):  # magnitudes cannot be summed
        return None
    return unit if scale == 1 else u.Unit(scale * unit)


def flux_unit(given: object) -> tuple[u.UnitBase, str]:
    """A unit, and the text as written if it was not understood."""
    if isinstance(given, u.UnitBase) and not isinstance(given, u.UnrecognizedUnit):
        return given, ""
    text = "" if given is None else str(given).strip()
    unit = parse_unit(text)
    return (u.dimensionless_unscaled, text) if unit is None else (unit, "")


def is_brightness(unit: u.UnitBase) -> bool:
    """Whether it is a flux per beam or per solid angle, or a temperature, perhaps times a speed."""
    parts = unit.decompose()
    powers = dict(zip(parts.bases, parts.powers, strict=True))
    return powers.get(u.beam) == -1 or powers.get(u.rad) == -2 or powers.get(u.K) == 1


def spectral_unit(given: object) -> u.UnitBase | None:
    """The unit of a spectral axis, or None if this is not one."""
    readings = [given]
    if isinstance(given, str):  # as written first, since mHz is not MHz
        readings = [parse_unit(given), parse_unit(_SPECTRAL.get(given.strip().lower(), given))]
    for unit in readings:
        if isinstance(unit, u.UnitBase) and unit.is_equivalent((u.m, u.m / u.s), u.spectral()):
            return unit
    return None


def unit_string(unit: u.UnitBase) -> str:
    """A unit for a header: in the FITS standard's form wherever there is one."""
    try:
        return str(unit.to_string("fits"))
    except ValueError:
        return str(unit.to_string())
