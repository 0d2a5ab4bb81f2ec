"""The S/N of each bin by the scatter in its own spectrum, as a check on the predicted one."""

import numpy as np

from .._typing import Array
from ..adapters._noise import roughness, scatter, sharpest_order
from ..adapters._stream import cut

_LEAST, _MOST = 100, 1500  # channels


def measured_sn(sn: Array, flux: Array, variance: Array, window: Array) -> Array:
    """The predicted S/N, with the stated noise replaced by the scatter in and near the window."""
    order, channels = sharpest_order(len(window)), np.flatnonzero(window)
    size = int(np.clip(channels[-1] + 1 - channels[0], _LEAST, _MOST)) + 2 * order
    start = int(np.clip(np.median(channels) - size / 2, 0, max(len(window) - size, 0)))
    part = slice(start, start + size)
    ratio = [
        _excess(flux[bins, part].T, variance[bins, part].T, order) for bins in cut(0, len(sn), 128)
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(sn / np.concatenate(ratio))


def _excess(flux: Array, variance: Array, order: int) -> Array:
    """The scatter over the stated noise, away from lines, for spectra along axis 0."""
    fine = roughness(flux, variance, order=order)
    rough = scatter(fine)
    if order < 8:
        return rough
    # Lines are broader than noise. They show in differences over four channels, which are blind
    # to the frequencies that the fine differences measure, so choosing by them does not bias it.
    broad = np.nan_to_num(roughness(flux, variance, lag=4) ** 2)
    activity = np.lib.stride_tricks.sliding_window_view(broad, 9, axis=0).mean(axis=-1)
    quartile = np.percentile(activity, 25, axis=0)
    quiet = activity <= np.maximum(2.5 * rough**2, quartile)
    quiet &= activity <= np.maximum(2.5 * scatter(np.where(quiet, fine, np.nan)) ** 2, quartile)
    calm = scatter(np.where(quiet, fine, np.nan))
    return np.where(np.isnan(calm), rough, calm)
