"""The line-spread function of each bin."""

import numpy as np

from .._utils._typing import Array
from ..core.binning._binning import Binning, light_weights
from ..cube._cube import Cube
from ..cube._sources import Buffers, kernel_array, read_box
from ..cube._stream import SLAB_VOXELS, cut, in_order
from ._layers import Layer


def bin_lsf(cube: Cube, binning: Binning) -> Array:
    """The FWHM as (bins, channels): the root of the mean square, weighted by light.

    That is ``sqrt(sum(light * fwhm**2) / sum(light))`` over the spaxels, in the unit of the
    axis.
    """
    assert cube.lsf is not None
    (source, factor), shape = cube.lsf, (binning.n_bins, cube.shape[0])
    if tuple(source.shape[1:]) == (1, 1):
        return np.broadcast_to(np.ravel(np.asarray(source[:, :, :], float)) * factor, shape)
    light, field = light_weights(binning), cube.voxels.shape[1:]
    weights, total = light.sum(axis=0).reshape(field), light.sum(axis=1)[:, None]
    overlap = None if binning.overlap is None else light
    layer = Layer(binning.labels.reshape(field), binning.n_bins, weights, weights, overlap=overlap)
    add_up = layer.patch(slice(None), slice(None))

    def mean_square(channels: slice, buffers: Buffers) -> Array:
        widths = np.asarray(read_box(source, (channels, slice(None), slice(None)), buffers))
        # The widths are passed as the variance, so any that is not positive counts as missing.
        sets, slab = add_up(kernel_array(np.square(widths, dtype=float)), kernel_array(widths))
        known = total[sets] - slab.in_holes(slab.holes.weight)
        means = np.full((binning.n_bins, len(widths)), np.nan)
        means[sets] = slab.flux / np.where(slab.variance > 0, known, np.nan)
        return means

    slabs = cut(0, source.shape[0], SLAB_VOXELS // binning.labels.size)
    return np.asarray(np.sqrt(np.hstack(list(in_order(mean_square, slabs)))) * factor)
