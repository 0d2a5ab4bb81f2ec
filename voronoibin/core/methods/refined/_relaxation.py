"""From rough bins to a centroidal power diagram of equal S/N, with the right number of cells."""

import numpy as np

from ...._utils._typing import Array
from ..._kernels.accrete import flood
from ..._kernels.census import census, split_bins
from ..._kernels.partition import Partition
from ..._kernels.relax import relax
from ...mesh._mesh import Mesh
from ...model._model import Model, in_chosen, members

# Judge these by benchmarks/compare.py, unless they say otherwise. A bin's "relative_sn2" is its
# (S/N)^2 over the target's, which grows in proportion to its size.
_SMALLEST = 6  # bins of fewer pixels are too coarse for a diagram, and are left to the exchange
_SETTLING_STEPS = 2  # last steps, in which the generators stay put and only the weights change
_CYCLE = 4  # steps; the number of bins is corrected at the first, and thin tails are cut halfway
_RECOVERY_STEPS = 3  # moving steps that must follow a correction, for new bins to grow
_LEAST_SN2 = 0.5  # below this, relative_sn2 does not predict the size that a bin should have
_MOST_SN2 = 2  # a higher relative_sn2 counts as this in that prediction
_TOLERANCE = 0.01  # a regional error in (S/N)^2 that is not worth a bin more or less

# How strongly a cell's weight responds to its error in (S/N)^2; see the kernel.
_MOVING_STIFFNESS = 1.5  # to the present error, while the generators move
_MOVING_INTEGRAL_GAIN = 0.3  # to the error summed over the steps, while they move
_SETTLING_STIFFNESS = 4.0  # to the present error, in the settling steps
_SETTLING_INTEGRAL_GAIN = 1.5  # to the summed error, in the settling steps
# Stiff cells follow the noise of single pixels, and get ragged edges. So the stiffness is at most
# a bin's squared significance over this, which matters under 7 sigma (benchmarks/edge.py).
_STIFFNESS_DIVISOR = 12.0
_MAX_SIGNIFICANCE = 1e3  # far beyond where that limit matters; it keeps the square finite

# When the target is also the floor, bins aim a little above it.
_FLOOR_MARGIN_PIXELS = 0.5  # pixels' worth of (S/N)^2, since a bin can be tuned no more finely
_FLOOR_MARGIN = 0.012  # a further share of the target's (S/N)^2
_FLOOR_BIAS = 0.48  # bins; makes an island's number of bins round down, not to the nearest

# How an sn_func grows with a bin's size is found by halving some bins.
_SAMPLED_BINS = 40  # about how many
_SAMPLED_SIZE = 4  # the fewest pixels in such a bin
_LEAST_SLOPE = 0.25  # lower limit on the slope of log(sn_func) against log(size)
_MOST_SLOPE = 4  # upper limit on that slope


def relax_bins(
    bins: Partition,
    mesh: Mesh,
    model: Model,
    *,
    steps: int,
    on_floor: bool = False,
    significance: float = np.inf,
) -> None:
    """Even out shapes and S/N. With ``on_floor``, aim just above the target and not at it.

    ``significance`` is the signal of a bin at the target over its real scatter. The bins must
    have just been tallied.
    """
    stiffest = min(significance, _MAX_SIGNIFICANCE) ** 2 / _STIFFNESS_DIVISOR
    if bins.sums["n"].max(initial=0) < _SMALLEST - 1:
        return
    exponent = _exponent(model, mesh.spread(bins.labels), bins.n_bins) if model.sn_func else 2
    size = bins.sums["n"].astype(float)
    integral = np.zeros(bins.n_bins, np.float32)
    for step in range(steps + _SETTLING_STEPS):
        n, relative_sn2 = bins.sums["n"], np.maximum(bins.sums["ratio"], 0) ** exponent
        size = np.where(
            relative_sn2 > _LEAST_SN2,
            n / np.clip(relative_sn2, _LEAST_SN2, _MOST_SN2),
            np.maximum(size, n),
        )
        aim = _aim_above_floor(size) if on_floor else np.ones_like(size)
        if step % _CYCLE == 0 and step < steps - _RECOVERY_STEPS:
            # The surplus is at most one bin, since a bin splits only once.
            surplus = np.minimum(relative_sn2 / aim, 2) - 1
            parents = _correct_number(bins, surplus, (size >= _SMALLEST) & (n > 0), on_floor)
            integral, size, aim = (np.concatenate([a, a[parents]]) for a in (integral, size, aim))
        stiffness = _MOVING_STIFFNESS if step < steps else _SETTLING_STIFFNESS
        integral_gain = _MOVING_INTEGRAL_GAIN if step < steps else _SETTLING_INTEGRAL_GAIN
        softening = min(stiffest / stiffness, 1)
        cut = step % _CYCLE == _CYCLE // 2 and step < steps
        broken = relax(
            bins,
            integral,
            aim,
            size,
            exponent=exponent,
            smallest=_SMALLEST,
            cut=cut,
            recentre=step < steps,
            stiffness=stiffness * softening,
            integral_gain=integral_gain * np.sqrt(softening),
        )
        if broken.any():
            _shed_pieces(bins, mesh, broken)


