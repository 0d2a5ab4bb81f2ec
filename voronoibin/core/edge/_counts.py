"""Maps of few counts, whose variance is the counts that were seen and so is itself noisy.

That variance is right for a sum of many pixels. For one pixel it is not: an empty one would seem
to be known exactly. Whatever compares single pixels needs the variance that they were expected to
have.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._typing import Array

_SAMPLE = 5000  # pixels, about
_FEWEST_PAIRS = 20  # of differing neighbours, needed to recognise Poisson noise
_IN_STEP = 0.85  # the share of neighbours whose signal and variance must differ in the same sense
_NOISY_VARIANCE = 0.05  # their variances must differ by this share, as up to about 400 counts
_EMPTY = 0.01  # of the background's variance; a pixel with less has no counts
_LEAST_EMPTY = 0.01  # the share of such pixels that shows a map to be sparse
_ONE_COUNT = 1.5  # times the least variance of a pixel with counts; one with less has one count
_QUIETER = 0.75  # a scatter under this marks a mean of channels; that of two channels is 0.71


class Counts(NamedTuple):
    """The law of Poisson noise: ``variance = slope * (signal + background)``."""

    slope: float
    background: float

    def variance_at(self, sn: Array) -> Array:
        """The variance of pixels that are expected to have this S/N."""
        half = self.slope * sn.clip(0) / 2
        return np.asarray((half + np.sqrt(half**2 + self.slope * self.background)) ** 2)


def sample(values: Array) -> Array:
    """A few thousand of the values, from all over the field."""
    return values[:: len(values) // _SAMPLE | 1]


def poisson_law(signal: Array, variance: Array) -> Counts | None:
    """The law, if the variance follows the noise of the signal from one pixel to the next."""
    step, rise, usual = (sample(v) for v in (np.diff(signal), np.diff(variance), variance[1:]))
    differ = (step != 0) & (rise != 0)
    step, rise, usual = step[differ], rise[differ], usual[differ]
    if len(step) < _FEWEST_PAIRS or np.mean((step > 0) == (rise > 0)) < _IN_STEP:
        return None
    if np.median(abs(rise) / np.maximum(usual, usual - rise)) < _NOISY_VARIANCE:
        return None
    slope = float(np.median(rise / step))
    return Counts(slope, max(float(np.median(sample(variance) / slope - sample(signal))), 0))


def with_background_noise(signal: Array, variance: Array) -> tuple[Array, float] | None:
    """For sparse, background-subtracted counts: each pixel's variance, and the real scatter.

    Empty pixels are negative with next to no variance, and would pass for outliers. They are given
    the variance of the background. The scatter is in units of the stated noise: 1 for an image,
    and less for the mean of a cube's channels. The result is None for any other map.
    """
    values, spread = sample(signal), sample(variance)
    if not (values < 0).any() or not (values > 0).any():
        return None
    background = -np.median(values[values < 0])
    with np.errstate(over="ignore"):
        slope = np.median(spread[values > 0] / (values[values > 0] + background))
        if (empty := spread < _EMPTY * slope * -values).mean() < _LEAST_EMPTY:
            return None
        expected = np.where(variance < _EMPTY * slope * -signal, slope * -signal, variance)
    single = ~empty & (spread < _ONE_COUNT * np.percentile(spread[~empty], 2))
    one_count = np.median(values[single]) - np.median(values[empty])
    scatter = one_count / np.sqrt(np.median(spread[single]))
    # A background that varies can hide the step of one count, and an image is the safe guess.
    return expected, float(scatter) if 0 < scatter < _QUIETER else 1.0
