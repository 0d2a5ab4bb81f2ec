"""Add up the spectra of each bin, a slab at a time."""

from collections.abc import Iterator
from functools import cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Progress
from ..adapters._cube import Cube, kernel_array
from ..adapters._dask import chunk_boxes
from ..adapters._signal_noise import mean_flux
from ..adapters._sources import Box
from ..adapters._stream import SLAB_VOXELS, cut, map_boxes, on_dask, tracked
from ..adapters._window import recorded_channels
from ..core._binning import Binning
from ..core._covariance import LogCovariance
from ..core._inputs import unit_scale
from ..core._model import Inflation, bin_sums
from ._bin_sums import add_runs
from ._measured import measured_sn
from ._spectra import Spectra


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


def sum_spectra(
    cube: Cube,
    binning: Binning,
    combine: str,
    meta: dict[str, Any],
    threads: int | None,
    progress: Progress | None,
) -> Spectra:
    """Coadd. ``meta`` says how the binning's signal was measured, if that is known."""
    shape = (binning.n_bins, cube.shape[0])
    flux, variance, coverage = np.empty(shape), np.empty(shape), np.empty(shape, np.float32)
    for stretch, signal in _light(cube, binning, meta, threads):
        signal = np.where((binning.labels >= 0) & np.isfinite(signal), signal, 0)
        corrections = _Corrections(binning, signal)
        for channels, sums, missing in _slab_sums(
            cube, stretch, binning, signal, corrections.pairwise, threads, progress
        ):
            flux[:, channels], variance[:, channels], coverage[:, channels] = corrections.apply(
                sums, missing
            )
    empty = binning.n_pixels == 0
    flux[empty], variance[empty], coverage[empty] = np.nan, np.nan, 0
    if combine == "mean":
        flux /= binning.n_pixels[:, None]
        variance /= binning.n_pixels[:, None] ** 2
    return Spectra(
        binning=binning,
        flux=flux << cube.unit,
        variance=variance << cube.unit**2,
        coverage=coverage,
        noise_factor=np.sqrt(corrections.factor),
        sn_measured=measured_sn(binning.sn, flux, variance, recorded_channels(cube._axis, meta)),
        combine=combine,
        unit_text=cube.unit_text,
        meta=cube.origin | meta,
        _axis=cube._axis,
        _sky=cube._sky,
        _paths=cube._paths,
    )


def _light(
    cube: Cube, binning: Binning, meta: dict[str, Any], threads: int | None
) -> list[tuple[slice, Array]]:
    """Stretches of channels, each with the map that says what a missing voxel would have held."""
    if "continuum" not in meta:
        return [(slice(0, cube.shape[0]), binning.signal)]
    # The flux of a line says nothing of the continuum, which may be bright in other spaxels.
    line, bands = (recorded_channels(cube._axis, meta, name) for name in ("window", "continuum"))
    maps = mean_flux(cube, bands, threads), mean_flux(cube, line, threads)
    edges = [0, *(np.flatnonzero(np.diff(line)) + 1).tolist(), len(line)]
    return [(slice(start, stop), maps[int(line[start])]) for start, stop in pairwise(edges)]


def _slab_sums(
    cube: Cube,
    stretch: slice,
    binning: Binning,
    signal: Array,
    marking: bool,
    threads: int | None,
    progress: Progress | None,
) -> Iterator[tuple[slice, Array, Array | None]]:
    """For each run of channels, the sums over the whole field and the missing voxels."""
    _, ny, nx = cube._flux.shape
    maps = [values.reshape(ny, nx) for values in (binning.labels, binning.weights, signal)]

    @cache
    def patch(top: int, bottom: int, left: int, right: int) -> _Patch:
        labels, weights, signal = (values[top:bottom, left:right] for values in maps)
        return _Patch(labels, weights, signal, marking)

    def task(box: Box) -> _Patch:
        return patch(box[1].start, box[1].stop, box[2].start, box[2].stop)

    if on_dask(cube):
        boxes = chunk_boxes(cube._sources, stretch)
    else:
        boxes = [
            (part, slice(0, ny), slice(0, nx))
            for part in cut(stretch.start, stretch.stop, SLAB_VOXELS // (ny * nx))
        ]
    parts = tracked(map_boxes(cube, boxes, task, threads), len(boxes), "Coadding", progress)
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
