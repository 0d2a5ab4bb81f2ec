"""Bins of any geometry as an image, with their edges."""

import numpy as np

from .._utils._typing import Array
from ..core.binning._binning import Binning
from ..core.mesh._mesh import find_lattice, lattice_mesh
from ..core.mesh._scattered import local_spacing
from ..core.model._selection import among

_RASTER = 1000  # samples across a field of points that are not on a grid
_MOST_CELLS_PER_POINT = 30  # a sparser grid is drawn as scattered points


def raster_of(binning: Binning) -> tuple[Array, Array, Array]:
    """An image of indices into the flattened pixels (-1 for none), and its x and y edges."""
    if binning.geometry.is_image:
        index = np.atleast_2d(np.arange(binning.labels.size).reshape(binning.labels.shape))
        return index, np.arange(index.shape[1] + 1) - 0.5, np.arange(len(index) + 1) - 0.5
    placed = np.flatnonzero(
        among(
            binning.positions,
            np.isfinite(binning.positions).all(axis=1) & np.isfinite(binning.signal),
        )
    )
    xy = np.pad(binning.positions[placed], ((0, 0), (0, 2 - binning.geometry.dimensions)))
    index, x, y = _on_grid(xy) or _sampled(xy, binning.spacing)
    return np.append(placed, -1)[index], x, y


def _on_grid(xy: Array) -> tuple[Array, Array, Array] | None:
    lattice = find_lattice(xy)
    if (
        lattice is None
        or len(lattice.shape) != 2
        or np.prod(lattice.shape, dtype=float) > _MOST_CELLS_PER_POINT * len(xy)
    ):
        return None
    if lattice_mesh(lattice) is None:
        return None
    index = np.full(lattice.shape, -1)
    index.flat[lattice.key] = np.arange(len(xy))
    x, y = (
        low + step * (np.arange(n) - 0.5)
        for low, step, n in zip(
            xy.min(axis=0), lattice.step[::-1], lattice.shape[::-1], strict=True
        )
    )
    return index[:-1, :-1], x, y


def _sampled(xy: Array, spacing: float) -> tuple[Array, Array, Array]:
    from scipy.spatial import KDTree

    low, high = xy.min(axis=0) - spacing, xy.max(axis=0) + spacing
    step = (high - low).max() / _RASTER
    x, y = (
        a + step * np.arange(np.ceil((b - a) / step) + 1) for a, b in zip(low, high, strict=True)
    )
    tree = KDTree(xy)
    centres = np.stack(np.meshgrid(x[1:], y[1:]), axis=-1) - step / 2
    distance, index = tree.query(centres, distance_upper_bound=10 * spacing)
    reach = np.full(len(xy), spacing) if len(xy) < 10 else np.maximum(local_spacing(xy), spacing)
    # Scattered points leave wider holes by chance than a regular pattern does.
    reach *= (
        0.8 if np.median(tree.query(xy[:: len(xy) // 1000 + 1], [2])[0]) > 0.6 * spacing else 1.5
    )
    return np.where(distance < np.append(reach, 0)[index], index, -1), x, y


def edge_segments(labels: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The x and the y of the ends of each straight edge between bins, with shape ``(n, 2)``."""
    labels = np.pad(labels, 1, constant_values=-1)
    level, across = _runs(labels[1:] != labels[:-1])
    upright, along = _runs((labels[:, 1:] != labels[:, :-1]).T)
    return np.vstack([x[across], x[upright]]), np.vstack([y[level], y[along]])


def _runs(differs: Array) -> tuple[Array, Array]:
    """The ends of each run of True along the rows, as indices of the edges across and along."""
    row, column = np.nonzero(differs[:, 1:] != differs[:, :-1])
    return row.reshape(-1, 2), column.reshape(-1, 2)


def broken_line(ends: Array) -> Array:
    """One coordinate of some segments, as that of a single line with NaN between them."""
    return np.column_stack([ends, np.full(len(ends), np.nan)]).ravel()


def stretched(values: Array) -> Array:
    """A map on a scale from 0 to 1 that shows both its faint and its bright parts."""
    low, middle, high = np.percentile(values[np.isfinite(values)], [1, 60, 99.9])
    scaled = np.arcsinh((values.clip(low, high) - low) / (2 * (middle - low) or high - low or 1))
    return np.asarray(scaled / (np.nanmax(scaled) or 1))


def fineness(binning: Binning) -> float:
    """A factor on line widths and marker sizes, which must shrink as bins grow many."""
    return float(np.clip(20 / np.sqrt(binning.n_bins), 0.15, 1))
