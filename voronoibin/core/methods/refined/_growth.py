"""Grow the bins that are short, and find those that are diluted or misshapen."""

import numpy as np

from ...._utils._typing import Array
from ..._kernels.accrete import accrete, flood, seed_order
from ..._kernels.hull import intruders
from ..._kernels.partition import Partition
from ...edge._light import SmoothedMap
from ...mesh._mesh import Mesh
from ...model._model import SHORT, Model, in_chosen
from ...model._partition import empty_partition, smooth_constraints
from ._relaxation import relax_bins
from ._trading import hold_floor, trade

# A growing bin holds a source once its S/N passes the lower of two limits (benchmarks/edge.py).
_SIGNIFICANT_SN = 4.0  # the limit as an S/N
_SIGNIFICANT_RATIO = 0.5  # the limit as a share of the target

# A small field gets more steps of relaxation, since each bin shows and steps cost little. Judge by
# benchmarks/compare.py against benchmarks/scaling.py.
_STEPS = 10  # in a field of _STEPS_FIELD pixels
_STEPS_FIELD = 1e6  # pixels
_STEPS_POWER = 0.3  # the number of steps goes inversely as this power of the field's size
_FEWEST_STEPS = 5  # however large the field
_MOST_STEPS = 24  # however small the field

_FAINTEST = np.float32(1e-30)  # only positive pixels can be seeds, so the rest are raised to this

# These were set with benchmarks/edge.py.
_MAX_CONCAVITY = 0.06  # the share of its convex hull that a bin may leave unfilled
_MAX_DILUTION = 0.2  # the gain in S/N that a bin may have on losing its faintest pixels
_LEAST_HULL = 40  # nodes; a smaller bin is not tested, since one node would make it concave


def grow_bins(
    model: Model,
    mesh: Mesh,
    brightness: Array,
    target: float,
    floor: float,
    *,
    significance: float,
    seed_bits: int,
) -> Partition:
    """The bins that come near the target. Pixels that they cannot use are left free.

    Bins start at the highest ``brightness``, which is ordered to ``seed_bits`` binary places.
    """
    bins = empty_partition(model, mesh, target, floor)
    brightness = np.maximum(brightness, _FAINTEST)
    seeds = seed_order(brightness, seed_bits)
    significant = min(_SIGNIFICANT_SN, _SIGNIFICANT_RATIO * target)
    accrete(bins, seeds, brightness, significant)
    absorb_leftovers(bins, mesh)
    bins.tally(keep_shared=True)
    scaled_steps = _STEPS * (_STEPS_FIELD / len(mesh)) ** _STEPS_POWER
    steps = int(np.clip(scaled_steps, _FEWEST_STEPS, _MOST_STEPS))
    on_floor = floor >= target or bool(model.min_pixels or (floor and model.bands))
    with smooth_constraints(bins, model):
        relax_bins(bins, mesh, model, steps=steps, on_floor=on_floor, significance=significance)
    trade(bins)
    n_binned = bins.sums["n"].sum()
    hold_floor(bins, bins.floor)
    if bins.sums["n"].sum() < n_binned:
        # What a bin absorbed may have made it short, as under a steep covariance. Grow it again.
        accrete(bins, seeds, brightness, significant)
        bins.tally()
        bins.labels[in_chosen(bins.sums["ratio"] < bins.floor, bins.labels)] = -1
    bins.tally(keep_shared=True)
    return bins


def absorb_leftovers(bins: Partition, mesh: Mesh) -> None:
    """Give failed bins and unbinned patches to the good bins around them."""
    labels = bins.labels
    if (free := labels < 0).any():
        labels[free] = mesh.pieces(free.astype(np.intc) - 1)[free] + labels.max() + 1
    bins.tally()
    if (failed := bins.sums["ratio"] < SHORT).any():
        flood(bins, failed[labels].view(np.uint8))


def worst_defect(light: SmoothedMap, nodes: Array, labels: Array, brightest: float) -> Array:
    """The worse of each bin's two defects, in units of what is tolerated.

    ``labels`` are those of the ``nodes``, and run from 0 without gaps. No node counts as having
    more S/N than ``brightest``.
    """
    order = np.lexsort((-light.sn[nodes], labels))
    nodes, labels, size = nodes[order].astype(np.intc), labels[order], np.bincount(labels)
    gain = _dilution(light, nodes, labels, size, brightest) - 1
    return np.maximum(_concavity(light, nodes, labels, size) / _MAX_CONCAVITY, gain / _MAX_DILUTION)


def _dilution(
    light: SmoothedMap, nodes: Array, labels: Array, size: Array, brightest: float
) -> Array:
    """The factor by which each bin's smoothed S/N would rise without its faintest nodes.

    The nodes are sorted by bin, and brightest first in each.
    """
    end = size.cumsum()

    def running(values: Array) -> Array:
        total = np.cumsum(values, dtype=float)
        return np.maximum(total - np.append(0, total)[end - size][labels], values)

    variance = light.variance[nodes]
    own_sn = np.minimum(light.sn[nodes], np.float32(min(brightest, 1e30)))
    signal = np.maximum(own_sn * np.sqrt(variance), np.finfo(np.float32).tiny)
    count = running(np.ones(len(nodes)))
    sn = running(signal) / np.sqrt(running(variance)) / light.covariance_factor(count)
    return np.asarray(np.maximum.reduceat(sn, end - size) / sn[end - 1])


def _concavity(light: SmoothedMap, nodes: Array, labels: Array, size: Array) -> Array:
    """The share of each bin's convex hull that holds nodes of other bins, or of none."""
    mesh, foreign = light.mesh, np.zeros(len(size))
    large = size >= _LEAST_HULL
    if mesh.dimensions == 2 and large.any():
        everywhere = np.full(len(mesh), -1, np.intc)
        everywhere[nodes] = labels
        start = np.append(0, size[large].cumsum()).astype(np.intc)
        foreign[large] = intruders(
            mesh.nodes, mesh.first, mesh.neighbour, everywhere, nodes[large[labels]], start
        )
    return np.asarray(foreign / (foreign + size))
