"""Cut what lies outside the sources into bins of its own."""

import numpy as np

from .._typing import Array
from ._growth import absorb_leftovers
from ._kernels.accrete import accrete
from ._kernels.partition import Partition
from ._mesh import Mesh
from ._model import SHORT, Model
from ._relaxation import relax_bins

_MOST_TILES = 30  # about; enough to see a gradient in the sky, and few enough to cost nothing
_LEAST_TILE = 9  # nodes
_MOST_SPLITS = 3


def tile_sky(model: Model, mesh: Mesh, target: float, largest_bin: int) -> Array:
    """Label the nodes with compact tiles, none smaller than the largest bin if it can be helped.

    A tile that chance or a pedestal lifts to the S/N of a good bin is cut smaller, so that it
    cannot be taken for one even by its S/N alone.
    """
    size = max(largest_bin, len(mesh) / _MOST_TILES, _LEAST_TILE)
    labels = _tile(mesh.of_nodes(), size)
    for _ in range(_MOST_SPLITS):
        lifted = (model.sn(mesh.spread(labels)) >= SHORT * target)[labels]
        if not lifted.any():
            break
        size = max(min(size, np.bincount(labels[lifted]).max()) / 3, 1)
        tiles = _tile(mesh.of_nodes().subset(lifted, labels), size)
        labels[lifted] = labels.max() + 1 + tiles
        labels = mesh.pieces(labels)
    return labels


def _tile(mesh: Mesh, size: float) -> Array:
    ones, target = np.ones(len(mesh)), np.sqrt(size)
    bins = Partition(mesh.nodes, mesh.dimensions, mesh.first, mesh.neighbour, ones, ones, target)
    accrete(bins, np.arange(len(mesh), dtype=np.intc), ones.astype(np.float32), 0)
    absorb_leftovers(bins, mesh)
    relax_bins(bins, mesh, None, steps=3)
    return mesh.pieces(bins.labels + 1)
