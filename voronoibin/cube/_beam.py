"""A radio beam: its cards, the noise that it implies, and brightness as flux density."""

from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._spelling import keyword
from .._utils._typing import Array
from .._utils._warnings import suppress_warnings
from ._coordinates import Coordinates, is_celestial, sky_wcs

if TYPE_CHECKING:
    from radio_beam import Beam, Beams

BEAM_CARDS = ("BMAJ", "BMIN", "BPA")
"""The FWHM along each axis, and the position angle east of north, in degrees."""
_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
_WIDEST = 300  # pixels; a wider beam must have been given in arcseconds, not degrees
_REACH = 4.5  # sigmas of the correlation; the pairs beyond hold 4e-5 of the covariance


def beam_of(sky: fits.Header | None) -> dict[str, float]:
    """The `BEAM_CARDS`; empty if there is no beam."""
    if sky is None or not isinstance(major := sky.get("BMAJ"), int | float) or major <= 0:
        return {}
    return {"BMAJ": major, "BMIN": sky.get("BMIN") or major, "BPA": sky.get("BPA", 0.0)}


def beam_object(sky: fits.Header | None, beams: Array | None = None) -> "Beam | Beams | None":
    """As radio-beam has it: the ``beams`` of the channels if there are any, or the header's."""
    if not (cards := beam_of(sky)) and beams is None:
        return None
    with suppress_warnings():  # its own uses of deprecated names
        from radio_beam import Beam, Beams

    first, second, angle = (np.array(list(cards.values())) if beams is None else beams.T) * u.deg
    # Some headers have the longer axis in BMIN, which radio-beam refuses.
    major, minor = np.maximum(first, second), np.minimum(first, second)
    angle = np.where(second > first, angle + 90 * u.deg, angle)
    return (Beam if beams is None else Beams)(major=major, minor=minor, pa=angle)


def beam_in_words(sky: fits.Header | None, beams: Array | None = None) -> str:
    """The size and the angle of the beam; empty if there is none."""
    if not (cards := beam_of(sky)):
        return ""
    major, minor, angle = cards.values()
    varying = "" if beams is None else "; that is the median, and each channel has its own"
    return f"{3600 * major:.4g} x {3600 * minor:.4g} arcsec at {angle:.4g} degrees{varying}"


def _steps(sky: fits.Header | None, what: str) -> Array:
    """The matrix from offsets in pixels to degrees east and north."""
    if not is_celestial(sky) or (wcs := sky_wcs(sky)) is None:
        raise ValueError(
            f"{what} needs the size of a pixel on the sky, and there is no celestial WCS; add one "
            "to the header"
        )
    return np.asarray(wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]])


def _needed_beam(sky: fits.Header | None, what: str) -> Array:
    if not (beam := beam_of(sky)):
        raise ValueError(f"{what} needs a beam, and the header has no BMAJ and BMIN; add them")
    major, minor, _ = values = np.array(list(beam.values()), float)
    if (
        not 0
        < min(major, minor)
        <= max(major, minor)
        < _WIDEST * np.sqrt(abs(np.linalg.det(_steps(sky, what))))
    ):
        raise ValueError(
            f"{what} needs a beam, and the header's, of {major:g} x {minor:g} degrees, is not "
            f"one for these pixels (the limit is {_WIDEST} of them); give BMAJ and BMIN in degrees"
        )
    return values


def pixels_in_beam(sky: fits.Header | None, what: str) -> float:
    """The area of the beam, in pixels. ``what`` is the option that needs it."""
    (major, minor, _), steps = _needed_beam(sky, what), _steps(sky, what)
    return float(np.pi * major * minor / (4 * np.log(2)) / abs(np.linalg.det(steps)))


def beam_correlation(sky: fits.Header | None) -> Array:
    """The correlation at each offset, for white noise that was convolved with the beam."""
    what = keyword("covariance", "beam")
    steps, (major, minor, angle) = _steps(sky, what), _needed_beam(sky, what)
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    # The correlation is the beam convolved with itself, which is wider by the root of 2.
    sigmas = np.sqrt(2) * np.array([[major], [minor]]) / _FWHM_PER_SIGMA
    to_sigmas = np.array([[sine, cosine], [cosine, -sine]]) @ steps / sigmas
    rx, ry = np.ceil(_REACH * np.linalg.norm(np.linalg.inv(to_sigmas), axis=1)).astype(int)
    y, x = np.mgrid[-ry : ry + 1, -rx : rx + 1]
    squares = np.sum(np.tensordot(to_sigmas, [x, y], 1) ** 2, axis=0)
    return np.where(squares <= _REACH**2, np.exp(-squares / 2), 0)


def flux_density_factor(
    unit: u.UnitBase, sky: fits.Header | None, spectra: Coordinates | None = None
) -> u.Quantity:
    """The flux density of a pixel whose brightness is one ``unit``; perhaps one for each channel.

    It is in Jy if it can be.
    """
    what = "a flux density"
    if unit.is_equivalent(u.Jy):
        return (1 * unit).to(u.Jy)
    pixel = abs(np.linalg.det(_steps(sky, what))) * u.deg**2
    parts = unit.decompose()
    powers = dict(zip(parts.bases, parts.powers, strict=True))
    if powers.get(u.beam) == -1:
        varying = None if spectra is None else spectra.beams
        major, minor, _ = _needed_beam(sky, what) if varying is None else varying.T
        major = np.where(major * minor > 0, major, np.nan)  # as in a channel that was flagged
        area = 2 * np.pi * major * minor / _FWHM_PER_SIGMA**2 * u.deg**2
        flux = (pixel / area).to_value(u.one) * unit * u.beam
    elif powers.get(u.rad) == -2:
        flux = pixel.to(u.sr if u.sr in unit.bases else u.arcsec**2) * unit
    elif unit.is_equivalent(u.K) and spectra is not None:
        law = u.brightness_temperature(spectra.axis.frequencies(what))
        flux = (1 * unit).to(u.Jy / u.sr, law) * pixel.to(u.sr)
    else:
        raise ValueError(
            f"{what} needs a flux per beam or per solid angle, or a cube in K, but the unit is "
            f"'{unit}'{'' if unit.bases else ', or was not understood'}; leave it out, or "
            f"state the unit with {keyword('unit')}"
        )
    known = (u.Jy, u.Jy * u.km / u.s)
    return flux.to(next((each for each in known if each.is_equivalent(flux.unit)), flux.unit))
