"""Check a result's errors against the scatter in its spectra, and say what disagrees.

Lines add to the scatter too. They are told from noise by their width: a line is at least two
channels wide, so it leaves little in the differences between adjacent channels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._options._spelling import keyword, option_name
from .._utils._typing import Array
from ..core.binning._binning import Binning
from ..cube._stream import cut
from ..cube._voxels import bad_to_nan
from ._between_channels import local_noise
from ._statistics import (
    SIGNIFICANT,
    der_snr_differences,
    difference_order,
    robust_sigma,
    roughness_gain,
    running_level,
    widened,
)

_NOISY = 1.3  # a spectrum is noisy if it scatters by this many times its error, beyond chance
_FEWEST_CHANNELS = 100  # over which a scatter is measured, if the spectrum has them
_MOST_CHANNELS = 1500  # a longer window is cut to this, for speed
_CHANCE = 4.5  # over sqrt(channels): the excess scatter that noise reaches in under 0.1% of spectra
_NARROWEST_LINE = 0.75  # channels, as a Gaussian's sigma; a FWHM of two channels is 0.85
_DEEPEST_LINES = 0.2  # the RMS of a spectrum's lines is no more than this share of its flux
_SHOWS_LINES = 0.9  # of the scatter; if adjacent channels show less, the spectrum has lines
_BROAD_LAG = 6  # channels between the terms of a difference that sees broad ripples
_NO_NOISE = 0.03  # of the stated noise; a sample with less may be a noiseless model
_ROUNDING = 1e-6  # a scatter under this share of the flux is only rounding error
_BRIGHT_LINE = 4.0  # times a spectrum's own scatter, above its continuum
_CONTINUUM_BLOCK = 33  # channels, whose median is the continuum under a line
_SPECTRA_AT_ONCE = 128  # limits the size of temporary arrays

_AGREEING = (0.87, 1.25)  # the range of measured over predicted S/N that draws no warning
_WRONG_KIND = 20  # a ratio beyond this factor suggests a variance read as a sigma, or the like
_BY_CHANCE = 0.01  # the share of the bins that may be flagged as noisy by chance
_FEWEST_BINS = 3  # with fewer bins of several spaxels, single spaxels are used too
_MOST_BINS = 500  # whose spectra are looked at again, since they may be on disk


class Scatter(NamedTuple):
    """The result of the check, with one value for each spectrum."""

    excess: Array
    """The scatter over the stated error; NaN for a spectrum that is too short or has no noise."""
    noisy: Array


def near_window(window: Array, most: int = _MOST_CHANNELS) -> slice:
    """Where the scatter is measured: the channels of the window, or more if it is short.

    ``window`` is boolean, with the shape (channels,), and ``most`` is in channels.
    """
    channels, margin = np.flatnonzero(window), 2 * difference_order(len(window))
    size = int(np.clip(channels[-1] + 1 - channels[0], _FEWEST_CHANNELS, most)) + margin
    start = int(np.clip(np.median(channels) - size / 2, 0, max(len(window) - size, 0)))
    return slice(start, start + size)


def _adjacent(flux: Array, variance: Array) -> Array:
    return der_snr_differences(flux, variance, lag=1, order=2 * difference_order(len(flux)))


def adjacent_share(flux: Array, variance: Array) -> float:
    """The share of the noise's scatter that adjacent channels show, in a box of the cube.

    It is 1 for white noise, and less after resampling. It is measured in differences across the
    field, which cancel the lines.
    """
    noise, spread = local_noise(*bad_to_nan(flux, variance))
    usual, adjacent = (
        float(robust_sigma(values.ravel()))
        for values in (
            der_snr_differences(noise, spread, order=difference_order(len(noise))),
            _adjacent(noise, spread),
        )
    )
    return adjacent / usual if usual > _NO_NOISE and adjacent > 0 else 1.0


def check_spectra(flux: Array, variance: Array, share: float, rho: Sequence[float] = ()) -> Scatter:
    """Check spectra of shape (spectra, channels), whose noise has this `adjacent_share`.

    ``rho`` is the correlation of the noise between channels, if that is known. Bright emission
    lines can fill half of a short stretch, so a spectrum that seems noisy is judged between them.
    """
    excess, noisy = _check(flux, variance, share, rho)
    if noisy.any():
        suspects = np.flatnonzero(noisy)
        lines = _bright_lines(flux[suspects].T, variance[suspects].T).T
        suspects, lines = suspects[lines.any(axis=1)], lines[lines.any(axis=1)]
        if len(suspects):
            between = np.where(lines, np.nan, flux[suspects])
            again = _check(between, variance[suspects], share, rho)
            cleared = ~again.noisy & (again.excess < excess[suspects])
            excess[suspects[cleared]], noisy[suspects[cleared]] = again.excess[cleared], False
    return Scatter(excess, noisy)


def _bright_lines(flux: Array, variance: Array) -> Array:
    """The channels, along axis 0, of emission that stands far above the spectrum's own scatter."""
    height = (flux - running_level(flux, _CONTINUUM_BLOCK)) / np.sqrt(variance)
    return widened(height > _BRIGHT_LINE * robust_sigma(height), 1)


