"""The scatter in each bin's own spectrum, as a check on its stated error."""

from typing import NamedTuple

import numpy as np

from .._utils import Array
from ..core import Binning, spectral_correlation, weighted_totals
from ..cube import cut
from ..noise import nanmedian, robust_sigma, roughness, roughness_gain, sharpest_order, widened
from ._stellar_lines import RULED_BY_LINES, scatter_without_lines

_LEAST, _MOST = 100, 1500  # channels
# A bin is noisy if its scatter is this many times its error, and that is more than chance.
_NOISY = 1.3
# Chance is this over the root of the number of channels, by the order of the differences.
# White noise exceeds it in under one spectrum in a thousand.
_CHANCE = {2: 3.6, 8: 5.0}
_ROUGH = 1.15  # above this excess, a spectrum is searched for the galaxy's lines,
_SLIGHT_SKY = 0.5  # unless a residual of the sky, which would pass for them, is this many sigmas
_BRIGHT = 100  # above this S/N, lines outweigh what is left of a residual that has been treated
_PLAIN_LINE = 4.0  # sigmas
_FALLING = 0.6  # the finest differences over the fine ones, under which no floor of noise is seen
_ROUNDING = 1e-6  # of the flux
_BINS_AT_ONCE = 128


class Scatter(NamedTuple):
    """For each bin."""

    excess: Array
    """The scatter over the stated error; NaN for a spectrum that is too short or has no noise."""
    noisy: Array


def near_window(window: Array) -> slice:
    """Where the scatter is measured: the channels of the window, or more if it is short."""
    order, channels = sharpest_order(len(window)), np.flatnonzero(window)
    size = int(np.clip(channels[-1] + 1 - channels[0], _LEAST, _MOST)) + 2 * order
    start = int(np.clip(np.median(channels) - size / 2, 0, max(len(window) - size, 0)))
    return slice(start, start + size)


def measure_excess(
    binning: Binning,
    flux: Array,
    variance: Array,
    window: Array,
    sky_rms: float,
    *,
    sky_treated: bool,
) -> Scatter:
    """Measure it `near_window`.

    ``sky_rms`` is that of the sky's residual in one spaxel, before any treatment.
    """
    part, order = near_window(window), sharpest_order(len(window))
    flux, variance, rho = flux[:, part], variance[:, part], spectral_correlation(binning.covariance)
    gain, slabs = roughness_gain(rho, order=order), cut(0, len(flux), _BINS_AT_ONCE)
    excess = np.concatenate([_excess(flux[b].T, variance[b].T, order, gain) for b in slabs])
    sky = sky_rms * weighted_totals(binning, np.ones(binning.labels.size))
    if sky_treated:
        sky[binning.sn > _BRIGHT] = 0
    rough = np.flatnonzero(excess > _ROUGH)
    rough = rough[~(sky[rough] ** 2 > _SLIGHT_SKY**2 * nanmedian(variance[rough, ::3].T))]
    for some in cut(0, len(rough), _BINS_AT_ONCE):
        bins = rough[some]
        noise = scatter_without_lines(binning, flux, variance, bins, order) / gain
        excess[bins] = np.fmin(excess[bins], noise.clip(1))
    count = (np.isfinite(flux).sum(axis=1) - 2 * order).clip(1)
    chance = _CHANCE[order] / np.sqrt(count * min(gain, 1))
    return Scatter(excess, excess > np.maximum(_NOISY, 1 + chance))


def _excess(flux: Array, variance: Array, order: int, gain: float) -> Array:
    """The scatter over the stated noise, for spectra along axis 0; NaN for those without noise."""
    fine, broad = roughness(flux, variance, order=order), roughness(flux, variance, lag=4)
    excess = _between_lines(fine, broad, order) / gain
    low = np.flatnonzero(excess < 1 / _NOISY)
    flux, variance, with_lines = flux[:, low], variance[:, low], robust_sigma(fine[:, low])
    finest = robust_sigma(roughness(flux, variance, lag=1, order=8))
    only_lines = robust_sigma(broad[:, low]) > RULED_BY_LINES * excess[low]
    only_lines &= finest < _FALLING * with_lines
    only_rounding = excess[low] <= _ROUNDING * np.fmax.reduce(abs(flux) / np.sqrt(variance))
    excess[low[only_lines | only_rounding]] = np.nan
    return excess


def _between_lines(fine: Array, broad: Array, order: int) -> Array:
    """The scatter of the fine differences, in the quiet parts of each spectrum."""
    rough = robust_sigma(fine)
    if order < 8:
        on_line = np.zeros(fine.shape, bool)
        on_line[2:-2] = abs(broad) > _PLAIN_LINE * rough
        calm = robust_sigma(np.where(widened(on_line, 3), np.nan, fine))
        return np.where(np.isnan(calm), rough, calm)
    # Lines are broader than noise. They show in differences over four channels, which are blind
    # to the frequencies that the fine differences measure, so choosing by them does not bias it.
    power = np.nan_to_num(broad**2)
    activity = np.lib.stride_tricks.sliding_window_view(power, 9, axis=0).mean(axis=-1)
    quartile = np.percentile(activity, 25, axis=0)
    quiet = activity <= np.maximum(2.5 * rough**2, quartile)
    quiet &= activity <= np.maximum(
        2.5 * robust_sigma(np.where(quiet, fine, np.nan)) ** 2, quartile
    )
    calm = robust_sigma(np.where(quiet, fine, np.nan))
    return np.where(np.isnan(calm), rough, calm)
