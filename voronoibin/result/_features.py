"""The lines of the bins' spectra, less the continuum and with what would mislead a match masked."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array
from ..core.binning._overlap import bin_areas
from ..noise._blank_sky import sky_lines
from ..noise._statistics import MAD_TO_SIGMA, TINY, nanmedian, running_level, running_mean
from ..noise._tiles import Tiles
from ._errors import times_shared, variance_for_fit
from ._redshift import channels_used, measured_channels, window_on_axis

if TYPE_CHECKING:
    from ._binned_spectra import BinnedSpectra

_CONTINUUM = 50  # channels, at least, that share one level
_WIDEST_LINE = 3000.0  # km/s; they span at least this too
_LINE_WINDOW = 8000.0  # km/s; a narrower window is a line's if emission outweighs absorption
_MOSTLY_GAS = 0.2  # any window is a line's if this fraction of its light is above the continuum
_EMISSION = 4.0  # times the RMS of the troughs, for a peak to be emission
_WINGS = 400.0  # km/s, masked on each side of such a peak
_CONTRAST = 1.5  # between bright and faint bins, which is needed to tell the sky from the galaxy
_SHARED = 2.0  # times its spread among bins, for a feature to be the same in all
# The air's bands of oxygen and water, in Angstroms. They scale with the light and do not rotate.
_TELLURIC = [(6860, 6950), (7160, 7340), (7585, 7700), (8130, 8350), (8950, 9800)]


class Features(NamedTuple):
    """A row for each bin, as the mean of its spaxels."""

    flux: Array
    weight: Array
    """The inverse variance; 0 in masked channels."""
    brightness: Array
    """Of the continuum; for gas, the RMS of the lines."""

    def rows(self, chosen: Array) -> "Features":
        """For some of the bins."""
        return Features(*(values[chosen] for values in self))


class Channels:
    """Which channels to match, and whether they hold gas or stars, judged from a sample of bins."""

    def __init__(self, spectra: "BinnedSpectra", sample: Array):
        self._spectra, self._span = spectra, measured_channels(spectra)
        axis = spectra.spectral_axis[self._span]
        self.velocity = _as_velocity(axis)
        self.width = float(np.median(abs(np.diff(self.velocity))))
        self._block = max(_CONTINUUM, int(_WIDEST_LINE / self.width))
        flux, level, variance = self._means(sample)
        brightness = np.nan_to_num(nanmedian(level.T))
        areas, times = bin_areas(spectra.binning)[sample], times_shared(spectra)[sample, None]
        stated = spectra.variance.value[sample, self._span] / times**2
        self._usable = ~sky_lines(Tiles(flux + level, stated, areas, times, False), brightness)
        self._usable &= ~_even_lines(flux, brightness)

        noise = np.sqrt(nanmedian(variance.T)).clip(TINY)[:, None]
        stack = np.where(self._usable, np.nansum(flux / noise, axis=0), 0)
        self.gas = bool(
            len(window_on_axis(spectra, side_bands=True))
            or stack.clip(0).sum() > _MOSTLY_GAS * np.nansum(level / noise)
            or (np.ptp(self.velocity) < _LINE_WINDOW and stack.max() > -stack.min())
        )
        if not self.gas:
            self._usable &= channels_used(spectra)[self._span] & ~self._emission(stack[None])[0]
            if axis.unit.is_equivalent(u.AA):
                observed = axis.to_value(u.AA) * (1 + spectra.redshifts.removed)
                self._usable &= np.searchsorted(np.ravel(_TELLURIC), observed) % 2 == 0

    def features(self, bins: Array) -> Features:
        """The lines of these bins."""
        flux, level, variance = self._means(bins)
        known = np.isfinite(flux) & (variance > 0) & self._usable
        weight = np.divide(1, variance, np.zeros_like(flux), where=known)
        flux = np.where(known, flux, 0)
        if self.gas:
            return Features(flux, weight, flux.std(axis=1))
        weight[self._emission(flux * np.sqrt(weight))] = 0
        return Features(flux, weight, np.nan_to_num(nanmedian(level.T)))

    def _means(self, bins: Array) -> tuple[Array, Array, Array]:
        """The lines, the continuum and the variance of each bin's mean spectrum."""
        times = times_shared(self._spectra)[bins, None]
        flux = self._spectra.flux.value[bins, self._span].astype(float) / times
        level = running_level(flux.T, self._block).T
        return flux - level, level, variance_for_fit(self._spectra, bins)[:, self._span] / times**2

    def _emission(self, lines: Array) -> Array:
        """Noise and starlight have troughs at least as deep as their peaks are high."""
        count = np.count_nonzero(lines < 0, axis=1, keepdims=True).clip(1)
        troughs = np.sqrt(np.sum(lines.clip(max=0) ** 2, axis=1, keepdims=True) / count)
        peaks = lines > _EMISSION * troughs
        return running_mean(peaks, 2 * round(_WINGS / self.width) + 1) > 0


def _as_velocity(axis: u.Quantity) -> Array:
    """A coordinate in km/s, along which a Doppler shift is the same everywhere."""
    if axis.unit.is_equivalent(u.km / u.s):
        return np.asarray(axis.to_value(u.km / u.s))
    if not axis.unit.is_equivalent(u.m, u.spectral()):
        raise ValueError(f"an axis in '{axis.unit}' has no velocities; give the axis its unit")
    wavelength = axis.to_value(u.m, u.spectral())
    return np.asarray(LIGHT_SPEED * np.log(wavelength / wavelength[0]))


def _even_lines(lines: Array, brightness: Array) -> Array:
    """The channels with a feature that faint bins share, and that bright ones have no more of."""
    faint = brightness <= np.median(brightness)
    low, high = (np.median(brightness[half]) if half.any() else 0 for half in (faint, ~faint))
    if not 0 < _CONTRAST * low < high:
        return np.zeros(lines.shape[1], bool)
    in_faint, in_bright = nanmedian(lines[faint]), nanmedian(lines[~faint])
    spread = MAD_TO_SIGMA * nanmedian(abs(lines[faint] - in_faint))
    shared = abs(in_faint) > _SHARED * spread
    return np.asarray(shared & (abs(in_bright) < np.sqrt(high / low) * abs(in_faint)))