def _check(flux: Array, variance: Array, share: float, rho: Sequence[float]) -> Scatter:
    order = difference_order(flux.shape[1])
    gain = roughness_gain(rho, order=order)
    parts = cut(0, len(flux), _SPECTRA_AT_ONCE)
    excess = np.concatenate([_excess(flux[p].T, variance[p].T * gain**2, share) for p in parts])
    count = (np.isfinite(flux).sum(axis=1) - 2 * order).clip(1)
    return Scatter(excess, excess > np.maximum(_NOISY, 1 + _CHANCE / np.sqrt(count * min(gain, 1))))


def measure_bins(
    flux: Array, variance: Array, share: float, rho: Sequence[float], sky: Array
) -> Scatter:
    """Check the spectra of bins, given their cube's `adjacent_share` and each one's `sky_excess`.

    A residual of the sky has lines, and so would pass for the source. It is added as measured.
    """
    excess, noisy = check_spectra(flux, variance, share, rho)
    with_sky = np.hypot(np.minimum(excess, 1), sky)
    return Scatter(np.maximum(excess, with_sky), noisy | (with_sky > _NOISY))


def sky_excess(residual: Array, variance: Array) -> Array:
    """The RMS of the sky's residual in each bin, over that of its stated error.

    ``residual`` has the shape (bins,), and ``variance`` (bins, channels). The ratio has no
    unit.
    """
    known = np.isfinite(variance)
    with np.errstate(invalid="ignore"):
        return np.asarray(residual / np.sqrt(variance.sum(axis=1, where=known) / known.sum(axis=1)))


def _excess(flux: Array, variance: Array, share: float) -> Array:
    """For spectra along axis 0. Lines may explain an excess, but never make it less than 1."""
    order = difference_order(len(flux))
    total = robust_sigma(der_snr_differences(flux, variance, order=order))
    adjacent = robust_sigma(_adjacent(flux, variance)) / share
    # total² = noise² + lines², and adjacent² = noise² + leak lines², at the most.
    line = np.exp(-((np.arange(1, 2 * order + 1) / (2 * _NARROWEST_LINE)) ** 2)).tolist()
    adjacent_gain = roughness_gain(line, lag=1, order=2 * order, least=0)
    leak = (adjacent_gain / roughness_gain(line, order=order)) ** 2
    sn = np.sqrt(np.nansum(flux**2 / variance, axis=0) / np.isfinite(flux).sum(axis=0).clip(1))
    lines = np.minimum((total**2 - adjacent**2) / (1 - leak), (_DEEPEST_LINES * sn) ** 2)
    noise = np.sqrt((total**2 - np.where(adjacent < _SHOWS_LINES * total, lines, 0)).clip(0))
    noiseless = ((noise == 0) & (adjacent < 1 / 2)) | (total <= _ROUNDING * sn)
    # Noise may lie mostly in broader ripples, and the errors are not too large if it does.
    if (low := total < _SHOWS_LINES).any():
        broad = robust_sigma(der_snr_differences(flux[:, low], variance[:, low], lag=_BROAD_LAG))
        total[low] = np.where(broad > _NOISY * total[low], broad, total[low])
    return np.where(noiseless, np.nan, np.maximum(noise, np.minimum(total, 1)))


