"""Whether the channels beside a line are blank, so that it needs no side bands."""

import numpy as np

from .._utils._typing import Array
from ..cube._cube import Cube
from ..cube._voxels import bad_to_nan
from ._window import span, within

_FEWEST = 8  # channels beside the line; fewer cannot show that there is no continuum
_MOST = 32  # the nearest of them, which are read
_ALL_LAGS = 2.5  # twice the sum of the correlations over the first, for Hanning smoothing
_MARGIN = 2.0  # sigmas above the highest peak that noise is expected to give


def has_no_continuum(cube: Cube, window: Array, taken: Array) -> bool:
    """Whether no spaxel, and no square of spaxels of any size, has light beside the line.

    Each is judged by the scatter between channels at its size, which includes any beam.
    ``taken`` are the ranges of other lines. All ranges are as observed.
    """
    values = cube.coordinates.axis.values.value
    line = span(within(values, window).sum(axis=0))
    free = np.flatnonzero(~within(values, np.r_[window, taken]).any(axis=0))
    nearest = np.sort(free[np.argsort(abs(free - (line.start + line.stop - 1) / 2))[:_MOST]])
    planes = []
    for channel in nearest.tolist():
        box = slice(channel, channel + 1), slice(None), slice(None)
        flux, variance = bad_to_nan(*cube.voxels.read(box))
        if np.isfinite(flux).any():
            planes.append(np.nan_to_num(flux / np.sqrt(variance))[0].astype(np.float32))
    if len(planes) < _FEWEST:
        return False
    squares = np.array(planes)
    while _is_blank(squares.reshape(len(squares), -1)):
        if squares[0].size == 1:
            return True
        for axis in 1, 2:
            squares = np.add.reduceat(squares, np.arange(0, squares.shape[axis], 2), axis)
    return False


def _is_blank(spectra: Array) -> bool:
    """Whether the mean of every spectrum, along axis 0, is 0 to within the noise."""
    spectra = spectra[:, spectra.any(axis=0)]
    if not spectra.size:
        return True
    level = spectra.mean(axis=0)
    rest = spectra - level
    variance, shared = np.mean(rest**2), max(np.mean(rest[1:] * rest[:-1]), 0)
    error = np.sqrt((variance + _ALL_LAGS * shared) / (len(spectra) - 1))
    return bool(abs(level).max() <= (np.sqrt(2 * np.log(2 * level.size)) + _MARGIN) * error)
