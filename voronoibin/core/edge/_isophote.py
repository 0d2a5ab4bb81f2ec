"""The cut at a given S/N per pixel, which must not favour pixels that noise has raised."""

import numpy as np

from ..._options._spelling import option_name
from ..._utils._typing import Array
from ..._utils._warnings import warn
from ..mesh._mesh import Mesh
from ..model._model import Model
from ._grid import Grid
from ._patches import correlation_law
from ._scatter import measure_scatter

_SMOOTHING = 2.5  # the kernel's width is this over the S/N, which puts a 2-D edge at 9 sigma
_NARROWEST = 1.5  # pixels; the least width of the kernel
_WIDEST = 12.0  # pixels; its greatest width, unless the noise's correlation needs more
_BEAMS = 2.5  # the kernel is at least this many times as wide as the noise's correlation
_PLAINLY_ABOVE = 5.0  # sigmas; such a pixel is inside whatever its surroundings
_LEAST_MEASURED_AREA = 3.0  # a correlated area this many times the stated one is not chance
_HARMLESS_SCATTER = 0.2  # of the stated noise; in a map this quiet, noise hardly biases the cut


def inside_isophote(model: Model, mesh: Mesh, sn: float) -> Array:
    """Which pixels lie within the isophote along which the S/N per pixel is about ``sn``.

    A pixel is judged by a mean of its surroundings, less as much of its own value as cancels the
    noise that the two share. So the verdict is independent of the pixel's noise.
    """
    from scipy.ndimage import gaussian_filter

    grid, signal, noise = Grid.over(mesh), model.signal, model.noise
    dimensions, cell = len(grid.shape), mesh.spread(grid.cell)
    area, scatter = _correlated_area(model, mesh, grid)
    # As for a Gaussian correlation of that area, which holds one pixel even in white noise.
    beam2 = (area ** (2 / dimensions) - 1) / (2 * np.pi)
    width = max(float(np.clip(_SMOOTHING / sn, _NARROWEST, _WIDEST)), _BEAMS * np.sqrt(beam2))
    width = min(width, max(*grid.shape, _NARROWEST))
    shared = area / (2 * np.pi * (width**2 + beam2)) ** (dimensions / 2)

    def smoothed(values: Array) -> Array:
        image = np.bincount(cell, values, int(np.prod(grid.shape))).reshape(grid.shape)
        return np.asarray(gaussian_filter(image, width, mode="constant").ravel()[cell])

    weight = smoothed(np.ones_like(signal)) - shared
    surroundings = np.divide(
        smoothed(signal) - shared * signal, weight, out=signal.copy(), where=weight > 0.01 * shared
    )
    nearest = np.argsort(abs(surroundings / noise - sn), kind="stable")[: max(5, len(signal) // 50)]
    level = sn * np.median(noise[nearest])
    return np.asarray((surroundings >= level) | (signal > level + _PLAINLY_ABOVE * scatter * noise))


def _correlated_area(model: Model, mesh: Mesh, grid: Grid) -> tuple[float, float]:
    """The number of pixels that share their noise, and a pixel's scatter over its stated noise.

    Both come from the covariance, or from the map itself where that shows more.
    """
    stated = correlation_law(model, mesh)
    sn = mesh.total(model.signal / model.noise).clip(-1e12, 1e12)
    count = mesh.total(np.ones(len(model.signal)))
    measured = measure_scatter(grid.deposit(sn, count, count), stated)
    area = float(stated.factors[-1] / stated.factors[0]) ** 2
    if measured.factors[0] > 0:
        seen = float(measured(256) / measured(1)) ** 2
        if seen > _LEAST_MEASURED_AREA * area and measured(1) > _HARMLESS_SCATTER * stated(1):
            area = seen
            warn(
                "the noise of the map seems more correlated than covariance says, so "
                f"{option_name('isophote_sn')} may keep pixels that noise has raised; give the "
                "correlation as covariance"
            )
    return max(area, 1.0), max(float(measured(1)), float(stated(1)))
