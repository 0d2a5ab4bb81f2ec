"""A regular grid of cells laid over a mesh, on which maps can be smoothed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._utils._typing import Array
from .._kernels import cells
from ..mesh._mesh import Mesh

_BLOCK = 2**15  # elements; a few such arrays fit in the processor's cache
_MOST_CELLS_PER_NODE = 16  # bounds the memory of a grid over sparse points
_WIDEST_GAP = 32  # spacings; empty space beyond this is closed up if the grid would be vast


@dataclass(frozen=True)
class SmoothingGrid:
    """Cells about one spacing wide. A cell may hold no node, or several."""

    cell: Array
    """Each node's place in the flattened grid."""
    shape: tuple[int, ...]
    places: Array | None = None
    """For a sheared grid, whose cells do not line up with the nodes: where those lie in it."""

    @classmethod
    def over(cls, mesh: Mesh) -> "SmoothingGrid":
        """The grid that covers a mesh."""
        nodes, side = mesh.nodes, 1.0
        most_cells = min(_MOST_CELLS_PER_NODE * len(mesh), 2**31)
        extent = cells.extent(nodes)[: mesh.dimensions]
        if np.prod(extent + 1) > most_cells:
            nodes = nodes.copy()
            for axis in range(mesh.dimensions):
                places, index = np.unique(nodes[:, axis], return_inverse=True)
                gaps = np.diff(places, prepend=places[0])
                nodes[:, axis] = np.cumsum(np.minimum(gaps, _WIDEST_GAP))[index]
            extent = cells.extent(nodes)[: mesh.dimensions]
            while np.prod(extent / side + 1) > most_cells:
                side *= 2
        shape = (extent / side).astype(np.intc) + 1
        return cls(cells.cells(nodes, 1 / side, shape), tuple(shape[::-1].tolist()))

    @classmethod
    def sheared(cls, mesh: Mesh, moments: Array) -> "SmoothingGrid":
        """The grid over a plane in which an ellipse with these second moments is a circle."""
        # Triangular, so that rows stay rows, and scaled so that areas stay as they are.
        (a, b), (_, c) = (
            np.linalg.cholesky(np.linalg.inv(moments)).T * np.linalg.det(moments) ** 0.25
        )
        places = np.zeros_like(mesh.nodes)
        x, y = mesh.nodes[:, 0], mesh.nodes[:, 1]
        places[:, 0], places[:, 1] = float(a) * x + float(b) * y, float(c) * y
        for values in places.T[:2]:
            values += np.float32(0.5) - values.min()
        shape = cells.extent(places)[:2].astype(np.intc) + 1
        if np.prod(shape, dtype=float) > min(_MOST_CELLS_PER_NODE * len(mesh), 2**31):
            return cls.over(mesh)
        return cls(cells.cells(places, 1, shape), tuple(shape[::-1].tolist()), places)

    def deposit(self, *maps: Array) -> Array:
        """Sum each map over the nodes of each cell, giving a stack of float32 images."""
        images = np.zeros((len(maps), *self.shape), np.float32)
        for values, image in zip(maps, images, strict=True):
            cells.deposit(self.cell, np.ascontiguousarray(values, np.float32), image.ravel())
        return images

    def collect(self, image: Array) -> Array:
        """Give each node the value of its cell."""
        if self.places is not None:
            return cells.interpolate(np.ascontiguousarray(image, np.float32), self.places)
        return image.ravel().take(self.cell)


def coarsen(images: Array) -> Array:
    """Sum a stack of images in cells twice as wide."""
    for axis in range(1, images.ndim):
        images = images.swapaxes(0, axis)
        pairs = images[::2].copy(order="K")
        pairs[: len(images) // 2] += images[1::2]
        images = pairs.swapaxes(0, axis)
    return np.ascontiguousarray(images)


def blur(images: Array) -> Array:
    """Smooth a contiguous stack of images, in place, by a binomial kernel of width one cell."""
    for axis in range(1, images.ndim):
        stride = int(np.prod(images.shape[axis + 1 :]))
        cells.blur_lines(images.reshape(-1), images.shape[axis], stride)
    return images


def in_blocks(function: Callable[..., Array], *arrays: Array, dtype: type = np.float32) -> Array:
    """Apply an element-wise function to arrays of one shape, a block at a time.

    For a large field, the temporary arrays of a whole formula would cost more than its arithmetic.
    """
    flat = [values.ravel() for values in arrays]
    result: Array = np.empty(arrays[0].size, dtype)
    for start in range(0, len(result), _BLOCK):
        block = slice(start, start + _BLOCK)
        result[block] = function(*(values[block] for values in flat))
    return result.reshape(arrays[0].shape)


def enlarge(image: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate an image linearly onto the finer cells from which it was coarsened."""
    for axis, length in enumerate(shape):
        index = np.arange(length)
        beside = (index // 2 + np.where(index % 2, 1, -1)).clip(0, image.shape[axis] - 1)
        image = in_blocks(
            lambda own, other: 0.75 * own + 0.25 * other,
            image.take(index // 2, axis),
            image.take(beside, axis),
        )
    return image
