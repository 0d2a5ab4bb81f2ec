"""Noise measured from the scatter along a spectrum."""

from threading import RLock

import numpy as np

from .._typing import Array
from .._warnings import warn
from ._cube import Cube, tidy
from ._sources import Box, read_box
from ._stream import map_spectra

MAD_TO_SIGMA = 1.482602
_STRETCH = 100  # channels that share one level of estimated noise
_GROSS = 2.0


def roughness(flux: Array, variance: Array | None = None) -> Array:
    """Second differences along axis 0, scaled to the width of the noise, or to 1 given a variance.

    They skip a channel, as DER_SNR does (Stoehr et al. 2008), since resampling correlates
    adjacent ones. The result is four channels shorter.
    """
    spread = 6 if variance is None else 4 * variance[2:-2] + variance[:-4] + variance[4:]
    return np.asarray((2 * flux[2:-2] - flux[:-4] - flux[4:]) / np.sqrt(spread))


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
    return MAD_TO_SIGMA * nanmedian(abs(differences), least)


def _stretch_levels(flux: Array, variance: Array) -> Array:
    flux = tidy(flux, variance)[0]
    flux[flux == 0] = np.nan  # padding, in a cube with no other way to mark it
    stretches = np.array_split(roughness(flux), max(len(flux) // _STRETCH, 1))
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
    ratio = scatter(roughness(flux, variance), least=20)
    # A model without noise has nothing to check against.
    ratio = ratio[scatter(roughness(flux)) > 1e-4 * nanmedian(abs(flux))]
    ratio = ratio[np.isfinite(ratio)]
    # Real lines add to the scatter of bright spectra, so too much must show in most of them.
    if len(ratio) and (
        np.percentile(ratio, 25) > _GROSS or np.percentile(ratio, 75) < 1 / (1.25 * _GROSS)
    ):
        warn(
            f"the spectra scatter by {np.median(ratio):.3g} times their stated uncertainty, read "
            f"as {cube._decoder.kind}. Unless the cube is smoothed, every S/N and error is wrong "
            "by that factor; check which of variance=, sigma= and ivar= it is"
        )
