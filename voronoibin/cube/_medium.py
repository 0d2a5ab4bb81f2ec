"""Wavelengths from air to vacuum, and back."""

import numpy as np
from astropy import units as u

from .._utils import Array

_SHORTEST = 2000e-10  # metres; air is opaque below this, and the formula has poles


def converted(wavelengths: u.Quantity, to_vacuum: bool) -> Array:
    """By wcslib, which has the refractive index of Edlen (1953). The unit is kept."""
    from astropy.wcs import WCS

    metres = wavelengths.to_value(u.m)
    if metres.min() < _SHORTEST:
        raise ValueError(
            "wavelengths under 2000 Angstrom have no meaning in air; trim them with spectral_slab"
        )
    wcs, step = WCS(naxis=1), 1e-10
    wcs.wcs.ctype, wcs.wcs.cunit = ["AWAV" if to_vacuum else "WAVE"], ["m"]
    wcs.wcs.crval, wcs.wcs.cdelt, wcs.wcs.crpix = [metres[0]], [step], [0]
    wcs.wcs.set()
    wcs.wcs.sptr("WAVE-A2W" if to_vacuum else "AWAV-W2A")
    return np.asarray(
        u.m.to(wavelengths.unit, wcs.wcs_pix2world((metres - metres[0]) / step, 1)[0])
    )
