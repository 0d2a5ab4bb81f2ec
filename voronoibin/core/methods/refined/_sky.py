"""Cut what lies outside the sources into bins of its own."""

import itertools

import numpy as np

from ...._utils._typing import Array
from ..._kernels import cells
from ...mesh._mesh import Mesh
from ...model._model import SHORT, Model, bin_sums, in_chosen
from ...model._partition import empty_partition
from ._relaxation import dissolve

_TILES = 25  # about; enough to see a gradient in the sky, and few enough to cost nothing
_LEAST_TILE = 9  # nodes in the smallest tile
_MOST_SPLITS = 3  # times that a tile is halved for having too high an S/N
_MOST_ACROSS = 2**24  # tiles along an axis, so that their numbers fit an integer


def tile_sky(model: Model, mesh: Mesh, sky: Array, target: float, largest_bin: int) -> Array:
    """Label the sky with squares, as large as the largest bin or more; other nodes get -1.

    A tile that chance or a pedestal lifts to the S/N of a good bin is cut smaller, so that it
    cannot be taken for one even by its S/N alone.
    """
    area = max(
        largest_bin, np.count_nonzero(sky) / _TILES, _LEAST_TILE, 2 * (model.min_pixels or 0)
    )
    side, most = area ** (1 / mesh.dimensions), model.max_pixels or np.inf
    extent = cells.extent(mesh.nodes) + 1
    across = np.rint(extent / side)  # a whole number, so that no sliver is left over
    if model.max_pixels:
        across = np.maximum(across, np.ceil(extent / int(most ** (1 / mesh.dimensions) + 1e-9)))
    per_unit = across.clip(1, _MOST_ACROSS) / extent
    labels = mesh.pieces(np.where(sky, _chequers(mesh.nodes, per_unit), np.int8(-1)))
    for turn in itertools.count():
        pixels = mesh.spread(labels)
        size = bin_sums(pixels, None, labels.max() + 1)
        split = size > most
        if turn < _MOST_SPLITS:
            divisible = size >= 2**mesh.dimensions * (model.min_pixels or 0)
            split |= divisible & ~model.falls_short(pixels, target, SHORT)
        if not split.any():
            break
        per_unit, nodes = 2 * per_unit, np.flatnonzero(in_chosen(split, labels))
        if (per_unit * extent).max() < 2**_MOST_SPLITS * _MOST_ACROSS:
            labels[nodes] = len(split) + 8 * labels[nodes] + _chequers(mesh.nodes[nodes], per_unit)
        else:  # too close together to be told apart by their places
            labels[nodes] = len(split) + np.arange(len(nodes))
        labels = mesh.pieces(labels)
    return labels


def without_slivers(model: Model, mesh: Mesh, labels: Array, sky: Array, target: float) -> Array:
    """Join the tiles that are under ``min_pixels`` to other tiles, or else to the source's bins."""
    bins, counts = empty_partition(model, mesh, target), mesh.counts()

    def joined(among: Array, keep_above: float) -> Array:
        bins.labels[:] = np.where(among, labels, -1)
        bins.tally()
        dissolve(bins, bins.sums["count"] < model.min_pixels, keep_above)
        # Slivers that no bin took make one together, if that is not too large.
        left = mesh.pieces((among & (bins.labels < 0)).astype(np.intc) - 1)
        fits = bin_sums(left, counts, left.max() + 2) <= (model.max_pixels or np.inf)
        rest = np.where(among & fits[left], left, len(fits) + labels)
        return mesh.pieces(np.where(bins.labels < 0, bins.n_bins + rest, bins.labels))

    labels = joined(sky, 0)
    return joined(np.ones(len(mesh), bool), SHORT)


def _chequers(nodes: Array, per_unit: Array) -> Array:
    """A colour from 0 to 7 for each node, which differs between any two squares that touch."""
    colour = np.zeros(len(nodes), np.int8)
    for axis, scale in enumerate(per_unit.astype(np.float32)):
        colour |= ((nodes[:, axis] * scale).astype(np.intc) & 1).astype(np.int8) << axis
    return colour
