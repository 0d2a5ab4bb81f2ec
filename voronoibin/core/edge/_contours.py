"""The nested contours of a smoothed map, and the light inside each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._utils._typing import Array
from .._kernels import contours
from ..mesh._mesh import Mesh
from ..model._model import bin_sums
from ._grid import in_blocks

_LEVELS_PER_OCTAVE = 6  # steps of 12% in brightness, or an eighth of a disc's scale length
_TOP_LEVEL = 255  # that of the map's peak; levels are stored in a byte
_BATCH = 4096  # contours whose profiles are held at once


@dataclass(frozen=True)
class Contours:
    """Connected sets of nodes at or above each of a series of levels.

    A contour's annulus (its "rim", in the kernel) is the part of it that is in no inner contour.
    Contours are numbered depth first, so those inside one follow it directly.
    """

    annulus: Array
    """For each node, the innermost contour that holds it."""
    parent: Array
    """For each contour, the next fainter one that encloses it, or -1."""
    size: Array
    """For each contour, the number of contours inside it, counting itself."""
    level: Array

    @classmethod
    def of(cls, mesh: Mesh, brightness: Array) -> "Contours":
        """The contours of a map. The lowest level takes in all that is too faint for the rest."""
        tiny = np.finfo(np.float32).tiny
        peak = max(brightness.max(), tiny)

        def level_of(values: Array) -> Array:
            octaves = np.log2(np.maximum(values.clip(0) / peak, tiny))
            return np.asarray(_TOP_LEVEL + 0.5 + _LEVELS_PER_OCTAVE * octaves).clip(0)

        level = in_blocks(level_of, brightness, dtype=np.uint8)
        return cls(*contours.nest(mesh.first, mesh.neighbour, level))

    def __len__(self) -> int:
        return len(self.parent)

    def sum_in_annuli(self, values: Array | None) -> Array:
        """Sum the values of the nodes in the annulus of each contour."""
        return bin_sums(self.annulus, values, len(self))

    def sum_inside(self, columns: Array) -> Array:
        """Sum rows, one for each annulus, over each contour and all inside it."""
        return contours.sum_inside(self.parent, columns)

    def max_inside(self, values: Array) -> Array:
        """The greatest value of each contour and of all inside it."""
        return contours.max_inside(self.parent, values)

    def count_children(self, chosen: Array) -> Array:
        """How many of the chosen contours lie directly inside each."""
        return np.bincount(self.parent[chosen] + 1, minlength=len(self) + 1)[1:]

    def fill(self, chosen: Array) -> Array:
        """For each node, which of the chosen contours holds it, or -1. None may hold another."""
        steps = np.zeros(len(self) + 1, np.intp)
        steps[chosen] = np.arange(len(chosen)) + 1
        steps[chosen + self.size[chosen]] -= np.arange(len(chosen)) + 1
        return (steps.cumsum() - 1).astype(np.intc)[self.annulus]

    def profiles(self, chosen: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
        """Sum rows, one for each annulus, from the outside of each chosen contour inwards.

        Yields a batch of the chosen, and its running sums with shape (columns, contours, levels).
        """
        for start in range(0, len(chosen), _BATCH):
            part = slice(start, start + _BATCH)
            batch = chosen[part].astype(np.intc)
            n_levels = _TOP_LEVEL + 1 - int(self.level[batch].min())
            shells = contours.profiles(batch, self.size, self.level, columns, n_levels)
            yield part, shells[:, :, shells.any(axis=(0, 1))].cumsum(axis=2)
