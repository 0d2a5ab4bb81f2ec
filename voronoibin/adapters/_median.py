"""The median of each spaxel's flux and variance over a window."""

from functools import partial

import numpy as np

from .._utils._threads import thread_count
from .._utils._typing import Array, Progress
from ..cube._cube import Cube
from ..cube._sources import kernel_array
from ..cube._stream import cut, map_boxes, tracked
from ._window import span
from ._window_medians import channel_medians

_BAND_VOXELS = 2**23  # in a band of rows; large, since each of its planes is a separate read
_ALL_VOXELS = 2**25  # the most that all threads hold together
_TILE = 32  # spectra at a time, so that they stay in the processor's cache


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
