"""Add up the spectra of each bin, a slab at a time."""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._utils import Array, Progress, warn
from ..adapters import mean_flux, recorded_channels
from ..core import Binning, Inflation, LogCovariance, bin_sums, unit_scale
from ..cube import SLAB_VOXELS, Box, Cube, chunk_boxes, cut, kernel_array, map_boxes, tracked
from ._bin_sums import add_runs


class _Part(NamedTuple):
    bins: Array
    sums: Array
    """As `add_runs` fills it; only its first two planes if no voxel was missing."""
    missing: Array | None
    """The missing voxels, packed into bits, where the covariance needs to know them."""


class _Patch:
    """Sums the spectra of one rectangle of the sky. It holds nothing else, so it travels light."""

    def __init__(self, labels: Array, weights: Array, signal: Array, marking: bool):
        labels = labels.ravel()
        starts = np.flatnonzero(np.diff(labels, prepend=-2))
        runs = np.column_stack([starts, np.append(starts[1:], len(labels)), labels[starts]])
        self.runs = runs[runs[:, 2] >= 0].astype(np.intp)
        self.bins, self.runs[:, 2] = np.unique(self.runs[:, 2], return_inverse=True)
        self.weights, self.signal, self.marking = weights.ravel(), signal.ravel(), marking
        self.weighted = bool((self.weights[labels >= 0] != 1).any())

    def __call__(self, flux: Array, variance: Array) -> _Part:
        flux, variance = kernel_array(flux), kernel_array(variance)
        sums = np.zeros((5, len(self.bins), len(flux)))
        missing = np.zeros(flux.shape, np.uint8) if self.marking else None
        if not add_runs(
            flux, variance, self.runs, self.weights, self.signal, sums, missing, self.weighted
        ):
            return _Part(self.bins, sums[:2], None)
        return _Part(self.bins, sums, None if missing is None else np.packbits(missing, axis=1))


class _Corrections:
    """Allows for correlated noise and for missing voxels."""

    def __init__(self, binning: Binning, signal: Array):
        self.binning = binning
        labels, weights = binning.labels.ravel(), binning.weights.ravel()
        self.signal = bin_sums(labels, weights * signal.ravel(), binning.n_bins)
        self.weight = bin_sums(labels, weights, binning.n_bins)
        self.index = np.flatnonzero(labels >= 0)
        noise = weights[self.index] * np.nan_to_num(binning.noise.ravel()[self.index])
        xy = binning.positions[self.index]
        self.inflation = Inflation(
            binning.covariance,
            xy,
            self.index,
            noise * unit_scale(noise),
            labels[self.index],
            binning.n_bins,
        )
        self.factor = self.inflation()
        self.pairwise = not isinstance(binning.covariance, LogCovariance | None)

    def apply(self, sums: Array, missing: Array | None) -> tuple[Array, Array, Array | float]:
        """The flux, variance and coverage of some channels."""
        flux, variance = sums[0], sums[1] * self.factor[:, None]
        if len(sums) == 2:
            return flux, variance, 1.0
        b, c = np.nonzero(sums[4])
        left = self.binning.n_pixels[b] - sums[4, b, c]
        if missing is not None:
            pattern = None
            for channel in np.unique(c):
                if pattern is None or not np.array_equal(pattern, missing[channel]):
                    pattern = missing[channel]
                    factor = self.inflation(pattern[self.index])
                variance[:, channel] = sums[1, :, channel] * factor
        elif isinstance(self.binning.covariance, LogCovariance):
            variance[b, c] = sums[1, b, c] * self.binning.covariance.factor(left) ** 2
        signal, alive = self.signal[b], sums[1, b, c] > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            share = 1 - sums[2, b, c] / signal
            by_signal = (signal > 0) & (share > 1e-6)
            share = np.where(by_signal, np.minimum(share, 1), 1 - sums[3, b, c] / self.weight[b])
            scale = np.where(alive, 1 / share, np.nan)
        flux[b, c] *= scale
        # If the spaxels that are left hold none of the bin's signal, no scaling can restore it,
        # so the error is widened to cover the dip.
        variance[b, c] = variance[b, c] * scale**2 + np.where(by_signal, 0, signal.clip(0) ** 2)
        coverage = np.ones(flux.shape, np.float32)
        coverage[b, c] = np.where(alive, share, 0)
        return flux, variance, coverage


class Sums(NamedTuple):
    """The summed spectra, without units; `~voronoibin.BinnedCube` documents the fields."""

    flux: Array
    variance: Array
    coverage: Array
    noise_factor: Array


