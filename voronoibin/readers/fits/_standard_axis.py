"""Say so if we read a spectral axis otherwise than the FITS standard does."""

import re

import numpy as np
from astropy.io import fits

from ..._options._spelling import keyword
from ..._utils._warnings import quietly, warn
from ...cube._spectral import FRAME_CARDS, SpectralAxis
from ...cube._units import spectral_unit, unit_string

_STANDARD = re.compile(r"(FREQ|AFRQ|ENER|WAVN|VRAD|WAVE|VOPT|ZOPT|AWAV|VELO|BETA|FELO)(-...)?")
_LINEAR_PART = re.compile(r"(CRPIX|CRVAL|CDELT)\d|(PC|CD)(\d+_\d+|\d{6})")
_AGREEMENT = 0.01  # channels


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
        with quietly():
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
