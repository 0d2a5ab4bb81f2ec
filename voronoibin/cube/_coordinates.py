"""Where a cube is: its WCS, the frame of that, and its spectral axis."""

import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._utils._typing import Array
from .._utils._warnings import suppress_warnings, warn
from ._spectral import SpectralAxis

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS

_ONE_AXIS = re.compile(r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA)(\d)()")
_DEGREES = {"arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6, "rad": 180 / np.pi}
_PARAMETER = re.compile(r"(PV)(\d)(_\d+)")
_MATRIX = re.compile(r"(PC|CD)0*(\d)(?:_|00)0*(\d)")
_NO_AXIS = re.compile(r"LONPOLE|LATPOLE|RADESYS|RADECSYS|EQUINOX|EPOCH|BMAJ|BMIN|BPA")
_PHYSICAL = re.compile(r"LTV[12]|LTM[12]_[12]")  # the pixels of the detector, for DS9's regions
_SIP = re.compile(r"[AB]P?_(ORDER|\d+_\d+)")

_OWN_FRAMES = {"GLON": "galactic", "SLON": "supergalactic"}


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
    with suppress_warnings():
        return wcs.to_header(relax=True)


def sky_wcs(sky: fits.Header | None) -> "WCS | None":
    """The WCS object."""
    if sky is None:
        return None
    from astropy.wcs import WCS

    with suppress_warnings():  # notes on the old spellings that it has accepted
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


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A spectral axis, and perhaps the header cards of a WCS for the spatial axes."""

    axis: SpectralAxis
    sky: fits.Header | None = None
    beams: Array | None = None
    """If the beam varies, a row of its cards for each channel; ``sky`` then has the median."""


class HasCoordinates:
    """The public view of a ``coordinates`` field."""

    coordinates: Coordinates

    @property
    def spectral_axis(self) -> u.Quantity:
        """The centre of each channel."""
        return self.coordinates.axis.values

    @property
    def medium(self) -> str | None:
        """``"air"``, ``"vacuum"``, or None if the input does not say."""
        return self.coordinates.axis.medium

    @cached_property
    def wcs(self) -> "WCS | None":
        """The WCS of the two spatial axes, or None."""
        return sky_wcs(self.coordinates.sky)


def frame_cards(sky: fits.Header | None) -> dict[str, str | float]:
    """``RADESYS`` and ``EQUINOX`` where they apply, with the standard's defaults written out."""
    if not is_celestial(sky) or (wcs := sky_wcs(sky)) is None or not wcs.wcs.radesys:
        return {}
    equinox = {"EQUINOX": float(wcs.wcs.equinox)} if np.isfinite(wcs.wcs.equinox) else {}
    return {"RADESYS": wcs.wcs.radesys, **equinox}


def _frame(wcs: "WCS") -> Any:
    """The astropy frame, or None. astropy itself takes ecliptic axes for equatorial ones."""
    from astropy.coordinates import BarycentricMeanEcliptic
    from astropy.wcs.utils import wcs_to_celestial_frame

    longitude, system, equinox = wcs.wcs.lngtyp, wcs.wcs.radesys, wcs.wcs.equinox
    if longitude == "ELON":
        epoch = "B" if system.startswith("FK4") else "J"
        return BarycentricMeanEcliptic(equinox=f"{epoch}{np.nan_to_num(equinox, nan=2000)}")
    if longitude == "RA" and system in ("ICRS", "FK5", "FK4", "FK4-NO-E"):
        return wcs_to_celestial_frame(wcs)
    return _OWN_FRAMES.get(longitude)


def on_sky(sky: fits.Header | None, x: Array, y: Array) -> "SkyCoord | None":
    """Where some pixel positions are; None unless the WCS is in a frame of the fixed stars."""
    from astropy.coordinates import SkyCoord

    if not is_celestial(sky) or (wcs := sky_wcs(sky)) is None or (frame := _frame(wcs)) is None:
        return None
    world = wcs.all_pix2world(x, y, 0)
    return SkyCoord(world[wcs.wcs.lng], world[wcs.wcs.lat], unit="deg", frame=frame)


def comparable(sky: fits.Header | None, other: fits.Header | None) -> bool:
    """Whether two WCS place their pixels in one space: the sky, or named axes that they share."""
    if sky is None or other is None:
        return False
    if is_celestial(sky) or is_celestial(other):
        return is_celestial(sky) and is_celestial(other)
    return all(sky.get(key) and sky[key] == other.get(key) for key in ("CTYPE1", "CTYPE2"))


def pixels_in(other: fits.Header, sky: fits.Header, x: Array, y: Array) -> tuple[Array, Array]:
    """Pixel positions of the grid ``sky``, as those of a `comparable` one."""
    old, new = sky_wcs(sky), sky_wcs(other)
    assert old is not None
    assert new is not None
    with suppress_warnings():
        world = list(old.all_pix2world(x, y, 0))
        if is_celestial(sky):
            angles = world[old.wcs.lng], world[old.wcs.lat]
            if (old.wcs.lngtyp, frame_cards(sky)) != (new.wcs.lngtyp, frame_cards(other)):
                places, frame = on_sky(sky, x, y), _frame(new)
                if places is None or frame is None:
                    raise ValueError(
                        f"the WCS axes {sky['CTYPE1']} and {other['CTYPE1']} are in frames that "
                        "cannot be matched; put both files in one frame"
                    )
                moved = places.transform_to(frame, merge_attributes=False).spherical
                angles = moved.lon.deg, moved.lat.deg
            world[new.wcs.lng], world[new.wcs.lat] = angles
        x, y = new.all_world2pix(*world, 0, quiet=True)
    return x, y
