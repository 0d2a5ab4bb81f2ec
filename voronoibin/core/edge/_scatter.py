"""How much a map really scatters, also if it is of few counts.

The stated noise is no guide: a mean over 300 channels is 17 times quieter than the noise per
channel that goes with it, and headers may understate the noise or say nothing of its correlation.

That variance is right for a sum of many pixels. For one pixel it is not: an empty one would seem
to be known exactly. Whatever compares single pixels needs the variance that they were expected to
have.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils._typing import Array
from ._grid import coarsen

_MOST_SAMPLES = 4_000  # cells, about; enough to measure a scatter to 3%
_FEWEST_DIFFERENCES = 20  # needed to measure the scatter of second differences
_FEWEST_CELLS = 100  # on a coarser grid, cells differ by the source's structure more than by noise
_FEWEST_NEGATIVES = 8  # negative cells needed to measure their scatter
_LEAST_NEGATIVE_SHARE = 0.1  # of all cells, needed for the same
_FEWEST_FOR_QUARTILES = 40  # with fewer negative cells, their median is used instead
_MEDIAN_DEVIATION = 0.6745  # of a unit Gaussian
_FIRST_QUARTILE_DEVIATION = 0.3186  # of a unit Gaussian
_LOPSIDED = 2.5  # negative values that scatter this many times the positive ones are not noise
_NEGATIVE_QUARTILE_RANGE = 0.8317  # of the negative half of a unit Gaussian
_PATTERN_SPAN = 16  # a pattern is sought between the largest patches and ones this much smaller
_PATTERN_GROWTH = 2.0  # of the scatter over that span; it is 1 for noise, and 4 for a pure pattern

_SAMPLE = 5000  # pixels, about
_FEWEST_PAIRS = 20  # of differing neighbours, needed to recognise Poisson noise
_IN_STEP = 0.85  # the share of neighbours whose signal and variance must differ in the same sense
_NOISY_VARIANCE = 0.05  # their variances must differ by this share, as up to about 400 counts
_EMPTY = 0.01  # of the background's variance; a pixel with less has no counts
_LEAST_EMPTY = 0.01  # the share of such pixels that shows a map to be sparse
_ONE_COUNT = 1.5  # times the least variance of a pixel with counts; one with less has one count
_QUIETER = 0.75  # a scatter under this marks a mean of channels; that of two channels is 0.71


@dataclass(frozen=True)
class NoiseVersusBinSize:
    """A factor on the noise of a compact patch, as a function of its number of pixels."""

    sizes: Array
    factors: Array

    def __call__(self, size: Array | float) -> Array:
        """Interpolate; beyond the sizes known, the factor stays constant."""
        return np.interp(np.log(np.maximum(size, 1)), np.log(self.sizes), self.factors)


FLAT = NoiseVersusBinSize(np.ones(1), np.ones(1))
"""The law of independent pixels."""


def measure_scatter(sums: Array, correlation: NoiseVersusBinSize) -> NoiseVersusBinSize:
    """The real error of a patch's summed signal, over the root of its summed variance.

    ``sums`` holds the signal, the variance and the pixel count of each cell of a grid. A map too
    small to be measured is taken as exact.
    """
    sizes: list[float] = []
    scatters: list[float] = []
    _, _, count = sums
    while not sizes or np.count_nonzero(count) >= _FEWEST_CELLS:
        cells = np.flatnonzero(count)
        cells = cells[:: len(cells) // _MOST_SAMPLES | 1]
        sizes.append(float(count.ravel()[cells].mean()))
        stated = float(correlation(sizes[-1]))
        signal, variance, _ = sums.reshape(3, -1)[:, cells].astype(float)
        sn = signal / np.sqrt(variance)
        local = min(_from_differences(sums, cells), _noise_upper_limit(sn, stated))
        if scatters:  # noise grows no faster than this, even if it is wholly shared
            local = min(local, scatters[-1] * stated * np.sqrt(sizes[-1] / sizes[-2]))
        scatters.append(max(local, scatter_of_negatives(sn)) / stated)
        sums = coarsen(sums)
        _, _, count = sums
    # Averaging cannot reduce the noise faster than its correlation allows.
    excess = NoiseVersusBinSize(np.maximum.accumulate(sizes), np.maximum.accumulate(scatters))
    every = np.union1d(excess.sizes, correlation.sizes)
    return NoiseVersusBinSize(every, excess(every) * correlation(every))


def pattern_rms(scatter: NoiseVersusBinSize, n_pixels: int) -> float:
    """The rms of a pattern that does not average down, over a pixel's stated noise; 0 if none."""
    largest = n_pixels / (2 * _FEWEST_CELLS)  # about the largest patch that was measured
    if scatter(largest) <= _PATTERN_GROWTH * scatter(largest / _PATTERN_SPAN):
        return 0.0
    return float(scatter(largest) / np.sqrt(largest))


