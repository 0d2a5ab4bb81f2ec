"""How rough spectra are: differences along them, and robust statistics of those."""

import math
from collections.abc import Sequence

import numpy as np

from .._utils._typing import Array

MAD_TO_SIGMA = 1.482602  # a Gaussian's sigma over its median absolute deviation
SIGNIFICANT = 3.0  # sigmas beyond which a deviation is not put down to chance
TINY = 1e-300  # added to a divisor that may be 0
_SMOOTH = 31  # channels; a fit's polynomial takes up what is smoother than this
_CLIPPED = 0.986578  # the RMS of a unit normal distribution within 3 sigma
SECTION = 100  # channels that share one level of estimated noise


def der_snr_differences(
    flux: Array, variance: Array | None = None, *, lag: int = 2, order: int = 2
) -> Array:
    """Differences along axis 0, scaled to the noise, or to 1 given a variance.

    By default they skip a channel, as DER_SNR does (Stoehr et al. 2008), since resampling
    correlates adjacent ones. The result is ``order * lag`` channels shorter.
    """
    length = max(len(flux) - order * lag, 0)
    taps = [
        ((-1) ** i * math.comb(order, i), slice(i * lag, i * lag + length))
        for i in range(order + 1)
    ]
    spread = sum(tap**2 * (1 if variance is None else variance[part]) for tap, part in taps)
    return np.asarray(sum(tap * flux[part] for tap, part in taps) / np.sqrt(spread))


def difference_taps(n_channels: int) -> Array:
    """The weights with which `der_snr_differences` adds up channels, in a spectrum this long."""
    order = difference_order(n_channels)
    return der_snr_differences(np.eye(2 * order + 1), order=order).ravel()


def difference_order(n_channels: int) -> int:
    """The order of `der_snr_differences`. A higher one resists lines, but needs more channels."""
    return 4 if n_channels >= SECTION else 2


def roughness_gain(
    rho: Sequence[float], *, lag: int = 2, order: int = 2, least: float = 0.1
) -> float:
    """The share of a correlated noise's standard deviation that `der_snr_differences` sees.

    A share under ``least`` would be lost in the error of a measured correlation.
    """
    overlap = sum(
        (-1) ** k * math.comb(2 * order, order + k) * rho[k * lag - 1]
        for k in range(1, min(order, len(rho) // lag) + 1)
    )
    return math.sqrt(max(1 + 2 * overlap / math.comb(2 * order, order), least**2))


def spectral_covariance_factor(rho: Sequence[float]) -> float:
    """The factor by which correlation raises the variance of a sum of many channels.

    It is ``1 + 2 * sum(rho)``, where ``rho[k]`` is the correlation of channels ``k + 1``
    apart, and is never under 1.
    """
    return max(1 + 2 * math.fsum(rho), 1.0)


def nanmedian(values: Array, least: int = 1) -> Array:
    """The median along axis 0; NaN with fewer than ``least`` values.

    NumPy's goes through masked arrays or a loop over spectra, and is many times slower.
    """
    if len(values) == 0:
        return np.full(values.shape[1:], np.nan)
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(values, 0, -1)))
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, i, -1)
        for i in ((count - 1) // 2, np.minimum(count // 2, len(values) - 1))
    )
    return np.where(count >= least, (low + high) / 2, np.nan)[..., 0]


def robust_sigma(differences: Array, least: int = 8) -> Array:
    """The standard deviation along axis 0, clipped to be insensitive to lines and spikes.

    It starts from 1.48 times the median absolute value, and twice takes the RMS of those
    within 3 sigma, corrected for the clipping. ``differences`` must have a mean of 0.
    """
    size = abs(differences)
    sigma = MAD_TO_SIGMA * nanmedian(size, least)
    for _ in range(2):
        near = size <= 3 * sigma
        with np.errstate(invalid="ignore"):
            mean_square = (np.where(near, size, 0) ** 2).sum(axis=0) / near.sum(axis=0)
            sigma = np.sqrt(mean_square) / _CLIPPED
    return np.asarray(sigma)


def running_level(values: Array, block: int) -> Array:
    """The continuum of spectra along axis 0: the median of each block, joined by straight lines.

    The result has the shape and the unit of ``values``. ``block`` is in channels.
    """
    n_blocks = max(len(values) // block, 1)
    size, n_longer = divmod(len(values), n_blocks)  # the first blocks take one more channel each
    longer, shorter = np.split(values, [n_longer * (size + 1)])
    stacks = (
        longer.reshape(n_longer, size + 1, *values.shape[1:]),
        shorter.reshape(n_blocks - n_longer, size, *values.shape[1:]),
    )
    medians = np.concatenate([nanmedian(stack.swapaxes(0, 1)) for stack in stacks])
    medians = np.where(np.isnan(medians), nanmedian(medians), medians)
    place = ((np.arange(len(values)) + 0.5) * n_blocks / len(values) - 0.5).clip(0, n_blocks - 1)
    low = place.astype(int)
    step = (place - low).reshape(-1, *[1] * (values.ndim - 1))
    level = np.diff(medians, axis=0, append=medians[-1:])[low]
    level *= step
    level += medians[low]
    return np.asarray(level)


def running_mean(spectra: Array, width: int, weights: Array | None = None) -> Array:
    """The mean of an odd number of channels around each, along the last axis.

    With ``weights`` it is ``sum(weight * value) / sum(weight)``. The ends are reflected, so
    the shape is kept.
    """
    if weights is not None:
        return running_mean(spectra * weights, width) / running_mean(weights, width)
    padded = np.pad(spectra, [(0, 0)] * (spectra.ndim - 1) + [(width // 2,) * 2], "reflect")
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, width, -1).mean(axis=-1))


def fine_structure(spectra: Array) -> Array:
    """Spectra less their smooth part, along the last axis."""
    return np.asarray(spectra - running_mean(spectra, _SMOOTH))


def widened(marked: Array, reach: int) -> Array:
    """The marked channels and those within reach of them, along axis 0.

    Importing `scipy.ndimage` for this would add a fifth to the time of a plain run.
    """
    result = marked.copy()
    for step in range(1, reach + 1):
        result[step:] |= marked[:-step]
        result[:-step] |= marked[step:]
    return result
