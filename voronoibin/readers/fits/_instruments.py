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
    hdus: tuple[str, ...] = ()
    """Names of HDUs that together identify it too."""
    kinds: dict[str, str] = field(default_factory=dict)
    """The kind of uncertainty in HDUs of these names."""
    mask_bits: tuple[int, ...] | None = None
    """The bits that mean bad data; None if any value but 0 does."""
    mask_name: str | None = None
    """The ``MASKNAME`` of the masks that have those bits."""
    flags: tuple[str, tuple[int, ...]] | None = None
    """A second mask, and its bad bits."""
    lsf_sigmas: tuple[str, ...] = ()
    """HDUs with the sigma of the line-spread function in Angstroms, best first."""
    lsf_before_pixel: tuple[str, ...] = ()
    """Those of them that leave out the width of a channel."""
    lsf_widths: tuple[str, ...] = ()
    """HDUs with its FWHM, in the spectral unit."""
    medium: str | None = None
    overrides_medium: bool = False
    """Whether that holds even where the header says otherwise."""
    on_target: tuple[str, str] | None = None
    """A column of the table of fibres, and its value for those that point at the target."""
    spectral_unit: u.UnitBase | None = None
    zeros_are_gaps: bool = False
    gain: str | None = None
    """An HDU by which flux and sigma must be multiplied, channel by channel."""
    unit_fix: tuple[str, str] | None = None
    sibling: tuple[str, str] | None = None
    """A change to the file's name that gives the file with its variance."""


GENERIC = Instrument("generic")
INSTRUMENTS = (
    # First, since its files also name the spectrograph that they came from.
    Instrument(
        "PypeIt", {"DMODCLS": "DataCube"}, hdus=("FLUX", "SIG", "BPM", "WAVE"), medium="vacuum"
    ),
    Instrument(
        "MUSE", {"INSTRUME": "MUSE"}, kinds={"STAT": "variance"}, medium="air", spectral_unit=u.AA
    ),
    # A foreground star, and "do not use".
    Instrument(
        "MaNGA",
        {"INSTRUME": "MaNGA"},
        mask_bits=(3, 10),
        mask_name="MANGA_DRP3PIXMASK",
        # Templates hold the pixel's width already. LSF is in the cubes of the DAP.
        lsf_sigmas=("LSFPRE", "PREDISP", "LSF", "LSFPOST", "DISP"),
        lsf_before_pixel=("LSFPRE", "PREDISP", "LSF"),
        medium="vacuum",
        spectral_unit=u.AA,
    ),
    Instrument(
        "CALIFA", {"CALIFAID": ""}, kinds={"ERROR": "sigma"}, medium="air", spectral_unit=u.AA
    ),
    Instrument("SAMI", {"INSTRUME": "AAOMEGA-SAMI"}, spectral_unit=u.AA),
    Instrument(
        "KCWI",
        {"INSTRUME": "KCWI|KCRM"},
        kinds={"UNCERT": "sigma"},
        # 8 is saturated, 64 outside the shuffle region and 128 padding. Older pipelines shift the
        # flags with a spline, which leaves any value between. 2 and 4 are repaired voxels.
        flags=("FLAGS", (3, 4, 5, 6, 7)),
        spectral_unit=u.AA,
        # The pipeline multiplies by 1e16, and then writes that as the unit.
        unit_fix=(r"^(1(\.0*)?[eE]\+?16|10\*\*\(?\+?16\)?)", "1e-16"),
        sibling=(r"_icube(s?)(?=\.fits)", r"_vcube\1"),
    ),
    Instrument(
        "JWST",
        {"TELESCOP": "JWST"},
        kinds={"ERR": "sigma"},
        mask_bits=(0,),
        medium="vacuum",
        spectral_unit=u.um,
        zeros_are_gaps=True,
    ),
    # ERR is a variance for some teams and a sigma for others, so it is left for the user to say.
    Instrument("GMOS", {"INSTRUME": "GMOS"}, medium="air", spectral_unit=u.AA),
    Instrument(
        "KMOS",
        {"INSTRUME": "KMOS"},
        kinds={"NOISE": "sigma"},
        spectral_unit=u.um,
        zeros_are_gaps=True,
    ),
    Instrument("WEAVE", {"INSTRUME": "WEAVE"}, gain="SENSFUNC"),
    Instrument(
        "LVM",
        hdus=("FLUX", "IVAR", "SLITMAP"),
        lsf_widths=("LSF",),
        medium="air",
        overrides_medium=True,
        on_target=("targettype", "science"),
        spectral_unit=u.AA,
    ),
    Instrument("radio", {"BMAJ": "", "CASAMBM": ""}),
    GENERIC,
)


def recognise(hdus: fits.HDUList, name: str | None = None) -> Instrument:
    """The instrument of that name, or the one that the headers point to."""
    if name is None and hdus[0].header.get("LAYOUT") == GENERIC.name:  # as our painted cubes say
        return GENERIC
    for instrument in INSTRUMENTS:
        if name is not None:
            if instrument.name.lower() == str(name).lower():
                return instrument
        elif any(
            key in hdu.header and re.match(pattern, str(hdu.header[key]), re.IGNORECASE)
            for hdu in hdus[:2]
            for key, pattern in instrument.cards.items()
        ) or (instrument.hdus and {hdu.name for hdu in hdus}.issuperset(instrument.hdus)):
            return instrument
    if name is not None:
        names = ", ".join(instrument.name for instrument in INSTRUMENTS)
        raise ValueError(f"instrument must be one of {names}, but is {name!r}")
    return GENERIC
