"""Collapse a cube to maps of signal and noise, by the mean or the median over a window."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._options._provenance import Window
from .._options._spelling import keyword
from .._options._table import MeasureOptions
from .._utils._measured_map import MeasuredMap, measured_map
from .._utils._threads import thread_count
from .._utils._typing import Array, Progress
from .._utils._warnings import capture_warnings, warn
from ..cube._cube import Cube
from ..cube._dask import chunk_boxes
from ..cube._sources import Buffers, kernel_array
from ..cube._spectral import SpectralAxis
from ..cube._stream import SLAB_VOXELS, cut, in_order, map_boxes, map_spectra, tracked
from ..noise._plausibility import (
    check_window,
    has_few_counts,
    noise_sample,
    usual_variance,
    warn_of_placeholders,
    without_placeholders,
)
from ._line import line_flux, moving_line_maps, where_covered
from ._spoiled import channels_to_leave_out
from ._window import band_widths, kept_channels, measured_window, span, window_ranges
from ._window_medians import channel_medians
from ._window_sums import add_channels

_BAND_VOXELS = 2**23  # in a band of rows; large, since each of its planes is a separate read
_ALL_VOXELS = 2**25  # the most that all threads hold together
_TILE = 32  # spectra at a time, so that they stay in the processor's cache

_BAND_SPAXELS = 2**14  # few enough that a band's sums stay in the processor's cache


def window_medians(cube: Cube, widths: Array, progress: Progress | None) -> tuple[Array, Array]:
    """Maps of the two medians and of the valid width, and which channels have any data."""
    (_, ny, nx), channels = cube.voxels.shape, span(widths)
    voxels = min(_BAND_VOXELS, _ALL_VOXELS // thread_count())
    rows = min(voxels // (len(widths[channels]) * nx), -(-ny // thread_count()))
    boxes = [(channels, band, slice(0, nx)) for band in cut(0, ny, rows)]
    parts = map_boxes(cube.voxels, boxes, lambda box: partial(_medians, widths[channels]))
    maps, seen = zip(*tracked(parts, len(boxes), "Measuring", progress), strict=True)
    live = np.zeros(len(widths), bool)
    live[channels] = np.any(seen, axis=0)
    return np.hstack(maps).reshape(3, ny, nx), live


def _medians(widths: Array, flux: Array, variance: Array) -> tuple[Array, Array]:
    flux, variance = kernel_array(flux), kernel_array(variance)
    result, live = np.zeros((3, flux.shape[1])), np.zeros(len(widths), np.uint8)
    scratch = np.empty((2, _TILE, len(widths)), f"f{max(flux.itemsize, variance.itemsize)}")
    channel_medians(flux, variance, widths, scratch, result, live)
    return result, live


def measure_maps(
    cube: Cube,
    options: MeasureOptions,
    progress: Progress | None = None,
    rho: Sequence[float] = (),
) -> tuple[MeasuredMap, MeasuredMap]:
    """The signal and the noise of each spaxel, each with the cube's provenance and its own.

    ``rho`` is the correlation between channels, on which the noise of a line depends.
    With no window, the `spoiled_channels` are left out.
    """
    axis = cube.coordinates.axis
    widths, sides = window_ranges(axis, options)
    window = measured_window(axis, options)
    if options.window is None:
        window = window._replace(left_out=channels_to_leave_out(cube))
        widths = np.where(kept_channels(axis, window), widths, 0)

    def maps(cube: Cube) -> tuple[Array, Array]:
        if sides is None:
            return _mean_maps(cube, widths, options.statistic, options.min_valid, progress)
        channels, reduce = _line_measure(axis, widths, sides, rho)
        if options.velocity is None:
            measured = map_spectra(cube.voxels, channels, reduce, progress)
        else:
            measured = moving_line_maps(cube, options, rho, progress)
        flux, variance = where_covered(measured, options.min_valid)
        return flux.reshape(cube.spatial_shape), np.sqrt(variance).reshape(cube.spatial_shape)

    (signal, noise), findings = maps(cube), window.findings()
    if np.isfinite(signal).any():
        variance = noise_sample(cube, span(widths), signal, n_rows=1)[1]
        worst = np.nanmax(noise) / (1 if sides is None else np.median(widths[widths > 0]))
        if screened := without_placeholders(cube, float(worst), usual_variance(variance)):
            before, (signal, noise) = noise, maps(screened)
            if not np.array_equal(before, noise, equal_nan=True):
                warn_of_placeholders(screened)
                findings["placeholders"] = True
                variance = np.where(variance > screened.voxels.decoder.ceiling, np.nan, variance)
        few_counts = has_few_counts(cube, signal)
        if window.ranges and options.statistic == "mean" and sides is None and not few_counts:
            check_window(axis, widths, variance)
        if options.statistic == "median" and few_counts:
            warn(
                "the median of a few counts is under their mean, and often 0, so the S/N is too "
                f"low; leave out {keyword('statistic', 'median')}"
            )
    provenance = cube.provenance.with_options(options).with_findings(findings)
    return measured_map(signal, provenance), measured_map(noise, provenance)


def measure_spectrum(
    axis: SpectralAxis,
    options: MeasureOptions,
    flux: Array,
    variance: Array,
    window: Window | None = None,
) -> tuple[float, float]:
    """The signal and the noise that one finite spectrum would have as a spaxel.

    ``window`` is that of the spaxels' maps, which says what channels they left out.
    """
    with capture_warnings():  # the cube's maps have already given any warning about the window
        widths, sides = window_ranges(axis, options)
        widths = np.where(kept_channels(axis, window), widths, 0)
        if sides is not None:
            channels, reduce = _line_measure(axis, widths, sides, ())
    if sides is not None:
        positive = np.maximum(variance, np.finfo(float).tiny)
        signal, spread = reduce(flux[channels, None, None], positive[channels, None, None]).flat[:2]
    elif options.statistic == "median":
        signal, spread = np.median(flux[widths > 0]), np.median(variance[widths > 0])
    else:
        signal, spread = np.average([flux, variance], axis=1, weights=widths)
    return float(signal), float(np.sqrt(spread))


def mean_flux(cube: Cube, channels: Array) -> Array:
    """The mean of each spaxel's valid voxels in the channels marked True."""
    sums = _sums(cube, cube.coordinates.axis.widths * channels, None)[0]
    with np.errstate(invalid="ignore"):
        return np.asarray(sums[..., 0] / sums[..., 2]).reshape(cube.spatial_shape)