@dataclass(frozen=True)
class ErrorCheck:
    """Compares the S/N measured from a result's spectra with the predicted S/N."""

    binning: Binning
    sn_measured: Array
    n_channels: int
    sky_excess: Callable[[Array], Array]
    """For some bins, an untreated residual of the sky over the stated error."""
    covariance_was_given: bool
    """Whether the user chose the model of the noise, or chose to have none."""

    @property
    def large_bins(self) -> Array:
        """The larger half of the bins of several spaxels, where shared noise shows most."""
        binning = self.binning
        use = np.isfinite(self.sn_measured) & ~binning.short & (binning.sn != 0)
        if np.count_nonzero(several := use & (binning.n_pixels > 1)) >= _FEWEST_BINS:
            use = several
        middle = np.median(binning.n_pixels[use] if use.any() else 0)
        return np.flatnonzero(use & (binning.n_pixels >= middle))

    @property
    def ratio(self) -> float:
        """The median, in `large_bins`, of the measured over the predicted S/N."""
        bins = self.large_bins
        ratios = self.sn_measured[bins] / self.binning.sn[bins]
        return float(np.median(ratios)) if len(bins) else np.nan

    def caution(self) -> str:
        """One sentence with the symptom, the likely cause and the option; empty if all is well."""
        binning, ratio, large = self.binning, self.ratio, self.large_bins
        noisy = np.flatnonzero(binning.noisy & ~binning.short)
        chance = SIGNIFICANT * 1.5 / np.sqrt(max(len(large), 1) * self.n_channels)
        agrees = np.isnan(ratio) or _AGREEING[0] < ratio < _AGREEING[1]
        agrees = agrees or abs(np.log(abs(ratio))) < chance
        far_off = (abs(self.sn_measured[noisy]) < abs(binning.sn[noisy]) / 2).any()
        # A residual of the sky was measured in the whole field, so no bin shows it by chance.
        by_sky = self._by_sky(noisy if agrees else large)
        if agrees and not far_off and not by_sky and len(noisy) <= 1 + _BY_CHANCE * binning.n_bins:
            return ""
        symptoms = []
        if not agrees:
            symptoms.append(f"the larger bins' spectra show {ratio:.2g} times their stated S/N")
        if len(noisy):
            symptoms.append(f"{binning.noisy.sum()} of {binning.n_bins} bins are flagged as noisy")
        too_small = agrees or ratio < 1
        return (
            f"the errors may be too {'small' if too_small else 'large'} "
            f"({', and '.join(symptoms)}): {self._advice(too_small, by_sky)}"
        )

    def _by_sky(self, bins: Array) -> bool:
        """Whether the sky's residual explains over a third of the excess variance in most bins."""
        bins = bins[:: len(bins) // _MOST_BINS + 1]
        unexplained = (self.binning.sn[bins] / self.sn_measured[bins]) ** 2 - 1
        return bool(np.sum(self.sky_excess(bins) ** 2 > abs(unexplained) / 3) > len(bins) / 2)

    def _advice(self, too_small: bool, by_sky: bool) -> str:
        if self.ratio < 1 / _WRONG_KIND or self.ratio > _WRONG_KIND:
            return (
                f"check which of {keyword('variance')}, {keyword('sigma')} and {keyword('ivar')} "
                "the uncertainty is"
            )
        if too_small and by_sky:
            return (
                "the whole field shares a residual of the sky, which was ignored; leave out "
                f"{keyword('sky_residual', 'none')}"
            )
        if self.covariance_was_given:
            return f"the noise is not as it was stated; try {keyword('covariance', 'auto')}"
        if not too_small:
            return (
                "the input may overstate the uncertainty of its brighter spaxels, or have been "
                "smoothed; the errors were left as they are"
            )
        return (
            "look at those spectra for fringes, very sharp lines or an uneven background, and try "
            f"another {option_name('window')}; if the scatter is noise, multiply a bin's error by "
            "sn / sn_measured"
        )
