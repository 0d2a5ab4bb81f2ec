"""A covariance whose size is an angle, on the pixels of a map."""

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._astropy_types import GivenBeam, covariance_choice
from .._options._spelling import option_name
from ..core.model._covariance import GaussianCovariance, MeasuredCovariance, angular_sigma
from ..cube._beam import beam_correlation
from ..cube._coordinates import is_celestial, spaxel_size

_SQUARE = 1e-3  # the relative difference of its sides within which a pixel is square
# Noise that a beam has smoothed is correlated over a Gaussian that is wider by the root of 2.
_BEAM_PER_SIGMA = np.sqrt(4 * np.log(2))


def on_pixels(covariance: object, sky: fits.Header | None) -> object:
    """A beam, or a Gaussian of an angle, as a model in pixels; any other choice as it is."""
    covariance = covariance_choice("covariance", covariance)
    sigma = angular_sigma(covariance)
    if sigma is None and not isinstance(covariance, GivenBeam):
        return covariance
    if sky is None or not is_celestial(sky) or (sides := spaxel_size(sky)) is None:
        raise ValueError(
            f"{option_name('covariance')} has its size on the sky, and these data have no "
            "celestial WCS; give a Gaussian covariance in pixels"
        )
    if isinstance(covariance, GivenBeam):
        return MeasuredCovariance(beam_correlation(with_beam(sky, covariance)))
    if np.isclose(*sides, rtol=_SQUARE, atol=0):
        return GaussianCovariance(u.Quantity(sigma).to_value(u.deg) / np.sqrt(np.prod(sides)))
    width = _BEAM_PER_SIGMA * u.Quantity(sigma).to_value(u.arcsec)
    return on_pixels(GivenBeam(width, width), sky)


def with_beam(sky: fits.Header, beam: GivenBeam) -> fits.Header:
    """A copy of the header, with this beam in place of its own."""
    sky = sky.copy()
    sky.update(BMAJ=beam.major / 3600, BMIN=beam.minor / 3600, BPA=beam.angle)
    return sky
