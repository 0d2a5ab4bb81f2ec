"""Cut what lies outside the sources into bins of its own."""

import numpy as np

from ...._utils import Array
from ..._kernels import cells
from ..._mesh import Mesh
from ..._model import SHORT, Model

_TILES = 25  # about; enough to see a gradient in the sky, and few enough to cost nothing
_LEAST_TILE = 9  # nodes
_MOST_SPLITS = 3
_MOST_ACROSS = 2**24  # tiles along an axis, so that their numbers fit an integer


def tile_sky(model: Model, mesh: Mesh, sky: Array, target: float, largest_bin: int) -> Array:
    """Label the sky with squares, as large as the largest bin or more; other nodes get -1.

    A tile that chance or a pedestal lifts to the S/N of a good bin is cut smaller, so that it
    cannot be taken for one even by its S/N alone.
    """
    side = max(largest_bin, np.count_nonzero(sky) / _TILES, _LEAST_TILE) ** (1 / mesh.dimensions)
    extent = cells.extent(mesh.nodes) + 1
    per_unit = (
        np.rint(extent / side).clip(1, _MOST_ACROSS) / extent
    )  # so that no sliver is left over
    labels = mesh.pieces(np.where(sky, _chequers(mesh.nodes, per_unit), np.int8(-1)))
    for _ in range(_MOST_SPLITS):
        lifted = model.sn(mesh.spread(labels)) >= SHORT * target
        if not lifted.any():
            break
        per_unit, nodes = 2 * per_unit, np.flatnonzero(np.append(lifted, False)[labels])
        labels[nodes] = len(lifted) + 8 * labels[nodes] + _chequers(mesh.nodes[nodes], per_unit)
        labels = mesh.pieces(labels)
    return labels


def _chequers(nodes: Array, per_unit: Array) -> Array:
    """A colour from 0 to 7 for each node, which differs between any two squares that touch."""
    colour = np.zeros(len(nodes), np.int8)
    for axis, scale in enumerate(per_unit.astype(np.float32)):
        colour |= ((nodes[:, axis] * scale).astype(np.intc) & 1).astype(np.int8) << axis
    return colour