def _mean_maps(
    cube: Cube,
    widths: Array,
    statistic: str,
    min_valid: float,
    progress: Progress | None,
) -> tuple[Array, Array]:
    if statistic == "median":
        (signal, variance, covered), live = window_medians(cube, widths, progress)
    else:
        sums, live = _sums(cube, widths, progress)
        covered = sums[..., 2]
        with np.errstate(invalid="ignore"):
            signal, variance = sums[..., 0] / covered, sums[..., 1] / covered
    if not live.any():
        raise ValueError(
            "no voxel in the window is valid: all are NaN or masked, or have no positive "
            "uncertainty; move the window, or check the mask, which excludes where it is not 0"
        )
    poor = covered < (min_valid - 1e-9) * widths[live].sum()
    signal[poor] = variance[poor] = np.nan
    return signal.reshape(cube.spatial_shape), np.sqrt(variance).reshape(cube.spatial_shape)


def _line_measure(
    axis: SpectralAxis, line: Array, sides: Array, rho: Sequence[float]
) -> tuple[slice, Callable[[Array, Array], Array]]:
    """The channels that a line and its side bands span, and the `line_flux` of those."""
    bands = band_widths(axis, line, sides)
    channels, values = span(line + bands), axis.values.value
    offset = values[channels] - values[channels.start]
    return channels, partial(line_flux, offset, line[channels], bands[channels], rho)


def _sums(cube: Cube, widths: Array, progress: Progress | None) -> tuple[Array, Array]:
    """Each spaxel's sums of flux, variance and width, and which channels have any data."""
    _, ny, nx = cube.voxels.shape
    sums, live = np.zeros((ny, nx, 3)), np.zeros(len(widths), bool)
    edges = np.flatnonzero(np.diff(widths > 0, prepend=False, append=False)).reshape(-1, 2).tolist()
    if cube.voxels.on_dask:
        # One box for each chunk, so that none is computed again for every run of channels in it.
        boxes = [b for b in chunk_boxes(cube.voxels.sources, span(widths)) if widths[b[0]].any()]
        parts = map_boxes(cube.voxels, boxes, lambda box: partial(_box_sums, widths[box[0]]))
        for (part, seen), box in zip(
            tracked(parts, len(boxes), "Measuring", progress), boxes, strict=True
        ):
            sums[box[1:]] += part
            live[box[0]] |= seen
        return sums, live

    # A band of rows belongs to one thread, which adds its channels in order. So the sums are
    # the same, to the last bit, however the work is divided.
    def add_band(rows: slice, buffers: Buffers) -> Array:
        band, seen = sums[rows].reshape(-1, 3), np.zeros(len(widths), np.uint8)
        for first, last in edges:
            for channels in cut(first, last, SLAB_VOXELS // len(band)):
                flux, variance = map(
                    kernel_array, cube.voxels.read((channels, rows, slice(0, nx)), buffers)
                )
                add_channels(flux, variance, widths[channels], band, seen[channels])
        return seen.view(bool)

    bands = cut(0, ny, min(-(-ny // thread_count()), _BAND_SPAXELS // nx))
    for seen in tracked(in_order(add_band, bands), len(bands), "Measuring", progress):
        live |= seen
    return sums, live


def _box_sums(widths: Array, flux: Array, variance: Array) -> tuple[Array, Array]:
    sums, seen = np.zeros((*flux.shape[1:], 3)), np.zeros(len(flux), np.uint8)
    add_channels(kernel_array(flux), kernel_array(variance), widths, sums.reshape(-1, 3), seen)
    return sums, seen.view(bool)
