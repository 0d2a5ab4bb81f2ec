"""One attempt at binning a source: accrete, relax to a power diagram, and trade edge pixels."""

import numpy as np

from ...._utils import Array
from ..._kernels.accrete import accrete, flood, seed_order
from ..._kernels.partition import Partition
from ...mesh import Mesh
from ...model import SHORT, Model, empty_partition, in_chosen, without_cliffs
from ._relaxation import relax_bins
from ._trading import hold_floor, trade

# Judge these by benchmarks/edge.py. A growing bin holds a source once its S/N is over the first,
# or over the second times the target if that is less.
_SIGNIFICANT_SN, _SIGNIFICANT_RATIO = 4.0, 0.5

# Relaxation takes this many steps in a field of this many pixels. In a small field each bin shows
# and more steps cost little, so their number goes inversely as this power of the size, within this
# range. Judge by benchmarks/compare.py against benchmarks/scaling.py.
_STEPS, _STEPS_FIELD, _STEPS_POWER, _STEPS_RANGE = 10, 1e6, 0.3, (5, 24)

_FAINTEST = np.float32(1e-30)  # a brightness that lets every pixel be a seed, if only a last one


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
    steps = int(np.clip(_STEPS * (_STEPS_FIELD / len(mesh)) ** _STEPS_POWER, *_STEPS_RANGE))
    on_floor = floor >= target or bool(model.min_pixels or (floor and model.bands))
    with without_cliffs(bins, model):
        relax_bins(bins, mesh, model, steps=steps, on_floor=on_floor, significance=significance)
    trade(bins)
    n_binned = bins.sums["n"].sum()
    hold_floor(bins, bins.floor)
    if bins.sums["n"].sum() < n_binned:
        # What a bin absorbed may have made it short, as under a steep covariance. Grow it again.
        accrete(bins, seeds, brightness, significant)
        bins.tally()
        bins.labels[in_chosen(bins.sums["ratio"] < bins.floor, bins.labels)] = -1
    bins.tally()
    return bins


def absorb_leftovers(bins: Partition, mesh: Mesh) -> None:
    """Give failed bins and unbinned patches to the good bins around them."""
    labels = bins.labels
    if (free := labels < 0).any():
        labels[free] = mesh.pieces(free.astype(np.intc) - 1)[free] + labels.max() + 1
    bins.tally()
    if (failed := bins.sums["ratio"] < SHORT).any():
        flood(bins, failed[labels].view(np.uint8))