def _from_differences(sums: Array, cells: Array) -> float:
    """The scatter of second differences, which cancel a smooth source, in the fainter half."""
    shape = sums.shape[1:]
    triples = []
    for axis, place in enumerate(np.unravel_index(cells, shape)):
        middle = cells[(place > 0) & (place < shape[axis] - 1)]
        triples.append(middle + int(np.prod(shape[axis + 1 :])) * np.array([[-1], [0], [1]]))
    signal, variance, count = sums.reshape(3, -1)[:, np.hstack(triples)].astype(float)
    # Runs of exact zeros, as in sparse counts or padding, say nothing of the noise.
    usable = (count > 0).all(axis=0) & (signal != 0).any(axis=0)
    if np.count_nonzero(usable) < _FEWEST_DIFFERENCES:
        return 0.0
    signal, variance = (
        (signal / count.clip(1))[:, usable],
        (variance / count.clip(1) ** 2)[:, usable],
    )
    sn = signal.sum(axis=0) / np.sqrt(variance.sum(axis=0))
    difference = (signal[0] - 2 * signal[1] + signal[2]) / np.sqrt(
        variance[0] + 4 * variance[1] + variance[2]
    )
    return float(np.median(abs(difference[sn <= np.median(sn)]))) / _MEDIAN_DEVIATION


def scatter_of_negatives(sn: Array) -> float:
    """The scatter among negative cells. It sees correlated noise, which differences cancel.

    Noise goes as far above zero as below. Where the negative cells go much further than the
    positive ones, they are absorption or too much subtracted, and the positive ones decide.
    """
    negative, positive = sn[sn < 0], sn[sn > 0]
    if len(negative) < max(_FEWEST_NEGATIVES, _LEAST_NEGATIVE_SHARE * len(sn)):
        return 0.0
    below = _scatter_below_zero(negative)
    if len(positive) < _FEWEST_NEGATIVES:
        return below
    above = float(np.percentile(positive, 25)) / _FIRST_QUARTILE_DEVIATION
    return above if below > _LOPSIDED * above else below


def _scatter_below_zero(negative: Array) -> float:
    if len(negative) < _FEWEST_FOR_QUARTILES:
        return float(np.median(-negative)) / _MEDIAN_DEVIATION
    # Quartiles are the better measure, since over-subtracted sky hardly moves them apart.
    low, high = np.percentile(negative, [25, 75])
    # Subtract its standard error, since taking the greater of two estimates biases it upwards.
    return float((high - low) / _NEGATIVE_QUARTILE_RANGE * (1 - 1.2 / np.sqrt(len(negative))))


def _noise_upper_limit(sn: Array, stated: float) -> float:
    """An upper limit on the scatter from differences, which the source's structure also raises.

    No source makes negative values. So only those can show the noise to be more than is stated,
    and without any it must be less than the signal of the faint cells.
    """
    if sn.min() < 0 or sn.max() == 0:
        return max(stated, -float(np.percentile(sn, 1)))
    return min(stated, float(np.percentile(sn[sn > 0], 10)))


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
