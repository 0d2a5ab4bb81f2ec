"""The WCS of the two spatial axes and any beam, as a small header that is cheap to carry."""

import re
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from .._utils._typing import Array
from .._utils._warnings import quietly, warn

if TYPE_CHECKING:
    from astropy.wcs import WCS

_ONE_AXIS = re.compile(r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA)(\d)()")
_DEGREES = {"arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6, "rad": 180 / np.pi}
_PARAMETER = re.compile(r"(PV)(\d)(_\d+)")
_MATRIX = re.compile(r"(PC|CD)0*(\d)(?:_|00)0*(\d)")
_NO_AXIS = re.compile(r"LONPOLE|LATPOLE|RADESYS|RADECSYS|EQUINOX|EPOCH|BMAJ|BMIN|BPA")
_PHYSICAL = re.compile(r"LTV[12]|LTM[12]_[12]")  # the pixels of the detector, for DS9's regions
_SIP = re.compile(r"[AB]P?_(ORDER|\d+_\d+)")


def sky_header(header: fits.Header, axes: tuple[int, int] = (1, 2)) -> fits.Header | None:
    """The cards that describe these two FITS axes, renumbered as 1 and 2; None if none do."""
    number = {str(axes[0]): 1, str(axes[1]): 2}
    sky = fits.Header()
    for key in header:
        if (match := _ONE_AXIS.fullmatch(key) or _PARAMETER.fullmatch(key)) and match[2] in number:
            sky[f"{match[1]}{number[match[2]]}{match[3]}"] = header[key]
        elif (match := _MATRIX.fullmatch(key)) and match[2] in number and match[3] in number:
            sky[f"{match[1]}{number[match[2]]}_{number[match[3]]}"] = header[key]
        elif (_NO_AXIS.fullmatch(key) or _SIP.fullmatch(key)) and header[key] is not None:
            sky[{"RADECSYS": "RADESYS", "EPOCH": "EQUINOX"}.get(key, key)] = header[key]
        elif _PHYSICAL.fullmatch(key) and axes == (1, 2) and isinstance(header[key], Real):
            sky[key] = header[key]
    for key in {"RADESYS", "EQUINOX"}.intersection(header):  # which outrank their old names
        sky[key] = header[key]
    if "CPDIS1" in header or "D2IMDIS1" in header:
        warn("the WCS's tables of distortion are not used, so positions on the sky may be off")
    for key in ("CUNIT1", "CUNIT2"):
        if str(sky.get(key)).lower() in ("degree", "degrees", "deg"):
            sky[key] = "deg"
    moved = any(v != (k in ("LTM1_1", "LTM2_2")) for k, v in sky.items() if _PHYSICAL.match(k))
    if not moved and not any(re.match(r"CD|PC", key) for key in sky):
        return None
    for axis in "12":  # with cards for one axis only, wcslib would not know of the other
        if not any(re.fullmatch(rf"C[A-Z]+{axis}", key) for key in sky):
            sky[f"CRPIX{axis}"] = 0.0
    return sky


def without_sip(sky: fits.Header) -> fits.Header:
    """The cards less any polynomial of distortion."""
    plain = fits.Header([card for card in sky.cards if not _SIP.fullmatch(card.keyword)])
    plain.update({key: value.removesuffix("-SIP") for key, value in sky["CTYPE?"].items()})
    return plain


def wcs_cards(wcs: "WCS") -> fits.Header:
    """A WCS object as a header."""
    with quietly():
        return wcs.to_header(relax=True)


def sky_wcs(sky: fits.Header | None) -> "WCS | None":
    """The WCS object."""
    if sky is None:
        return None
    from astropy.wcs import WCS

    with quietly():  # notes on the old spellings that it has accepted
        try:
            return WCS(sky, naxis=2)
        except (ValueError, MemoryError) as error:
            reason = str(error).strip().splitlines()[-1]
            raise ValueError(
                f"the spatial WCS is not valid ({reason}); correct its cards in the header"
            ) from None


def is_celestial(sky: fits.Header | None) -> bool:
    """Whether the axes are a longitude and a latitude."""
    return sky is not None and bool(
        re.match(r"RA--|DEC-|.L(ON|AT)|..L[NT]", str(sky.get("CTYPE1")))
    )


def spaxel_size(sky: fits.Header | None) -> tuple[float, float] | None:
    """The lengths of the steps along x and y; in degrees, on the sky."""
    if sky is None:
        return None
    with np.errstate(all="ignore"):
        dx, dy = np.hypot(*_step_matrix(sky))
    return (float(dx), float(dy)) if dx > 0 and dy > 0 else None


def _step_matrix(sky: fits.Header) -> Array:
    def card(key: str, default: float) -> float:
        value = sky.get(key, default)
        if not isinstance(value, Real):
            raise ValueError(
                f"the header's {key} must be a real number, but is {value!r}; correct that card"
            )
        return float(value)

    cells = [f"{i}_{j}" for i in (1, 2) for j in (1, 2)]
    if any(f"CD{cell}" in sky for cell in cells) and not any(f"PC{cell}" in sky for cell in cells):
        matrix = np.reshape([card(f"CD{cell}", 0) for cell in cells], (2, 2))
    else:
        matrix = np.reshape([card(f"PC{cell}", cell[0] == cell[2]) for cell in cells], (2, 2))
        matrix = matrix * [[card("CDELT1", 1.0)], [card("CDELT2", 1.0)]]
    if is_celestial(sky):
        matrix = matrix * [
            [_DEGREES.get(str(sky.get(key)).lower(), 1)] for key in ("CUNIT1", "CUNIT2")
        ]
    return matrix.astype(float)


def sky_columns(centroids: Array, sky: fits.Header | None) -> dict[str, Array]:
    """The centroids in degrees, named for the axes of the WCS: ra and dec, or glon and glat."""
    if not is_celestial(sky) or (wcs := sky_wcs(sky)) is None:
        return {}
    names = [ctype[:4].strip("-").lower() for ctype in wcs.wcs.ctype]
    # A copy, because astropy shifts the origin in place and back, which rounds.
    world = wcs.all_pix2world(centroids.copy(), 0).T
    world[wcs.wcs.lng] %= 360
    return dict(zip(names, world, strict=True))
