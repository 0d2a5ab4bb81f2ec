"""Cut the bins that run round others.

Where noise is shared over a long way, a compact bin gains little by growing, and all the light
round a nucleus may only just make one bin. Its centroid is then on light that it does not hold.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ...._utils._typing import Array
from ...edge._light import SmoothedMap
from ...mesh._mesh import Mesh
from ...model._model import SHORT, Model, bin_sums, in_chosen, members
from ...model._partition import empty_partition

_SMALLEST_RING = 8  # nodes; fewer cannot go round another
_NEAR = 1.3  # RMS radii; a neighbour that is further from a bin's centroid is not inside it
_WIDEST_GAP = np.pi / 3  # a bin that leaves no wider opening in a neighbour's view surrounds it
_FEW = 2  # a bin may surround this many, as it may a star, unless its centroid is on them
_MARGIN = 0.5  # nodes by which another bin must be nearer to a centroid, to hold it
_MOST_CUTS = 3  # times that a bin is halved
_KEPT = (1, 0.8, 0.64, 0.5, 0.4, 0.3, 0.2)  # the shares of a half that are tried, brightest kept
_NEARLY = 0.9  # of the target; a half sheds no more of its edge once it has this


def without_rings(
    model: Model, mesh: Mesh, light: SmoothedMap, labels: Array, target: float, floor: float
) -> Array:
    """Halve each ring. The halves shed their faint edge if that makes them good bins.

    Those that stay short are flagged later or, under a floor, get -1 here.
    """
    for _ in range(_MOST_CUTS):
        if labels.max() < 1 or not (rings := _rings(model, mesh, labels, target)):
            break
        halves = np.full(len(mesh), -1, np.intc)
        for number, (nodes, centre) in enumerate(rings):
            offsets = mesh.nodes[nodes, :2] - centre
            longest = np.linalg.eigh(np.cov(offsets.T))[1][:, -1]
            halves[nodes] = 2 * number + (offsets @ longest > 0)
        halves = mesh.pieces(halves)
        goals = [(floor, 1.0)] if floor else [(target, _NEARLY), (target, SHORT)]
        kept, pending = _good_parts(model, mesh, light, halves, goals)
        if not floor:  # a half that has no good part stays whole
            for nodes in pending:
                kept[nodes] = True
        labels = np.where(halves < 0, labels, np.where(kept, labels.max() + 1 + halves, -1))
        labels = mesh.pieces(labels)
    return labels


def _rings(model: Model, mesh: Mesh, labels: Array, target: float) -> list[tuple[Array, Array]]:
    """The nodes of each bin that runs round others, and the point through which to cut it."""
    bins = empty_partition(replace(model, covariance=None), mesh, target)  # only shapes matter
    bins.labels[:] = labels
    bins.tally()
    xy, size = mesh.nodes[:, :2].astype(float), bin_sums(labels, None, bins.n_bins)
    centre = np.column_stack([bin_sums(labels, each, len(size)) / size for each in xy.T])
    radius2 = bin_sums(labels, ((xy - centre[labels]) ** 2).sum(axis=1), len(size)) / size
    pairs = bins.adjacent()
    outer, inner = np.concatenate([pairs, pairs[:, ::-1]]).T
    near = ((centre[outer] - centre[inner]) ** 2).sum(axis=1) < _NEAR**2 * radius2[outer]
    near &= size[outer] >= _SMALLEST_RING
    if not near.any():
        return []
    nodes_of, rings = members(labels, len(size)), []
    for ring in np.unique(outer[near]):
        own, others = nodes_of[ring], inner[near & (outer == ring)]
        held = [i for i in others if _widest_gap(xy[own] - centre[i]) < _WIDEST_GAP]
        to_own, to_others = (
            np.linalg.norm(xy[nodes] - centre[ring], axis=1).min()
            for nodes in (own, np.concatenate([nodes_of[i] for i in others]))
        )
        if len(held) > _FEW:
            rings.append((own, centre[held].mean(axis=0)))
        elif to_others + _MARGIN < to_own:
            # Sharing out a bin or two costs little, and the halves then have the light they need.
            shared = [] if model.max_pixels else [nodes_of[i] for i in held]
            rings.append((np.concatenate([own, *shared]), centre[ring]))
    return rings


def _widest_gap(offsets: Array) -> float:
    """The widest angle in which there is no point."""
    angles = np.sort(np.arctan2(offsets[:, 1], offsets[:, 0]))
    return float(np.diff(angles, append=angles[0] + 2 * np.pi).max())


def _good_parts(
    model: Model, mesh: Mesh, light: SmoothedMap, pieces: Array, goals: list[tuple[float, float]]
) -> tuple[Array, list[Array]]:
    """The nodes in the largest bright part of each piece that reaches a share of an S/N.

    The goals are tried in turn. Also returns the nodes of each piece that meets none.
    """
    good, pending = np.zeros(len(mesh), bool), members(pieces, pieces.max() + 1)
    for goal, kept in product(goals, _KEPT):
        trial = np.full(len(mesh), -1, np.intc)
        for number, nodes in enumerate(pending):
            brightness = light.sn[nodes]
            trial[nodes[brightness >= np.quantile(brightness, 1 - kept)]] = number
        parts = mesh.pieces(trial)
        good |= in_chosen(~model.falls_short(mesh.spread(parts), *goal), parts)
        if not (pending := [nodes for nodes in pending if not good[nodes].any()]):
            break
    return good, pending
