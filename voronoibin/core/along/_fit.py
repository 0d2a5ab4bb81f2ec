"""Fit similar ellipses, with any radial profile, to a map. The method is our own."""

from typing import NamedTuple

import numpy as np

from ..._options import keyword
from ..._utils import Array
from ..mesh import Plane

_CELLS = 64  # across the part of the map that is fitted; pixels are averaged in them
_KNOTS = 10  # of the profile
_SOFTENING = 3.0  # sigmas; brighter light is fitted by its logarithm, so that no peak rules
_RANGE = 100.0  # of brightness, at most, that is fitted so
_BLUR = 4.0  # cells; after this, and a cap on its peak, a star is fainter than a galaxy
_OUTSKIRTS = 0.15  # of the softened peak, at which the galaxy is taken to end
_MARGIN = 1.5  # times that size is fitted
_MISFIT = 0.1  # in the softened light; cells that miss by much more, as a star's do, count little


class _Cells(NamedTuple):
    """Maps of the mean place and the softened light; NaN without data."""

    x: Array
    y: Array
    light: Array


def fit_ellipse(
    signal: Array, positions: Array, plane: Plane
) -> tuple[tuple[float, float], float, float]:
    """The centre in pixels, the position angle and the ellipticity."""
    from scipy.optimize import least_squares

    known = np.isfinite(signal.ravel() + positions[:, 0] + positions[:, 1])
    (x, y), values = (positions[known, axis] for axis in (0, 1)), signal.ravel()[known]
    if len(values) < 3 * _KNOTS or not np.ptp(values) > 0:
        raise ValueError(f"this map has no galaxy to fit an ellipse to; give {keyword('ellipse')}")
    start, reach = _main_source(cells := _in_cells(x, y, values))
    near = (abs(x - start[0]) < _MARGIN * reach) & (abs(y - start[1]) < _MARGIN * reach)
    if 3 * _KNOTS < near.sum() < len(near):
        cells = _in_cells(x[near], y[near], values[near])
    x, y, light = (values[np.isfinite(cells.light)] for values in cells)
    scale = reach * plane.pixel_size
    west, north = plane.matrix @ [x - start[0], y - start[1]] / scale
    knots = np.linspace(0, 1.2 * np.sqrt(np.hypot(west, north).max()), _KNOTS)

    def misfit(terms: Array) -> Array:
        # The flattening is a vector, of length -ln(b/a), so a round galaxy is no special case.
        dx, dy, size = west - terms[0], north - terms[1], np.hypot(*terms[2:4]).clip(1e-9, 4)
        stretch = (terms[2] * (dy**2 - dx**2) - 2 * terms[3] * dx * dy) / size
        square = np.cosh(size) * (dx**2 + dy**2) - np.sinh(size) * stretch
        return np.asarray(np.interp(abs(square) ** 0.25, knots, terms[4:]) - light)

    ring = np.rint(np.hypot(west, north) ** 0.5 / knots[1])
    profile = [np.median(light[abs(ring - n) <= abs(ring - n).min()]) for n in range(_KNOTS)]
    terms = np.r_[0, 0, 0.01, 0.01, profile]
    for miss in 5 * _MISFIT, _MISFIT:
        terms = least_squares(misfit, terms, loss="cauchy", f_scale=miss, ftol=1e-5, max_nfev=40).x
    centre = start + np.linalg.solve(plane.matrix, terms[:2] * scale)
    angle = np.degrees(np.arctan2(terms[3], terms[2])) / 2 % 180
    return tuple(centre), float(angle), float(1 - np.exp(-min(np.hypot(*terms[2:4]), 4)))


def _in_cells(x: Array, y: Array, values: Array) -> _Cells:
    width, height = np.ptp(x), np.ptp(y)
    side = max(max(width, height) / (_CELLS - 1), np.sqrt(width * height / len(x)))
    row, column = (((v - v.min()) / side + 0.5).astype(np.intp) for v in (y, x))
    shape = row.max() + 1, column.max() + 1
    cell, size = row * shape[1] + column, int(np.prod(shape))
    counts = np.bincount(cell, minlength=size)
    x, y, light = (
        (np.bincount(cell, v, size) / np.where(counts, counts, np.nan)).reshape(shape)
        for v in (x, y, values)
    )
    light -= np.nanpercentile(light, 10)
    bends = abs(np.diff(light, 2)[np.isfinite(np.diff(light, 2))])
    noise = np.median(bends) / (0.6745 * np.sqrt(6)) if bends.size else 0
    softening = max(_SOFTENING * noise, np.nanpercentile(light, 99) / _RANGE) or np.nanmax(light)
    return _Cells(x, y, np.arcsinh(light / softening))


def _main_source(cells: _Cells) -> tuple[Array, float]:
    """The place and the rough radius, in pixels, of the source that is both large and bright."""
    from scipy import ndimage

    known = np.isfinite(cells.light)
    capped = np.nan_to_num(cells.light).clip(None, max(np.nanpercentile(cells.light, 95), 2))
    total, share = (
        ndimage.gaussian_filter(v, _BLUR, mode="constant") for v in (capped, 1.0 * known)
    )
    smooth = np.where(known, total / share.clip(0.5), 0)
    peak = np.unravel_index(smooth.argmax(), smooth.shape)
    floor = np.percentile(smooth[known], 25)
    patches = ndimage.label(~known | (smooth >= floor + _OUTSKIRTS * (smooth[peak] - floor)))[0]
    start, body = np.array([cells.x[peak], cells.y[peak]]), known & (patches == patches[peak])
    return start, float(np.hypot(cells.x - start[0], cells.y - start[1])[body].max()) or 1.0
