"""A map of S/N that is smoothed only as much as its noise demands."""

from functools import partial

import numpy as np

from ..._utils import Array
from ..mesh import Mesh
from ._grid import Grid, blur, coarsen, enlarge, in_blocks
from ._scatter import SizeLaw, measure_scatter

# A kernel is wide enough where the signal is this many times its error. More would round the
# outlines of flattened galaxies, and less would leave them ragged (benchmarks/edge.py).
_SURE = 7.0
# A map quieter than its stated noise has kernels far smaller than its bins, and can afford wider
# ones: the threshold rises as the cube root of its quietness, up to this factor.
_MOST_QUIETNESS = 10.0
# A narrow kernel takes over from the wider ones as these two things rise through these ranges:
_BRIGHT = (0.6, 1.0)  # the wider estimate, as a fraction of what is sure
_SHARP = (3.5, 6.0)  # the difference between the two estimates, over the error
_GAP_BONUS = 1.0  # added to that for a dark gap, which light leaks into from all sides
# A gap counts as no deeper than this many sigmas under zero. If contours could go around the
# troughs of blank noise, what is left inside them would add up to a false detection.
_DEEPEST_GAP = 1.5
_OWN_HANDICAP = 0.3  # the narrow estimate counts towards _BRIGHT too, but less this, being noisy
# The kernels take the shape of a source that rules a noisy map, as seen inside this contour:
_SHAPE_CONTOUR = 5.0  # times the scatter of one pixel
_SHAPE_NODES = 20  # the fewest that show a shape
_SHAPE_SCATTER = 0.3  # of the stated noise; in a quieter map, kernels are too narrow to matter
_ROUND, _FLATTEST = 0.9, 1 / 3  # axis ratios
_TINY = np.float32(1e-30)


def smooth_sn(
    mesh: Mesh,
    signal: Array,
    variance: Array,
    count: Array,
    correlation: SizeLaw,
    known_scatter: float | None,
) -> tuple[Array, SizeLaw]:
    """The S/N of each node, from the narrowest Gaussian in which the signal is sure.

    Before each wider kernel the map is clipped at the level that was sure, so that a bright
    source lends no more light to the sky around it than its own faint edge does. The map's real
    scatter is returned too.
    """
    grid = Grid.over(mesh)
    sums = grid.deposit(signal, variance, count)
    # The noise of counts is known, and where they are sparse their scatter does not show it.
    if known_scatter:
        scatter = SizeLaw(correlation.sizes, known_scatter * correlation.factors)
    else:
        scatter = measure_scatter(sums, correlation)
    own, error = in_blocks(lambda s, v: s / np.sqrt(v), signal, variance), np.float32(scatter(1))
    sure = np.float32(_SURE * np.clip(error, 1 / _MOST_QUIETNESS, 1) ** (-1 / 3))
    if error < _TINY or own.min() >= (_BRIGHT[1] + _OWN_HANDICAP) * sure * error:
        return own, scatter
    if (moments := _ruling_shape(mesh, grid, sums, float(error))) is not None:
        grid = Grid.sheared(mesh, moments)
        sums = grid.deposit(signal, variance, count)
    sums[0] = grid.deposit(in_blocks(lambda s, sn: s * _clipping(sn, sure * error), signal, own))[0]
    wide = grid.collect(_smooth_cells(sums, scatter, sure))
    return in_blocks(lambda narrow, wide: _blend(narrow, wide, error, sure), own, wide), scatter


def _ruling_shape(mesh: Mesh, grid: Grid, sums: Array, error: float) -> Array | None:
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
    sums: Array, scatter: SizeLaw, sure: np.float32, side: int = 1, width2: float = 0
) -> Array:
    """One octave. The cells are ``side`` wide, and were smoothed by a variance of ``width2``."""
    signal, variance, count = blur(sums)
    sn = in_blocks(lambda s, v, n: s / np.sqrt(v * n + _TINY), signal, variance, count)
    if max(sn.shape) <= 2:
        return sn
    width2 += side**2
    n_cells = (4 * np.pi * width2 / side**2) ** (sn.ndim / 2)  # as many as a Gaussian averages
    per_pixel = np.float32(scatter(n_cells * side**sn.ndim) / np.sqrt(n_cells))
    error = in_blocks(lambda n: per_pixel / np.sqrt(n + 1e-6), count)
    signal *= in_blocks(lambda sn, error: _clipping(sn, sure * error), sn, error)
    wider = _smooth_cells(coarsen(sums), scatter, sure, 2 * side, width2 + side**2 / 4)
    return in_blocks(partial(_blend, sure=sure), sn, enlarge(wider, sn.shape), error)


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
        sigmas = (np.maximum(narrow, -_DEEPEST_GAP * error) - wide) / error
        sharp = (np.maximum(sigmas, _GAP_BONUS - sigmas) - _SHARP[0]) / (_SHARP[1] - _SHARP[0])
    return np.asarray(wide + np.maximum(bright, sharp).clip(0, 1) * detail)
