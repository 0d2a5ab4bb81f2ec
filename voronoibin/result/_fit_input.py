"""Spectra in the forms that fitting codes take."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._options._checks import check_fraction, check_redshift
from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array
from ..adapters._window import channel_widths, observed_ranges, span, within
from ..cube._spectral import SpectralAxis
from ._errors import variance_for_fit, weight_sum

if TYPE_CHECKING:
    from ._binned_spectra import BinnedSpectra


_GAP_NOISE = 1e3  # times the median noise, so that a fit ignores channels without data


class _FiveValues(NamedTuple):
    flux: Array
    noise: Array
    goodpixels: Array
    wavelength: Array
    velscale: float


class FitInput(_FiveValues):
    """One bin's spectrum, as plain finite arrays. `BinnedCube.fit_input` makes one.

    It unpacks into the first five of its attributes.

    Attributes
    ----------
    flux : numpy.ndarray
        Channels without data hold values interpolated from their neighbours.
    noise : numpy.ndarray
        The error, allowing for correlation between channels; very large where there are no data.
    goodpixels : numpy.ndarray of int
        The indices of the channels that have data, and were not left out.
    wavelength : numpy.ndarray
        In Angstroms.
    velscale : float
        The width of a channel, in km/s.
    lsf : numpy.ndarray or None
        The FWHM of the line-spread function in each channel, in Angstroms.
    sky : numpy.ndarray or None
        The shape of the sky's residual, for pPXF's ``sky``.
    redshift : float or None
        The redshift left in ``wavelength``: 0 in the rest frame, and None if none was ever given.
    medium : str or None
        ``"air"`` or ``"vacuum"``, if that is known.
    norm : float
        What ``flux``, ``noise`` and ``sky`` were divided by.
    """

    lsf: Array | None = None
    sky: Array | None = None
    redshift: float | None = None
    medium: str | None = None
    norm: float = 1.0

    def _replace(self, **changes: Any) -> Self:
        new = super()._replace(**changes)
        vars(new).update(vars(self))
        return new


class FitChoices(NamedTuple):
    """The keywords of `BinnedCube.fit_input`."""

    wavelength_range: ArrayLike | None = None
    exclude_observed: ArrayLike | None = None
    exclude_rest: ArrayLike | None = None
    min_coverage: float = 0.0
    normalise: bool = False
    redshift: float | None = None


def without_gaps(flux: Array, variance: Array) -> tuple[Array, Array, Array]:
    """A spectrum and its noise without NaN, and the indices of the channels that had none."""
    is_good = np.isfinite(flux) & (variance > 0)
    good = np.flatnonzero(is_good)
    if not len(good):
        return np.zeros_like(flux), np.ones_like(flux), good
    usable = variance[good]
    noise = np.full(len(flux), _GAP_NOISE * np.sqrt(np.median(usable)))
    noise[good] = np.sqrt(usable)
    filled, gaps = flux.astype(float), np.flatnonzero(~is_good)
    filled[gaps] = np.interp(gaps, good, filled[good])
    return filled, noise, good


class FitInputs:
    """Makes each bin's `FitInput`, having worked out once what they all share."""

    def __init__(self, spectra: "BinnedSpectra", choices: FitChoices) -> None:
        axis = spectra.spectral_axis
        wavelength = axis.to_value(u.AA) if axis.unit.is_equivalent(u.m) else np.ones(2)
        steps = np.diff(np.log(wavelength))
        if not (len(steps) and steps.min() > 0 and np.ptp(steps) < 1e-6 * steps[0]):
            raise ValueError(
                "a fit needs a rising, logarithmic wavelength grid; call log_rebin(velscale) first"
            )
        redshift = spectra.redshifts.galaxy
        if choices.redshift is not None:
            redshift = check_redshift("redshift", choices.redshift)
        self._redshift = None if redshift is None else spectra.redshifts.left_of(redshift)
        channels, wanted = _chosen_channels(
            spectra, choices, spectra.redshifts.left_of(0), self._redshift
        )
        self.channels = slice(*channels.indices(len(axis)))
        self._spectra, self._normalise = spectra, choices.normalise
        self._wanted, self._wavelength = wanted[channels], wavelength[channels]
        self._velscale = float(LIGHT_SPEED * steps.mean())
        self._min_coverage = check_fraction("min_coverage", choices.min_coverage)

    def of_bin(self, index: int) -> FitInput:
        """See `BinnedCube.fit_input`."""
        spectra, channels, wavelength = self._spectra, self.channels, np.array(self._wavelength)
        if not 0 <= index < len(spectra):
            raise IndexError(
                f"index must be a bin number from 0 to {len(spectra) - 1}, but is {index}"
            )
        wanted = self._wanted & (spectra.coverage[index, channels] >= self._min_coverage)
        flux, noise, good = without_gaps(
            spectra.flux.value[index, channels], variance_for_fit(spectra, index)[channels]
        )
        good = good[wanted[good]]
        norm = float(np.median(flux[good])) if self._normalise and len(good) else 1.0
        if not norm > 0:  # as in a bin of sky; dividing by it would turn the spectrum over
            norm = float(np.median(noise[good]))
        result = FitInput(flux / norm, noise / norm, good, wavelength, self._velscale)
        result.redshift, result.medium, result.norm = self._redshift, spectra.medium, norm
        if spectra.sky_residual is not None:
            result.sky = spectra.sky_residual.value[channels] * weight_sum(spectra, index) / norm
        if spectra.lsf is not None:
            lsf = spectra.lsf[index, channels].to_value(u.AA)
            if (known := np.isfinite(lsf)).any():
                result.lsf = np.interp(wavelength, wavelength[known], lsf[known])
        return result


def _chosen_channels(
    spectra: "BinnedSpectra", choices: FitChoices, of_observed: float, of_rest: float | None
) -> tuple[slice, Array]:
    """The channels in the range, and which of all are not excluded.

    The two redshifts take observed and rest wavelengths to those of the axis.
    """
    axis = SpectralAxis(spectra.spectral_axis.to(u.AA), spectra.medium)
    channels, wanted = slice(None), np.ones(len(axis.values), bool)
    if choices.wavelength_range is not None:
        ranges = observed_ranges(axis, choices.wavelength_range, of_rest or 0, "wavelength_range")
        widths = channel_widths(axis, ranges, "wavelength_range")
        channels, wanted = span(widths), widths > 0
    for name, shift in ("exclude_observed", of_observed), ("exclude_rest", of_rest):
        limits = getattr(choices, name)
        if limits is None or not len(limits):
            continue
        if shift is None:
            raise ValueError(f"{name} needs the redshift, and none has been given; pass redshift=")
        ranges = observed_ranges(axis, limits, shift, name, apart=False)
        wanted &= ~within(axis.values.value, ranges).any(axis=0)
    return channels, wanted
