"""A residual of the sky as an error that all spaxels share."""

from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .._utils._typing import Array
from ._statistics import SIGNIFICANT, TINY, running_mean, spectral_covariance_factor, widened
from ._tiles import TileFit

LINE_WIDTH = 3  # channels across a sky line
BROAD = 31  # channels in the running means
STRETCH = 401  # channels; sunlight shows in the blue and airglow in the red, each on its own
ON_SKY_LINE = 1e-3  # the weight of a sky line's channels in a running mean or fit
_LONGEST_LAG = 5  # channels over which the residual's own correlation is measured


class SharedError(NamedTuple):
    """An error that is the same in every spaxel, as a variance in each channel."""

    variance: Array
    for_fit: Array
    """The variance scaled so that a fit which ignores correlation gets the right error."""

    def plus(self, noise: Array, of_lines: Array, many_channels: float) -> "SharedError":
        """With the variance of more noise, and that of errors which are each as wide as a line."""
        return SharedError(
            self.variance + noise + of_lines,
            self.for_fit + noise * many_channels + of_lines * LINE_WIDTH,
        )


class NoiseFactors(NamedTuple):
    """By how much correlation raises the variance of a sum of the ordinary noise."""

    many_spaxels: float
    many_channels: float


def above_chance(squares: Array, expected: Array, n_samples: int) -> Array:
    """Where the power significantly exceeds that of noise, over a line or a broad stretch.

    A mean of ``squares / expected`` over ``width`` channels scatters about 1 by ``sqrt(2 /
    (width * n_samples))``. All the arrays have the shape (channels,).
    """
    ratio = squares / (expected + TINY)
    narrow, broad = (
        running_mean(values, width) > 1 + 2 * SIGNIFICANT * np.sqrt(2 / (width * n_samples))
        for values, width in ((ratio, LINE_WIDTH), (np.minimum(ratio, SIGNIFICANT**2), BROAD))
    )
    return widened(narrow, 1) | broad


def unevenness(fit: TileFit, n_tiles: int) -> Array:
    """The variance from tile to tile that neither the plane nor the noise explains.

    It is ``misfit - expected_misfit`` in each channel where that is above chance, and 0
    elsewhere, in the square of the cube's unit.
    """
    uneven = above_chance(fit.misfit, fit.expected_misfit, n_tiles)
    return np.where(uneven, (fit.misfit - fit.expected_misfit).clip(0), 0)


def as_error(fine: Array, noise: Array, uneven: Array, on_sky_line: Array) -> SharedError:
    """A plane's fine structure as an error: its square on lines, and elsewhere its mean square.

    ``fine`` and its variance ``noise`` have a row for each term of the plane, and a column
    for each channel. The variance is ``sum(fine**2) - sum(noise) + uneven``.
    """
    noise, power = noise.sum(axis=0), np.sum(fine**2, axis=0)
    on_line = on_sky_line | (power > SIGNIFICANT**2 * running_mean(power, BROAD))
    nearby = running_mean(power - noise, BROAD, np.where(on_line, ON_SKY_LINE, 1)).clip(0)
    variance = np.where(on_line, np.maximum(power - noise, nearby), nearby) + uneven
    scaled = fine / np.sqrt(variance + noise + TINY)
    # Weighted by the residual's share of the power, so that channels of mere noise do not count.
    scaled *= np.sqrt(variance / (variance + noise + TINY))
    total = float(np.sum(scaled**2)) or 1
    rho = (np.sum(scaled[:, k:] * scaled[:, :-k]) / total for k in range(1, _LONGEST_LAG + 1))
    real = takewhile(lambda value: value > SIGNIFICANT / np.sqrt(len(power)), rho)
    return SharedError(variance, variance * spectral_covariance_factor(list(real)))
