"""Bin each source in several ways, and keep the best.

With few bins, much depends on where the first ones happen to fall. And the edge is chosen by a
forecast of the outermost bins, which only binning can confirm.
"""

import numpy as np

from ...._utils._typing import Array
from ...edge._light import SmoothedMap
from ...edge._sources import Sources
from ...mesh._mesh import Mesh
from ...model._model import Model, bin_sums, in_chosen
from ._growth import grow_bins, worst_defect
from ._trading import cost

_SEED_BITS = (10, 6, 4, 3, 2, 1)  # how finely each trial orders its seeds
_START_NODES = 55_000  # every source gets as many starts as fit in this many nodes
_RETRY_NODES = 250_000  # sources with defective bins are retried, up to this many nodes in all
_MOST_RETRIES = 8  # for one source
_LEVELS_PER_RETRY = 0.7  # contour levels by which each retry draws the edge in

# The trial with the lowest score wins. A defect that is just tolerated scores 1, and these are
# added to it (benchmarks/edge.py).
_PER_LOST_LIGHT = 5.0  # times the share of the source's light that is left out
_PER_LEVEL = 0.03  # for each level by which the edge is drawn in
_TIE_BREAK = 1e-4  # times the bins' cost; if the target is the floor, also favours more bins


def bin_sources(
    model: Model,
    mesh: Mesh,
    light: SmoothedMap | None,
    sources: Sources,
    target: float,
    floor: float,
) -> Array:
    """Label the nodes of the sources; -1 for sky, and for nodes that no bin can use."""
    island = sources.island
    size = bin_sums(island, None, island.max() + 1)
    labels = np.full(len(mesh), -1, np.intc)
    if not len(size):
        return labels
    quick = model.sn_func is None and mesh.dimensions == 2
    starts = int(np.clip(_START_NODES // size.sum(), 1, len(_SEED_BITS))) if quick else 1
    has_edge = light is not None and size.sum() < len(mesh)
    retries = _MOST_RETRIES if quick and has_edge and size.min() <= _RETRY_NODES else 0
    if starts + retries == 1:
        return _Trial(model, mesh, light, island >= 0, target, floor, _SEED_BITS[0]).labels()

    assert light is not None
    nodes = np.flatnonzero(island >= 0)
    flux = np.maximum(light.sn[nodes] * np.sqrt(light.variance[nodes]), 1e-30)
    whole_flux = np.bincount(island[nodes], flux)
    share = np.zeros(len(mesh), np.float32)
    share[nodes] = flux / whole_flux[island[nodes]]
    best, defective = np.full(len(size), np.inf), np.ones(len(size), bool)
    budget, n_labels = _RETRY_NODES, 0
    for turn in range(starts + retries):
        pending, levels = np.ones(len(size), bool), 0
        if turn >= starts:
            pending = _affordable(defective, size, budget)
            budget -= size[pending].sum()
            levels = int((turn - starts + 1) * _LEVELS_PER_RETRY)
        use = in_chosen(pending, island) & (sources.height >= levels)
        if not use.any():
            break
        trial = _Trial(model, mesh, light, use, target, floor, _SEED_BITS[turn % len(_SEED_BITS)])
        defect, score = trial.judge(island, len(size), share, check_defects=has_edge)
        score += _PER_LEVEL * levels
        better = score < best
        best[better], defective[better] = score[better], defect[better] > 1
        new = trial.labels()[nodes]
        replaced = better[island[nodes]]
        labels[nodes[replaced]] = np.where(new < 0, -1, new + n_labels)[replaced]
        n_labels += trial.bins.n_bins
        del trial  # it may hold a large matrix, and the next will make its own
    return mesh.pieces(labels)


def _affordable(wanted: Array, size: Array, budget: int) -> Array:
    """As many of the wanted sources as fit in the budget, smallest first."""
    order = np.argsort(size, kind="stable")
    fits = np.empty(len(size), bool)
    fits[order] = np.cumsum((size * wanted)[order]) <= budget
    return np.asarray(wanted & fits)


class _Trial:
    """One binning of some of the nodes."""

    def __init__(
        self,
        model: Model,
        mesh: Mesh,
        light: SmoothedMap | None,
        use: Array,
        target: float,
        floor: float,
        seed_bits: int,
    ):
        self._light, self._use, self._on_floor = light, use, floor >= target
        # A bin that min_pixels makes larger than it need be is not diluted by its fainter side.
        self._brightest = target / np.sqrt(model.min_pixels) if model.min_pixels else np.inf
        if light is None:
            own_sn = mesh.total(model.signal) / np.sqrt(mesh.total(model.noise**2))
            brightness, significance = own_sn.clip(0, 1e30).astype(np.float32), np.inf
        else:
            brightness = light.sn[use]
            scatter = float(light.measured_scatter(1) / light.covariance_factor(1))
            significance = target / scatter if scatter else np.inf
        if not use.all():
            pixels = mesh.spread(use)
            model, mesh = model.subset(pixels), mesh.subset(pixels)
        self.bins = grow_bins(
            model, mesh, brightness, target, floor, significance=significance, seed_bits=seed_bits
        )

    def labels(self) -> Array:
        """The labels of all the field's nodes."""
        labels = np.full(len(self._use), -1, np.intc)
        labels[self._use] = self.bins.labels
        return labels

    def judge(
        self, island: Array, n_islands: int, share: Array, *, check_defects: bool
    ) -> tuple[Array, Array]:
        """Each source's worst defect, and its score, which is infinite if it got no bin."""
        assert self._light is not None
        bins, used = self.bins, np.flatnonzero(self._use)
        nodes, labels = used[bins.labels >= 0], bins.labels[bins.labels >= 0]
        owner = island[used[bins.sums["anchor"]]]
        defect = np.ones(n_islands)
        if check_defects and len(nodes):
            np.maximum.at(defect, owner, worst_defect(self._light, nodes, labels, self._brightest))
        count = np.bincount(owner, minlength=n_islands)
        lost = 1 - np.bincount(island[nodes], share[nodes], n_islands)
        tie = cost(bins, owner, n_islands) - (count if self._on_floor else 0)
        score = defect + _PER_LOST_LIGHT * lost + _TIE_BREAK * tie
        return defect, np.where(count > 0, score, np.inf)
