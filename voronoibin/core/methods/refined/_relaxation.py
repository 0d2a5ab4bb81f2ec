"""From rough bins to a centroidal power diagram of equal S/N, with the right number of cells."""

import numpy as np

from ...._utils import Array
from ..._kernels.accrete import flood
from ..._kernels.census import census, split_bins
from ..._kernels.partition import Partition
from ..._kernels.relax import relax
from ...mesh import Mesh
from ...model import Model, in_chosen, members

# Judge these by benchmarks/compare.py, unless they say otherwise. A bin's "mass" is its
# (S/N)^2 over the target's, which grows in proportion to its size.
_SMALLEST = 6  # bins of fewer pixels are too coarse for a diagram, and are left to the exchange
_SETTLING_STEPS = 2  # last steps, in which the generators stay put and only the weights change
# The kernel's stiffness and integral gain, while the generators move and while the bins settle.
_MOVING_GAINS, _SETTLING_GAINS = (1.5, 0.3), (4.0, 1.5)
# The number of bins is corrected on the first step of each cycle, and threads are cut halfway.
_CYCLE = 4
_RECOVERY_STEPS = 3  # moving steps that must follow a correction, for new bins to grow
_MASS_RANGE = 0.5, 2  # within which a bin's mass tells the size that it should have
# Stiff cells follow the noise of single pixels, and their edges fray. So the stiffness is at most
# the squared significance of a bin over this, which binds under 7 sigma (benchmarks/edge.py).
_FRAYING = 12.0
_MAX_SIGNIFICANCE = 1e3  # far beyond where that limit binds; it keeps the square finite
_TOLERANCE = 0.01  # a regional error in (S/N)^2 that is not worth a bin more or less

# When the target is also the floor, a bin aims above it by this many pixels' worth of mass, since
# it can be tuned no more finely, and by this share besides.
_FLOOR_MARGIN_PIXELS, _FLOOR_MARGIN = 0.5, 0.012
_FLOOR_BIAS = 0.48  # and an island's number of bins is rounded down, not to the nearest

# A custom measure's growth with size is found by halving about this many bins, of at least this
# many pixels. Its power is kept within this range.
_SAMPLED_BINS, _SAMPLED_SIZE, _SLOPE_RANGE = 40, 4, (0.25, 4)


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

    ``significance`` is the signal of a bin at the target over its real scatter.
    """
    stiffest = min(significance, _MAX_SIGNIFICANCE) ** 2 / _FRAYING
    bins.tally()
    if bins.sums["n"].max(initial=0) < _SMALLEST - 1:
        return
    exponent = _exponent(model, mesh.spread(bins.labels), bins.n_bins) if model.sn_func else 2
    size = bins.sums["n"].astype(float)
    integral = np.zeros(bins.n_bins, np.float32)
    for step in range(steps + _SETTLING_STEPS):
        n, mass = bins.sums["n"], np.maximum(bins.sums["ratio"], 0) ** exponent
        size = np.where(mass > _MASS_RANGE[0], n / np.clip(mass, *_MASS_RANGE), np.maximum(size, n))
        aim = _aim_above_floor(size) if on_floor else np.ones_like(size)
        if step % _CYCLE == 0 and step < steps - _RECOVERY_STEPS:
            surplus = np.minimum(mass / aim, 2) - 1  # at most one bin, as a bin splits only once
            parents = _correct_number(bins, surplus, (size >= _SMALLEST) & (n > 0), on_floor)
            integral, size, aim = (np.concatenate([a, a[parents]]) for a in (integral, size, aim))
        stiffness, integral_gain = _MOVING_GAINS if step < steps else _SETTLING_GAINS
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
    """The mass to aim at, so that few bins of these sizes end under the target."""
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
    return float(1 / np.clip(np.median(slopes), *_SLOPE_RANGE)) if slopes else 2


def _correct_number(bins: Partition, surplus: Array, active: Array, on_floor: bool) -> Array:
    """Add bins where there is signal to spare and remove them where it lacks.

    Returns the bin from which each new one was split.
    """
    pairs = bins.adjacent()
    pairs = pairs.compress(active[pairs[:, 0]] & active[pairs[:, 1]], axis=0)
    bias = _FLOOR_BIAS if on_floor else 0
    verdict = census(pairs, np.where(active, surplus, 0), _TOLERANCE, bias)
    if (verdict < 0).any():
        dissolve(bins, verdict < 0)
    return split_bins(bins, np.flatnonzero(verdict > 0).astype(np.intc))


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
