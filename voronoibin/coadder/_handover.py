"""Spectra in the forms that fitting codes take."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from .._utils import Array, need
from ..cube import beam_of
from ._rebin import LIGHT_SPEED
from ._spectra import Spectra, variance_for_fit

if TYPE_CHECKING:
    from specutils import Spectrum


class FitInput(NamedTuple):
    """One bin's spectrum, as plain finite arrays. `BinnedCube.fit_input` makes one."""

    flux: Array
    """Channels without data hold values interpolated from their neighbours."""
    noise: Array
    """The error, allowing for correlation between channels; very large where there are no data."""
    goodpixels: Array
    """The indices of the channels that have data."""
    wavelength: Array
    """In Angstroms."""
    velscale: float
    """The width of a channel, in km/s."""


def without_gaps(flux: Array, variance: Array) -> tuple[Array, Array, Array]:
    """A spectrum and its noise without NaN, and the indices of the channels that had none."""
    good = np.flatnonzero(np.isfinite(flux) & (variance > 0))
    if not len(good):
        return np.zeros_like(flux), np.ones_like(flux), good
    noise = np.full(len(flux), 1e3 * np.sqrt(np.median(variance[good])))
    noise[good] = np.sqrt(variance[good])
    return np.interp(np.arange(len(flux)), good, flux[good]), noise, good


def fit_input(spectra: Spectra, index: int) -> FitInput:
    """See `BinnedCube.fit_input`."""
    axis = spectra.spectral_axis
    steps = np.diff(np.log(axis.to_value(u.AA))) if axis.unit.is_equivalent(u.m) else np.zeros(1)
    if not (len(steps) and steps.min() > 0 and np.ptp(steps) < 1e-6 * steps[0]):
        raise ValueError(
            "a fit needs a rising, logarithmic wavelength grid; call log_rebin(velscale) first"
        )
    if not 0 <= index < spectra.binning.n_bins:
        raise IndexError(
            f"index must be a bin number from 0 to {spectra.binning.n_bins - 1}, but is {index}"
        )
    flux, noise, good = without_gaps(spectra.flux.value[index], variance_for_fit(spectra, index))
    return FitInput(
        flux, noise, good, np.array(axis.to_value(u.AA)), float(LIGHT_SPEED * steps.mean())
    )


def to_specutils(spectra: Spectra) -> "Spectrum":
    """See `BinnedCube.to_specutils`."""
    from astropy.nddata import StdDevUncertainty

    specutils = need("specutils", "to_specutils")
    kind = getattr(specutils, "Spectrum", None) or specutils.Spectrum1D
    # With as many bins as channels, specutils 2 has to be told which axis is which.
    where: dict[str, object] = (
        {"spectral_axis_index": 1} if hasattr(kind, "spectral_axis_index") else {}
    )
    axis = spectra.coordinates.axis
    if axis.rest_value is not None and axis.convention is not None:
        where |= {"rest_value": axis.rest_value, "velocity_convention": axis.convention}
    return kind(
        flux=spectra.flux.copy(),
        spectral_axis=spectra.spectral_axis.copy(),
        uncertainty=StdDevUncertainty(np.sqrt(spectra.variance)),
        mask=np.isnan(spectra.flux.value),
        meta={"medium": spectra.medium, **axis.frame, **beam_of(spectra.coordinates.sky)},
        **where,
    )