def sum_spectra(
    cube: Cube, binning: Binning, window: Mapping[str, Any] | None, progress: Progress | None
) -> Sums:
    """Coadd. ``window`` says how the binning's signal was measured; None if that is unknown."""
    sums = _sums_filled_by(_light(cube, binning, window or {}), cube, binning, progress)
    filled = (sums.coverage > 0) & (sums.coverage < 1)
    if window is not None or not filled.any():
        return sums
    # The map may be that of a line, or of something else again, so check it against the cube.
    light = [(slice(0, cube.shape[0]), mean_flux(cube, np.ones(cube.shape[0], bool)))]
    safe = _sums_filled_by(light, cube, binning, progress)
    if not (abs(sums.flux[filled] - safe.flux[filled]) > np.sqrt(safe.variance[filled])).any():
        return sums
    warn(
        "the map that was binned is of unknown origin and does not follow this cube's light, so "
        "missing voxels were filled by each spaxel's mean flux; if it is the map of an emission "
        "line, give coadd its window and continuum"
    )
    return safe


def _sums_filled_by(
    light: list[tuple[slice, Array]], cube: Cube, binning: Binning, progress: Progress | None
) -> Sums:
    shape = (binning.n_bins, cube.shape[0])
    flux, variance, coverage = np.empty(shape), np.empty(shape), np.empty(shape, np.float32)
    for run, signal in light:
        signal = np.where((binning.labels >= 0) & np.isfinite(signal), signal, 0)
        corrections = _Corrections(binning, signal)
        for channels, sums, missing in _slab_sums(
            cube, run, binning, signal, corrections.pairwise, progress
        ):
            flux[:, channels], variance[:, channels], coverage[:, channels] = corrections.apply(
                sums, missing
            )
    empty = binning.n_pixels == 0
    flux[empty], variance[empty], coverage[empty] = np.nan, np.nan, 0
    return Sums(flux, variance, coverage, np.sqrt(corrections.factor))


def _light(cube: Cube, binning: Binning, window: Mapping[str, Any]) -> list[tuple[slice, Array]]:
    """Runs of channels, each with the map that says what a missing voxel would have held."""
    if "continuum" not in window:
        return [(slice(0, cube.shape[0]), binning.signal)]
    # The flux of a line says nothing of the continuum, which may be bright in other spaxels.
    axis = cube.coordinates.axis
    line, bands = (recorded_channels(axis, window, name) for name in ("window", "continuum"))
    maps = mean_flux(cube, bands), mean_flux(cube, line)
    edges = [0, *(np.flatnonzero(np.diff(line)) + 1).tolist(), len(line)]
    return [(slice(start, stop), maps[int(line[start])]) for start, stop in pairwise(edges)]


def _slab_sums(
    cube: Cube,
    run: slice,
    binning: Binning,
    signal: Array,
    marking: bool,
    progress: Progress | None,
) -> Iterator[tuple[slice, Array, Array | None]]:
    """For each run of channels, the sums over the whole field and the missing voxels."""
    _, ny, nx = cube.voxels.shape
    maps = [values.reshape(ny, nx) for values in (binning.labels, binning.weights, signal)]

    @cache
    def patch(top: int, bottom: int, left: int, right: int) -> _Patch:
        labels, weights, signal = (values[top:bottom, left:right] for values in maps)
        return _Patch(labels, weights, signal, marking)

    def task(box: Box) -> _Patch:
        return patch(box[1].start, box[1].stop, box[2].start, box[2].stop)

    if cube.voxels.on_dask:
        boxes = chunk_boxes(cube.voxels.sources, run)
    else:
        boxes = [
            (part, slice(0, ny), slice(0, nx))
            for part in cut(run.start, run.stop, SLAB_VOXELS // (ny * nx))
        ]
    parts = tracked(map_boxes(cube.voxels, boxes, task), len(boxes), "Coadding", progress)
    for channels, group in groupby(zip(parts, boxes, strict=True), lambda pair: pair[1][0]):
        sums, missing = np.zeros((2, binning.n_bins, channels.stop - channels.start)), None
        for part, (_, rows, columns) in group:
            if len(part.sums) > len(sums):
                sums = np.concatenate([sums, np.zeros((3, *sums.shape[1:]))])
            bins = part.bins if len(part.bins) < binning.n_bins else slice(None)
            sums[: len(part.sums), bins] += part.sums
            if part.missing is not None:
                if missing is None:
                    missing = np.zeros((sums.shape[2], ny, nx), bool)
                view = missing[:, rows, columns]
                view[:] = np.unpackbits(part.missing, axis=1, count=view[0].size).reshape(
                    view.shape
                )
        yield channels, sums, None if missing is None else missing.reshape(len(missing), -1)
