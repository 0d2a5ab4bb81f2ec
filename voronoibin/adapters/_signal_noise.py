"""Collapse a cube to two maps: the window is averaged here."""

from functools import partial

import numpy as np

from .._options import MeasureOptions
from .._utils import Array, MeasuredMap, Progress, measured_map, thread_count
from ..cube import (
    SLAB_VOXELS,
    Buffers,
    Cube,
    bad_to_nan,
    chunk_boxes,
    cut,
    in_order,
    kernel_array,
    map_boxes,
    map_spectra,
    tracked,
)
from ._line import line_flux
from ._noise import nanmedian
from ._plausibility import check_uncertainty
from ._window import channel_widths, span, window_ranges, window_record
from ._window_sums import add_channels

_BAND_SPAXELS = 2**14  # few enough that a band's sums stay in the processor's cache


def measure_maps(
    cube: Cube, options: MeasureOptions, progress: Progress | None = None
) -> tuple[MeasuredMap, MeasuredMap]:
    """The signal and the noise of each spaxel, each with the cube's provenance and its own."""
    axis = cube.coordinates.axis
    widths, sides = window_ranges(axis, options)
    if sides is not None:
        signal, noise = _line_maps(cube, widths, sides, options.min_valid, progress)
    else:
        signal, noise = _mean_maps(cube, widths, options.statistic, options.min_valid, progress)
    if np.isfinite(signal).any():
        check_uncertainty(cube, span(widths), signal)
    provenance = cube.provenance.with_options(options).with_findings(window_record(axis, options))
    return measured_map(signal, provenance), measured_map(noise, provenance)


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
    channels = span(widths)
    sums, live = _sums(cube, widths, progress)
    if not live.any():
        raise ValueError(
            "no voxel in the window is valid: all are NaN or masked, or have no positive "
            "uncertainty; move the window, or check the mask, which excludes where it is True"
        )
    with np.errstate(invalid="ignore"):
        signal, variance = sums[..., 0] / sums[..., 2], sums[..., 1] / sums[..., 2]
    if statistic == "median":
        signal, variance = map_spectra(
            cube.voxels, channels, partial(_medians, widths[channels] > 0), progress
        )
    poor = sums[..., 2] < (min_valid - 1e-9) * widths[live].sum()
    signal[poor] = variance[poor] = np.nan
    return signal.reshape(cube.spatial_shape), np.sqrt(variance).reshape(cube.spatial_shape)


def _line_maps(
    cube: Cube,
    line: Array,
    sides: Array,
    min_valid: float,
    progress: Progress | None,
) -> tuple[Array, Array]:
    bands = channel_widths(cube.coordinates.axis, sides, "continuum")
    if (line * bands).any():
        raise ValueError(
            "the continuum overlaps the window; put its bands on either side of the line"
        )
    channels, values = span(line + bands), cube.spectral_axis.value
    reduce = partial(
        line_flux,
        values[channels] - values[channels.start],
        line[channels],
        bands[channels],
        len(sides) > 1,
        min_valid,
    )
    flux, variance = map_spectra(cube.voxels, channels, reduce, progress).reshape(
        2, *cube.spatial_shape
    )
    return flux, np.sqrt(variance)


def _sums(cube: Cube, widths: Array, progress: Progress | None) -> tuple[Array, Array]:
    """Each spaxel's sums of flux, variance and width, and which channels have any data."""
    _, ny, nx = cube.voxels.shape
    sums, live = np.zeros((ny, nx, 3)), np.zeros(len(widths), bool)
    edges = np.flatnonzero(np.diff(widths > 0, prepend=False, append=False)).reshape(-1, 2).tolist()
    if cube.voxels.on_dask:
        boxes = [
            box
            for first, last in edges
            for box in chunk_boxes(cube.voxels.sources, slice(first, last))
        ]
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


def _medians(used: Array, flux: Array, variance: Array) -> Array:
    return np.array([nanmedian(values) for values in bad_to_nan(flux[used], variance[used])])
