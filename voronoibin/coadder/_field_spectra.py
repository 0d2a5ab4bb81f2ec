"""Mean spectra of the field: of its brighter half to choose a window, and of tiles for the sky."""

import math
from typing import NamedTuple

import numpy as np

from .._utils._typing import Array, Progress
from ..cube._cube import Cube
from ..noise._statistics import running_level
from ..noise._tiles import Tiles
from ._layers import LabelMap, slab_sums

_LEAST_VALID = 0.8  # of the usual number of spaxels, for a channel to be part of a clean window
_TYPICAL_BIN = 50  # spaxels; features that they share gain this factor in variance over noise
_CONTINUUM = 50  # channels that share one level of continuum
_FEWEST_CHANNELS = 20  # in a window of the default length
_USUAL_SHARE = 0.08  # the default length of a window, as a share of the spectrum
_SUGGESTIONS = 3  # the most windows to suggest

_MOST_TILES = 150  # enough to show how the source changes, and few enough to be fitted at once
_WORTH_SAMPLING = 2  # times the size of the sample; a smaller field is read whole
_STRIPS = 4  # of rows in a sample; few, since each is a separate read in every channel
_LEAST_VALID_IN_TILE = (
    0.8  # the share of a tile's spaxels that must be valid for a channel to count
)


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
    layer = LabelMap(np.where(bright, 0, -1), 1, np.ones(bright.shape), np.zeros(bright.shape))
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


class TileSums:
    """Collects the mean spectra of square tiles, as the slabs of a cube are read.

    ``light`` is the map of the continuum, with NaN for the spaxels that are not to be used. Given a
    ``sky_region``, only that is tiled. A larger field is sampled in strips of rows, which hold
    about ``most_spaxels`` and are all that is read.

    Attributes
    ----------
    maps
        As (3, spaxels): 1, x and y, as in `Tiles.plane`.
    """

    def __init__(
        self, cube: Cube, light: Array, sky_region: Array | None, most_spaxels: float = np.inf
    ):
        shape, self._is_region = cube.voxels.shape[1:], sky_region is not None
        light = light.reshape(shape)
        usable = np.isfinite(light)
        self.maps = _plane_maps(cube, usable)
        if sky_region is not None:
            usable &= sky_region.reshape(shape)
        rows, columns = np.indices(shape)
        if usable.sum() > _WORTH_SAMPLING * most_spaxels and cube.positions is None:
            starts, height = _strips(usable, most_spaxels)
            strip = (np.searchsorted(starts, rows, "right") - 1).clip(0)
            usable &= (rows >= starts[strip]) & (rows < starts[strip] + height)
            rows = strip * height + rows - starts[strip]  # as if the strips were side by side
            width = math.ceil(usable.sum() / _MOST_TILES / height)
        else:
            area = max(usable.sum() / _MOST_TILES, 1)
            width = min(math.ceil(math.sqrt(area)), shape[1])
            height = math.ceil(area / width)
        labels = np.full(shape, -1, np.intp)
        _, labels[usable], self._n_spaxels = np.unique(
            (rows // height * shape[1] + columns // width)[usable],
            return_inverse=True,
            return_counts=True,
        )
        mean_light, *self._plane = (
            np.bincount(labels[usable], values.reshape(shape)[usable]) / self._n_spaxels
            for values in (light, *self.maps)
        )
        above_mean = np.where(usable, light - np.append(mean_light, 0)[labels], 0)
        self.layer = LabelMap(labels, len(self._n_spaxels), np.ones(shape), above_mean)
        self._means = np.full((2, len(self._n_spaxels), cube.shape[0]), np.nan)

    def read(self, cube: Cube, progress: Progress | None) -> None:
        """Sum the tiles in every channel."""
        if not self.layer.n_sets:
            return
        every, whole = slice(0, cube.shape[0]), self._n_spaxels[:, None]
        slabs = slab_sums(cube, every, [self.layer], "Measuring the sky", progress)
        for channels, (slab,) in slabs:
            count = whole - slab.in_holes(slab.holes.n_voxels)
            count = np.where(count >= _LEAST_VALID_IN_TILE * whole, count, np.nan)
            # A tile that has lost its brightest spaxel must not seem to have a dip in its spectrum.
            flux = slab.flux + slab.in_holes(slab.holes.signal)
            self._means[:, :, channels] = flux / count, slab.variance / count**2

    def tiles(self) -> Tiles:
        """The tiles' mean spectra, from the sums so far."""
        flux, variance = self._means
        return Tiles(flux, variance, self._n_spaxels, np.transpose(self._plane), self._is_region)


def _strips(usable: Array, n_spaxels: float) -> tuple[Array, int]:
    """The first row of each strip, and their height. They are spread evenly over the field."""
    used = np.flatnonzero(usable.any(axis=1))
    height = math.ceil(len(used) * n_spaxels / usable.sum() / _STRIPS)
    middles = (np.arange(_STRIPS) + 0.5) * len(used) / _STRIPS
    return used[(middles - height / 2).astype(int).clip(0)], height


def _plane_maps(cube: Cube, usable: Array) -> Array:
    places = np.indices(usable.shape, float)[::-1].reshape(2, -1)
    if cube.positions is not None:
        places = np.nan_to_num(np.vstack([cube.positions.T, 0 * places])[:2])
    inside = places[:, usable.ravel()] if usable.any() else places
    spread = inside.std(axis=1, keepdims=True)
    places = (places - inside.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, np.inf)
    return np.vstack([np.ones(usable.size), places])
