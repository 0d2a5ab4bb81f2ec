"""How each instrument stores its cubes: one row of data for each."""

import re
from dataclasses import dataclass, field

from astropy import units as u
from astropy.io import fits


@dataclass(frozen=True)
class Instrument:
    """What a pipeline's files leave unsaid, or say wrongly."""

    name: str
    cards: dict[str, str] = field(default_factory=dict)
    """Patterns for header values, any one of which identifies the instrument."""
    kinds: dict[str, str] = field(default_factory=dict)
    """The kind of uncertainty in HDUs of these names."""
    mask_bits: tuple[int, ...] | None = None
    """The bits that mean bad data; None if any value but 0 does."""
    medium: str | None = None
    spectral_unit: u.UnitBase | None = None
    zeros_are_gaps: bool = False
    gain: str | None = None
    """An HDU by which flux and sigma must be multiplied, channel by channel."""
    unit_fix: tuple[str, str] | None = None
    sibling: tuple[str, str] | None = None
    """A change to the file's name that gives the file with its variance."""


GENERIC = Instrument("generic")
INSTRUMENTS = (
    Instrument(
        "MUSE", {"INSTRUME": "MUSE"}, {"STAT": "variance"}, medium="air", spectral_unit=u.AA
    ),
    GENERIC,
)


def recognise(hdus: fits.HDUList, name: str | None = None) -> Instrument:
    """The instrument of that name, or the one that the headers point to."""
    for instrument in INSTRUMENTS:
        if name is not None:
            if instrument.name.lower() == str(name).lower():
                return instrument
        elif any(
            key in hdu.header and re.match(pattern, str(hdu.header[key]), re.IGNORECASE)
            for hdu in hdus[:2]
            for key, pattern in instrument.cards.items()
        ):
            return instrument
    if name is not None:
        names = ", ".join(instrument.name for instrument in INSTRUMENTS)
        raise ValueError(f"instrument must be one of {names}, but is {name!r}")
    return GENERIC
