"""A first look along a cube's spectra, to choose a window by."""

from typing import NamedTuple

import numpy as np

from .._utils._typing import Array, Progress
from ..cube._cube import Cube
from ..noise._statistics import running_level
from ._layers import Layer, slab_sums

_LEAST_VALID = 0.8  # of the usual number of spaxels, for a channel to be part of a clean window
_TYPICAL_BIN = 50  # spaxels; features that they share gain this factor in variance over noise
_CONTINUUM = 50  # channels that share one level of continuum
_FEWEST_CHANNELS = 20  # in a window of the default length
_USUAL_SHARE = 0.08  # the default length of a window, as a share of the spectrum
_SUGGESTIONS = 3  # the most windows to suggest


class MeanSpectrum(NamedTuple):
    """The spectrum per spaxel, averaged over the brighter half of the field; NaN without data."""

    flux: Array
    noise: Array
    """The root of the mean variance."""
    n_valid: Array
    """The number of valid voxels in each channel."""


def mean_spectrum(cube: Cube, signal: Array, progress: Progress | None) -> MeanSpectrum:
    """Read the whole cube. ``signal`` says which spaxels are the brighter."""
    bright = (signal >= np.nanmedian(signal)).reshape(cube.voxels.shape[1:])
    layer = Layer(np.where(bright, 0, -1), 1, np.ones(bright.shape), np.zeros(bright.shape))
    sums = np.zeros((3, cube.shape[0]))
    for channels, (slab,) in slab_sums(cube, slice(0, cube.shape[0]), [layer], "Reading", progress):
        n_valid = bright.sum() - slab.in_holes(slab.holes.n_voxels)
        sums[:, channels] = slab.flux[0], slab.variance[0], n_valid[0]
    count = sums[2]
    flux, variance = sums[:2] / np.where(count > 0, count, np.nan)
    return MeanSpectrum(flux, np.sqrt(variance), count)


def cleanest_windows(
    spectrum: MeanSpectrum, length: int | None = None, spoiled: Array | None = None
) -> list[tuple[slice, float]]:
    """The best few runs of ``length`` channels, best first, each with its S/N per spaxel.

    They are ranked by the S/N that a bin would have if every line and wiggle of the mean spectrum,
    whether of the sky or of the source, counted as noise. Without a continuum there are none.
    Runs with ``spoiled`` channels are offered only if no other will do.
    """
    flux, noise, count = spectrum
    length = length or max(int(_USUAL_SHARE * len(flux)), _FEWEST_CHANNELS)
    if not 1 < length <= len(flux) // 2:
        return []

    def running(values: Array) -> Array:
        return np.lib.stride_tricks.sliding_window_view(values, length).mean(axis=1)

    usable = np.where(count >= _LEAST_VALID * np.median(count[count > 0]), 1, np.nan)
    level = running_level(flux, _CONTINUUM)
    merit = running(usable * level) / np.sqrt(
        running(noise**2 + _TYPICAL_BIN * (flux - level) ** 2)
    )
    sn = running(flux) / np.sqrt(running(noise**2))
    merit = np.where(merit * np.sqrt(_TYPICAL_BIN) > 1, merit, 0)
    if spoiled is not None and (clean := np.where(running(spoiled) > 0, 0, merit)).any():
        merit = clean
    windows: list[tuple[slice, float]] = []
    while len(windows) < _SUGGESTIONS and merit.any():
        start = int(merit.argmax())
        windows.append((slice(start, start + length), float(sn[start])))
        merit[max(start - length + 1, 0) : start + length] = 0
    return windows
