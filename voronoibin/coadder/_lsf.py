"""The line-spread function of each bin."""

import numpy as np

from .._utils import Array
from ..core import Binning, light_weights, weighted_means
from ..cube import SLAB_VOXELS, Buffers, Cube, cut, in_order, read_box


def bin_lsf(cube: Cube, binning: Binning) -> Array:
    """The FWHM as (bins, channels): the root of the mean square, weighted by light."""
    assert cube.lsf is not None
    (source, factor), shape = cube.lsf, (binning.n_bins, cube.shape[0])
    if tuple(source.shape[1:]) == (1, 1):
        return np.broadcast_to(np.ravel(np.asarray(source[:, :, :], float)) * factor, shape)
    weights = light_weights(binning)

    def mean_square(channels: slice, buffers: Buffers) -> Array:
        widths = np.asarray(read_box(source, (channels, slice(None), slice(None)), buffers))
        widths = widths.reshape(len(widths), -1)
        return weighted_means(weights, np.where(widths > 0, np.square(widths, dtype=float), np.nan))

    slabs = cut(0, source.shape[0], SLAB_VOXELS // binning.labels.size)
    return np.asarray(np.sqrt(np.hstack(list(in_order(mean_square, slabs)))) * factor)
