"""One attempt at binning a source: accrete, relax to a power diagram, and trade edge pixels."""

import numpy as np

from ...._utils import Array
from ..._kernels.accrete import accrete, flood, seed_order
from ..._kernels.partition import Partition
from ...mesh import Mesh
from ...model import SHORT, Model, empty_partition, without_cliffs
from ._relaxation import relax_bins
from ._trading import hold_floor, trade

# Judge these by benchmarks/edge.py. A growing bin holds a source once its S/N is over the first,
# or over the second times the target if that is less.
_SIGNIFICANT_SN, _SIGNIFICANT_RATIO = 4.0, 0.5
_MIN_MASS_KEPT = 0.5  # the share of their (S/N)^2 that bins must keep on absorbing a leftover
_MIN_LEFTOVER_VARIANCE = 0.25  # that of a leftover's pixels counts as at least this of the bins'
_ABSORBING_ROUNDS = 3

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
    absorb_leftovers(bins, mesh, eager=floor > 0)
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
        bins.labels[np.append(bins.sums["ratio"] < bins.floor, False)[bins.labels]] = -1
    bins.tally()
    return bins


def absorb_leftovers(bins: Partition, mesh: Mesh, eager: bool = False) -> None:
    """Give failed bins and unbinned patches to the good bins around them, where that is harmless.

    The rest is left free. With ``eager``, sky that has no noise is absorbed however wide it is.
    """
    labels = bins.labels
    for turn in range(_ABSORBING_ROUNDS):
        free = labels < 0
        if free.any():
            labels[free] = mesh.pieces(free.astype(np.intc) - 1)[free] + labels.max() + 1
        bins.tally()
        failed = bins.sums["ratio"] < SHORT
        if not failed.any():
            break
        harmless = failed & _harmless(bins, failed, eager)
        harmful, loose = failed & ~harmless, harmless[labels]
        if harmful.any():
            labels[harmful[labels]] = -1
        if harmless.any():
            flood(bins, loose.view(np.uint8))
        if not harmful.any() or (turn and not harmless.any()):
            break


def _harmless(bins: Partition, failed: Array, eager: bool) -> Array:
    """Whether the good bins around each failed one, pooled, would keep half their (S/N)^2."""
    sums, n_bins = bins.sums, bins.n_bins
    pairs = bins.adjacent()
    pairs = pairs[failed[pairs[:, 0]] != failed[pairs[:, 1]]]
    patch, good = np.where(failed[pairs[:, :1]], pairs, pairs[:, ::-1]).T
    patch, good = np.divmod(np.unique(patch.astype(np.int64) * n_bins + good), n_bins)
    own, spread = sums["signal"], sums["variance"]
    if bins.custom or bins.composite:  # only the ratio is known; take it as an S/N in even noise
        own, spread = sums["ratio"] * np.sqrt(sums["n"]), sums["count"]
    signal, variance, n = (
        np.bincount(patch, values[good], n_bins) for values in (own, spread, sums["n"])
    )
    with np.errstate(all="ignore"):
        # Sky without noise, as in photon counts, would not lower the S/N but would smear the bins.
        # Under a floor it is taken all the same, since it would otherwise be in no bin.
        least = 0 if eager else _MIN_LEFTOVER_VARIANCE * sums["n"] / n
        dilution = np.maximum(spread / variance, least)
        kept = np.maximum(1 + own / signal, 0) ** 2 / (1 + dilution)
    return np.asarray((kept >= _MIN_MASS_KEPT) & (n > 0))
