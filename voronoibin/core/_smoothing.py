"""A map of S/N that is smoothed only as much as its noise demands."""

import numpy as np

from .._typing import Array
from ._grid import Grid, blur, coarsen, enlarge
from ._scatter import SizeLaw

# A kernel is wide enough where the signal is this many times its error. More would round the
# outlines of flattened galaxies, and less would leave them ragged (benchmarks/edge.py).
_SURE = 5.5
# A map quieter than its stated noise has kernels far smaller than its bins, and can afford wider
# ones: the threshold rises as the cube root of its quietness, up to this factor.
_MOST_QUIETNESS = 50.0
# A narrow kernel takes over from the wider ones as these two things rise through these ranges:
_BRIGHT = (0.6, 1.0)  # the wider estimate, as a fraction of what is sure
_SHARP = (3.5, 6.0)  # the difference between the two estimates, over the error
_OWN_HANDICAP = 0.3  # the narrow estimate counts towards _BRIGHT too, but less this, being noisy
_TINY = np.float32(1e-30)


def smooth_sn(grid: Grid, signal: Array, variance: Array, sums: Array, scatter: SizeLaw) -> Array:
    """The S/N of each node, from the narrowest Gaussian in which the signal is sure.

    Before each wider kernel the map is clipped at the level that was sure, so that a bright
    source lends no more light to the sky around it than its own faint edge does. ``sums`` holds
    the signal, the variance and the pixel count of each cell, and is overwritten.
    """
    own, error = signal / np.sqrt(variance), np.float32(scatter(1))
    sure = np.float32(_SURE * np.clip(error, 1 / _MOST_QUIETNESS, 1) ** (-1 / 3))
    if error < _TINY or own.min() >= (_BRIGHT[1] + _OWN_HANDICAP) * sure * error:
        return np.asarray(own)
    sums[0] = grid.deposit(signal * _clipping(own, sure * error))[0]
    return _blend(own, grid.collect(_smooth_cells(sums, scatter, sure)), error, sure)


def _smooth_cells(
    sums: Array, scatter: SizeLaw, sure: np.float32, side: int = 1, width2: float = 0
) -> Array:
    """One octave. The cells are ``side`` wide, and were smoothed by a variance of ``width2``."""
    sums, width2 = blur(sums), width2 + side**2
    signal, variance, count = sums
    sn = signal / np.sqrt(variance * count + _TINY)
    if max(sn.shape) <= 2:
        return np.asarray(sn)
    n_cells = (4 * np.pi * width2 / side**2) ** (sn.ndim / 2)  # as many as a Gaussian averages
    error = np.float32(scatter(n_cells * side**sn.ndim) / np.sqrt(n_cells)) / np.sqrt(count + 1e-6)
    signal *= _clipping(sn, sure * error)
    wider = _smooth_cells(coarsen(sums), scatter, sure, 2 * side, width2 + side**2 / 4)
    return _blend(sn, enlarge(wider, sn.shape), error, sure)


def _clipping(sn: Array, limit: Array | np.float32) -> Array:
    """The factor that brings each value within the limit."""
    return np.asarray(limit / np.maximum(abs(sn), limit))


def _blend(narrow: Array, wide: Array, error: Array | np.float32, sure: np.float32) -> Array:
    """The narrow estimate where it is bright or shows real detail, and elsewhere the wide one."""
    detail, limit = narrow - wide, sure * error
    with np.errstate(over="ignore"):
        bright = (np.maximum(wide, narrow - _OWN_HANDICAP * limit) / limit - _BRIGHT[0]) / (
            _BRIGHT[1] - _BRIGHT[0]
        )
        sharp = (abs(detail) / error - _SHARP[0]) / (_SHARP[1] - _SHARP[0])
    return np.asarray(wide + np.maximum(bright, sharp).clip(0, 1) * detail)
