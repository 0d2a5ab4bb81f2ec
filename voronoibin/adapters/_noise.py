"""Noise measured from the scatter along a spectrum."""

import math
from threading import RLock

import numpy as np

from .._typing import Array
from .._warnings import warn
from ._cube import POWERS, Cube, tidy
from ._sources import Box, read_box
from ._stream import map_spectra

_MAD_TO_SIGMA = 1.482602
_CLIPPED = 0.986578  # the RMS of a unit normal distribution within 3 sigma
_STRETCH = 100  # channels that share one level of estimated noise


def roughness(flux: Array, variance: Array | None = None, *, lag: int = 2, order: int = 2) -> Array:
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


def sharpest_order(n_channels: int) -> int:
    """The order of differences to take: a high one is deaf to a galaxy's lines, but needs room."""
    return 8 if n_channels >= _STRETCH else 2


def nanmedian(values: Array, least: int = 1) -> Array:
    """The median along axis 0; NaN with fewer than ``least`` values. Faster than NumPy's."""
    if len(values) == 0:
        return np.full(values.shape[1:], np.nan)
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(values, 0, -1)))
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, i, -1)
        for i in ((count - 1) // 2, np.minimum(count // 2, len(values) - 1))
    )
    return np.where(count >= least, (low + high) / 2, np.nan)[..., 0]


def scatter(differences: Array, least: int = 8) -> Array:
    """The standard deviation along axis 0, deaf to lines and spikes."""
    size = abs(differences)
    sigma = _MAD_TO_SIGMA * nanmedian(size, least)
    for _ in range(2):
        near = size <= 3 * sigma
        with np.errstate(invalid="ignore"):
            sigma = (
                np.sqrt((np.where(near, size, 0) ** 2).sum(axis=0) / near.sum(axis=0)) / _CLIPPED
            )
    return np.asarray(sigma)


def _stretch_levels(flux: Array, variance: Array) -> Array:
    flux = tidy(flux, variance)[0]
    flux[flux == 0] = np.nan  # padding, in a cube with no other way to mark it
    stretches = np.array_split(
        roughness(flux, order=sharpest_order(len(flux))), max(len(flux) // _STRETCH, 1)
    )
    return np.array([scatter(stretch, max(len(stretch) // 4, 4)) for stretch in stretches])


class NoiseEstimate:
    """A variance for a cube that has none: a level for each spaxel, times one spectral shape.

    It is a source, and is worked out when first read.
    """

    def __init__(self, cube: Cube):
        if cube.shape[0] < 12:
            raise ValueError(
                f"the cube has no uncertainty, and its {cube.shape[0]} channels are too few to "
                "estimate one; give variance=, sigma= or ivar="
            )
        self.shape, self._cube, self._lock = cube._flux.shape, cube, RLock()
        self._parts: tuple[Array, Array] | None = None

    def __getitem__(self, box: Box) -> Array:
        level, shape = self.parts()
        return np.asarray(read_box(level, box) * read_box(shape, box))

    def parts(self) -> tuple[Array, Array]:
        """The map and the spectrum whose product is the variance."""
        with self._lock:
            if self._parts is None:
                self._parts = self._estimate()
        return self._parts

    def _estimate(self) -> tuple[Array, Array]:
        n = self.shape[0]
        levels = map_spectra(self._cube, slice(0, n), _stretch_levels, None)
        levels[levels == 0] = np.nan
        shape = nanmedian((levels / nanmedian(levels)).reshape(len(levels), -1).T)
        known = np.isfinite(shape)
        if not known.any():
            raise ValueError(
                "the cube has no uncertainty, and its spectra have no scatter from which to "
                "estimate one; give variance=, sigma= or ivar="
            )
        ratio = levels / shape[:, None, None]
        typical = abs(np.log(ratio / nanmedian(ratio))) < 0.5
        with np.errstate(invalid="ignore"):
            level = np.where(typical, ratio, 0).sum(axis=0) / typical.sum(axis=0)
        level = np.where(np.isnan(level), nanmedian(ratio), level)
        centres = (np.arange(len(shape)) + 0.5) * n / len(shape)
        shape = np.interp(np.arange(n), centres[known], shape[known])
        return level[None] ** 2, shape[:, None, None] ** 2


def check_uncertainty(cube: Cube, channels: slice, signal: Array) -> None:
    """Warn if the stated uncertainty is far from the scatter in a sample of the spectra."""
    if isinstance(cube._uncertainty, NoiseEstimate):
        return
    middle, (n, ny, nx) = (channels.start + channels.stop) // 2, cube._flux.shape
    row = int(np.median(np.nonzero(np.isfinite(signal.reshape(ny, nx)))[0]))
    reach = max(300 // nx, 1)
    box = (
        slice(max(middle - 60, 0), min(middle + 60, n)),
        slice(max(row - reach, 0), min(row + reach, ny)),
        slice(0, nx),
    )
    flux, variance = tidy(*cube._read(box))
    near, far = (scatter(roughness(flux, variance, lag=lag), least=20) for lag in (2, 10))
    measured = scatter(roughness(flux))
    # A smooth model has no noise to check against.
    use = (measured > 1e-4 * np.fmax.reduce(abs(flux))) & ~(far > 2.5 * near) & np.isfinite(near)
    if not use.any():
        return
    # Real lines add to the scatter of bright spectra, and smoothing hides it from near channels.
    least, most = np.percentile(near[use], 25), np.median(np.fmax(near, far)[use])
    kind = cube._decoder.kind
    stored = nanmedian(variance)[use] ** (POWERS[kind] / 2)
    better = [
        other
        for other, power in POWERS.items()
        if other != kind and 0.7 < np.median(measured[use] / stored ** (1 / power)) < 1.4
    ]
    if least > 2 or most < (0.5 if better else 0.2):
        advice = (
            f"the numbers would fit as {better[0]}="
            if better
            else "check which of variance=, sigma= and ivar= it is"
        )
        warn(
            f"the spectra scatter by {np.median(near[use]):.3g} times their stated uncertainty, "
            f"read as {kind}. Unless the cube is smoothed, every S/N and error is wrong by that "
            f"factor; {advice}"
        )
