"""Voronoi diagrams, plain or weighted, and the iterations that even them out."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .._warnings import warn
from ._kernels.tree import Tree
from ._mesh import UNIT_BALL
from ._model import Model

_LLOYD_LIMIT = 1000
_WEIGHTED_STEPS = 25


@dataclass(frozen=True)
class Diagram:
    """A point belongs to the generator with the least ``(distance / scale)**2 - radius**2``."""

    generators: Array
    scales: Array | None = None
    radii: Array | None = None

    def assign(self, tree: Tree, stretch: tuple[float, ...] | None) -> Array:
        """Label the points of a tree, which are stretched already."""
        return tree.assign(self.generators * (stretch or 1), self.scales, self.radii)

    def only(self, cells: Array) -> "Diagram":
        """The diagram of some of the cells."""
        scales, radii = (None if v is None else v[cells] for v in (self.scales, self.radii))
        return Diagram(self.generators[cells], scales, radii)


class Tessellator:
    """Makes diagrams of one field's pixels."""

    def __init__(self, model: Model, spacing: float, stretch: tuple[float, ...] | None):
        self.model, self.spacing, self.stretch = model, spacing, stretch
        self._tree = Tree(model.xy * (stretch or 1))
        self._columns = np.ascontiguousarray(model.xy.T)
        self.dimensions = max(int(np.count_nonzero(np.ptp(self._columns, axis=1))), 1)
        sn = np.maximum(model.signal / model.noise, 0)
        # (S/N)^2, on a scale where its powers are safe. No pixel is quite weightless, so that
        # every bin has a centroid.
        self.density = (sn / (sn.max() or 1)) ** 2 + 1e-30

    def label(self, diagram: Diagram) -> tuple[Array, Diagram]:
        """The labels, and the diagram without its empty cells."""
        labels = diagram.assign(self._tree, self.stretch).astype(np.intp)
        used = np.bincount(labels, minlength=len(diagram.generators)) > 0
        if used.all():
            return labels, diagram
        return (np.cumsum(used) - 1)[labels], diagram.only(used)

    def centres(self, labels: Array, weights: Array | None = None) -> Array:
        """The centroid of each bin.

        Each is nudged by a millionth of a pixel. On a grid many pixels would otherwise be just as
        near to two of them, and rounding would decide their bins.
        """
        moments = self._columns if weights is None else self._columns * weights
        sums = np.column_stack([np.bincount(labels, moment) for moment in moments])
        centres = sums / np.bincount(labels, weights)[:, None]
        return centres + 1e-6 * self.spacing * np.random.default_rng(0).uniform(
            -1, 1, centres.shape
        )

    def lloyd(self, generators: Array, max_iter: int | None) -> tuple[Array, Diagram]:
        """The modified Lloyd method (section 4.1), whose cells tend to hold equal density."""
        weights = self.density ** (1 + 2 / self.dimensions)
        labels, diagram = self.label(Diagram(generators))
        # In a large field some corner is always still creeping, so one pixel in 1000 may move.
        settled = 0 if max_iter is not None else max(len(labels) - 5000, 0) // 1000
        for _ in range(_LLOYD_LIMIT if max_iter is None else max_iter):
            before = labels
            labels, diagram = self.label(Diagram(self.centres(labels, weights)))
            if np.count_nonzero(labels != before) <= settled:
                return labels, diagram
        if max_iter is None:
            warn(f"Lloyd's iteration had not settled after {_LLOYD_LIMIT} steps; raise max_iter")
        return labels, diagram

    def weighted(
        self, labels: Array, target: float, kind: str, max_iter: int | None
    ) -> tuple[Array, Diagram]:
        """Iterate a "wvt" or a "power" diagram, and return its most uniform step.

        Single pixels keep changing sides for ever, so there is no convergence to wait for.
        """
        ball = UNIT_BALL[self.dimensions]
        steps = _WEIGHTED_STEPS if max_iter is None else max_iter
        ratio, least = self.model.sn(labels) / target, np.inf
        for _ in range(max(steps, 1)):
            area, ratio = np.bincount(labels), ratio.clip(0.3, None)
            scales = radii = None
            if kind == "wvt":
                scales = (area / (ratio * target)) ** (1 / self.dimensions)
            else:
                radii = self.spacing * (area / ratio**2 / ball) ** (1 / self.dimensions)
            labels, diagram = self.label(Diagram(self.centres(labels), scales, radii))
            ratio = self.model.sn(labels) / target
            miss = np.sum((ratio - 1)[(np.bincount(labels) > 1) | (ratio < 1)] ** 2)
            if miss < least:
                best, least = (labels, diagram), miss
        return best
