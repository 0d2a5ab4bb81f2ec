"""A map of S/N that is smoothed only as much as its noise demands."""

from functools import partial

import numpy as np

from ..._utils._typing import Array
from ..mesh._mesh import Mesh
from ._grid import SmoothingGrid, blur, coarsen, enlarge, in_blocks
from ._scatter import NoiseVersusBinSize, measure_scatter

# A kernel is wide enough where the signal is this many times its error. More would round the
# outlines of flattened galaxies, and less would leave them ragged (benchmarks/edge.py).
_SMOOTHING_SN = 7.0
# A map that scatters less than its stated noise has kernels far smaller than its bins, and can
# afford wider ones. The threshold rises as the cube root of stated / real noise, up to this ratio.
_MOST_QUIETNESS = 10.0

# A narrow kernel gradually replaces the wider ones where the map is bright or has sharp detail.
_BRIGHT_START = 0.6  # the wide estimate over the threshold, where the narrow one starts to count
_BRIGHT_FULL = 1.0  # the same ratio, where only the narrow one counts
_NARROW_DISCOUNT = 0.3  # the narrow estimate also shows brightness, less this for being noisy
_SHARP_START = 3.5  # sigmas between the two estimates, at which the narrow one starts to count
_SHARP_FULL = 6.0  # sigmas between them, at which only the narrow one counts
_GAP_BONUS = 1.0  # sigmas added for a dark gap, which light leaks into from all sides
# A gap counts as no deeper than this many sigmas under zero. If contours could go around the
# troughs of blank noise, what is left inside them would add up to a false detection.
_DEEPEST_GAP = 1.5

# If one flattened source dominates a noisy map, the kernels take its shape.
_SHAPE_CONTOUR = 5.0  # the shape is measured inside this contour, in sigmas of one pixel
_SHAPE_NODES = 20  # the fewest that show a shape
_SHAPE_SCATTER = 0.3  # of the stated noise; in a quieter map, kernels are too narrow to matter
_ROUND = 0.9  # axis ratio above which the kernels stay round
_FLATTEST = 1 / 3  # the least axis ratio of a kernel

_TINY = np.float32(1e-30)


def smooth_sn(
    mesh: Mesh,
    signal: Array,
    variance: Array,
    count: Array,
    correlation: NoiseVersusBinSize,
    known_scatter: float | None,
) -> tuple[Array, NoiseVersusBinSize]:
    """The S/N of each node, from the narrowest Gaussian in which the signal is significant.

    Before each wider kernel the map is clipped at that level of significance, so that a bright
    source spreads no more light over the sky around it than its own faint edge does. The map's
    real scatter is returned too.
    """
    grid = SmoothingGrid.over(mesh)
    sums = grid.deposit(signal, variance, count)
    # The noise of counts is known, and where they are sparse their scatter does not show it.
    if known_scatter:
        scatter = NoiseVersusBinSize(correlation.sizes, known_scatter * correlation.factors)
    else:
        scatter = measure_scatter(sums, correlation)
    own, error = in_blocks(lambda s, v: s / np.sqrt(v), signal, variance), np.float32(scatter(1))
    threshold = np.float32(_SMOOTHING_SN * np.clip(error, 1 / _MOST_QUIETNESS, 1) ** (-1 / 3))
    if error < _TINY or own.min() >= (_BRIGHT_FULL + _NARROW_DISCOUNT) * threshold * error:
        return own, scatter
    if (moments := _dominant_shape(mesh, grid, sums, float(error))) is not None:
        grid = SmoothingGrid.sheared(mesh, moments)
        sums = grid.deposit(signal, variance, count)
    clipped = in_blocks(lambda s, sn: s * _clipping(sn, threshold * error), signal, own)
    cell_signal, _, _ = sums
    cell_signal[:] = grid.deposit(clipped)[0]
    del clipped  # as large as the field
    wide = grid.collect(_smooth_cells(sums, scatter, threshold))
    blend = partial(_blend, error=error, threshold=threshold)
    return in_blocks(blend, own, wide), scatter


def _dominant_shape(mesh: Mesh, grid: SmoothingGrid, sums: Array, error: float) -> Array | None:
    """The second moments of a flattened source that has most of the bright area, if there is one.

    Round kernels would spread its light along its minor axis, and make its outline too round.
    """
    if mesh.dimensions != 2 or error < _SHAPE_SCATTER:
        return None
    signal, variance, count = blur(sums.copy())
    bright = grid.collect(signal > _SHAPE_CONTOUR * error * np.sqrt(variance * count))
    piece = mesh.pieces(bright.astype(np.intc) - 1)
    area = np.bincount(piece[bright], minlength=1)
    # Where most of the field is bright, the shape would be that of the field.
    if not max(_SHAPE_NODES, area.sum() / 2) <= area.max() <= len(mesh) / 2:
        return None
    inside = mesh.nodes[piece == area.argmax(), :2]
    (minor, major), axes = np.linalg.eigh(np.cov(inside.T.astype(float)))
    if minor >= _ROUND**2 * major:
        return None
    return np.asarray(axes * [max(minor, _FLATTEST**2 * major), major] @ axes.T)


def _smooth_cells(
    sums: Array,
    scatter: NoiseVersusBinSize,
    threshold: np.float32,
    side: int = 1,
    width2: float = 0,
) -> Array:
    """The S/N of each cell, from one kernel blended with all the wider ones.

    The cells are ``side`` wide, and were already smoothed by a Gaussian of variance ``width2``.
    """
    signal, variance, count = blur(sums)
    sn = in_blocks(lambda s, v, n: s / np.sqrt(v * n + _TINY), signal, variance, count)
    if max(sn.shape) <= 2:
        return sn
    width2 += side**2
    n_cells = (4 * np.pi * width2 / side**2) ** (sn.ndim / 2)  # as many as a Gaussian averages
    per_pixel = np.float32(scatter(n_cells * side**sn.ndim) / np.sqrt(n_cells))
    error = in_blocks(lambda n: per_pixel / np.sqrt(n + 1e-6), count)
    signal *= in_blocks(lambda sn, error: _clipping(sn, threshold * error), sn, error)
    wider = _smooth_cells(coarsen(sums), scatter, threshold, 2 * side, width2 + side**2 / 4)
    return in_blocks(partial(_blend, threshold=threshold), sn, enlarge(wider, sn.shape), error)


def _clipping(sn: Array, limit: Array | np.float32) -> Array:
    """The factor that brings each value within the limit."""
    return np.asarray(limit / np.maximum(abs(sn), limit))


def _blend(narrow: Array, wide: Array, error: Array | np.float32, threshold: np.float32) -> Array:
    """The narrow estimate where it is bright or shows real detail, and elsewhere the wide one."""
    detail, limit = narrow - wide, threshold * error
    with np.errstate(over="ignore"):
        level = np.maximum(wide, narrow - _NARROW_DISCOUNT * limit) / limit
        bright = (level - _BRIGHT_START) / (_BRIGHT_FULL - _BRIGHT_START)
        sigmas = (np.maximum(narrow, -_DEEPEST_GAP * error) - wide) / error
        contrast = np.maximum(sigmas, _GAP_BONUS - sigmas)
        sharp = (contrast - _SHARP_START) / (_SHARP_FULL - _SHARP_START)
    return np.asarray(wide + np.maximum(bright, sharp).clip(0, 1) * detail)
