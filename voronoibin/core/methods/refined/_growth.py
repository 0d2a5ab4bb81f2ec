"""One attempt at binning a source: accrete, relax to a power diagram, and trade edge pixels."""

import numpy as np

from ...._utils._typing import Array
from ..._kernels.accrete import accrete, flood, seed_order
from ..._kernels.partition import Partition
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