def _aim_above_floor(size: Array) -> Array:
    """The relative (S/N)^2 to aim at, so that few bins of these sizes end under the target."""
    return 1 + (_FLOOR_MARGIN_PIXELS / size + _FLOOR_MARGIN)


def dissolve(bins: Partition, chosen: Array, keep_above: float = 0) -> None:
    """Share the pixels of the chosen bins among their neighbours.

    No neighbour takes a pixel that would lower it to under ``keep_above`` times the target.
    """
    flood(bins, in_chosen(chosen, bins.labels).view(np.uint8), keep_above)


def _exponent(model: Model, labels: Array, n_bins: int) -> float:
    """The power of the user's measure that is proportional to a bin's size; 2 for an S/N."""
    large = [pixels for pixels in members(labels, n_bins) if len(pixels) >= _SAMPLED_SIZE]
    slopes = []
    for pixels in large[:: len(large) // _SAMPLED_BINS + 1]:
        half = pixels[: len(pixels) // 2], pixels[len(pixels) // 2 :]
        whole, part = model.custom_sn(pixels), np.mean([model.custom_sn(h) for h in half])
        if whole > 0 and part > 0:
            slopes.append(np.log2(whole / part))
    return float(1 / np.clip(np.median(slopes), _LEAST_SLOPE, _MOST_SLOPE)) if slopes else 2


def _correct_number(bins: Partition, surplus: Array, active: Array, on_floor: bool) -> Array:
    """Add bins where there is signal to spare, and remove them where there is too little.

    Returns the bin from which each new one was split.
    """
    pairs = bins.adjacent()
    pairs = pairs.compress(active[pairs[:, 0]] & active[pairs[:, 1]], axis=0)
    bias = _FLOOR_BIAS if on_floor else 0
    # The kernel sums the surplus by region, and marks the bins to split (1) or to remove (-1).
    change = census(pairs, np.where(active, surplus, 0), _TOLERANCE, bias)
    if (change < 0).any():
        dissolve(bins, change < 0)
    return split_bins(bins, np.flatnonzero(change > 0).astype(np.intc))


def _shed_pieces(bins: Partition, mesh: Mesh, broken: Array) -> None:
    """Leave each broken bin its largest piece, and give the others to their neighbours."""
    pixels = np.flatnonzero(broken.take(bins.labels))
    labels = np.full(len(mesh), -1, np.intc)
    labels[pixels] = bins.labels[pixels]
    piece = mesh.pieces(labels)[pixels]
    size = np.bincount(piece)
    owner = np.empty(len(size), np.intc)
    owner[piece] = labels[pixels]
    order = np.lexsort((-size, owner))
    minor = np.zeros(len(owner), np.uint8)
    minor[order[1:]] = owner[order[1:]] == owner[order[:-1]]
    if minor.any():
        loose = np.zeros(len(mesh), np.uint8)
        loose[pixels] = minor[piece]
        flood(bins, loose)
