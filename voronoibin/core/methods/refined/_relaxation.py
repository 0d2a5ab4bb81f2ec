"""From rough bins to a centroidal power diagram of equal S/N, with the right number of cells."""

import numpy as np

from ...._utils import Array
from ..._covariance import LogCovariance
from ..._kernels.accrete import flood
from ..._kernels.census import census, sprout
from ..._kernels.partition import Partition
from ..._kernels.relax import relax
from ..._mesh import Mesh
from ..._model import Model, members

_SMALLEST = 6  # bins of fewer pixels are too coarse for a diagram, and are left to the exchange
_SETTLING_STEPS = 2
_FREE, _SETTLING = (1.5, 0.3), (4.0, 1.5)  # stiffness and learning: see the kernel
# Stiff cells follow the noise of single pixels, and their edges fray. So the stiffness is at most
# the squared significance of a bin over this, which binds under 7 sigma (benchmarks/edge.py).
_FRAYING = 12.0
_TOLERANCE = 0.01  # a regional error in (S/N)^2 that is not worth a bin more or less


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
    stiffest = min(significance, 1e3) ** 2 / _FRAYING
    bins.tally()
    if bins.sums["n"].max(initial=0) < _SMALLEST - 1:
        return
    exponent = _exponent(model, mesh.spread(bins.labels), bins.n_bins) if model.sn_func else 2
    size = bins.sums["n"].astype(float)
    memory = np.zeros(bins.n_bins, np.float32)
    for step in range(steps + _SETTLING_STEPS):
        n, mass = bins.sums["n"], np.maximum(bins.sums["ratio"], 0) ** exponent
        size = np.where(mass > 0.5, n / np.clip(mass, 0.5, 2), np.maximum(size, n))
        aim = 1 + (0.5 / size + 0.012) * on_floor
        if step % 4 == 0 and step < steps - 3:
            surplus = _surplus(mass / aim, size, model.covariance)
            parents = _correct_number(bins, surplus, (size >= _SMALLEST) & (n > 0), on_floor)
            memory, size, aim = (np.concatenate([a, a[parents]]) for a in (memory, size, aim))
        stiffness, learning = _FREE if step < steps else _SETTLING
        softening = min(stiffest / stiffness, 1)
        cut = step % 4 == 2 and step < steps
        broken = relax(
            bins,
            memory,
            aim,
            size,
            exponent=exponent,
            smallest=_SMALLEST,
            cut=cut,
            recentre=step < steps,
            stiffness=stiffness * softening,
            learning=learning * np.sqrt(softening),
        )
        if broken.any():
            _shed_pieces(bins, mesh, broken)


def dissolve(bins: Partition, doomed: Array, keep_above: float = 0) -> None:
    """Share the pixels of the doomed bins among their neighbours."""
    flood(bins, np.append(doomed, False)[bins.labels].view(np.uint8), keep_above)


def _exponent(model: Model, labels: Array, n_bins: int) -> float:
    """The power of the user's measure that is proportional to a bin's size; 2 for an S/N."""
    large = [pixels for pixels in members(labels, n_bins) if len(pixels) >= 4]
    slopes = []
    for pixels in large[:: len(large) // 40 + 1]:
        half = pixels[: len(pixels) // 2], pixels[len(pixels) // 2 :]
        whole, part = model.custom_sn(pixels), np.mean([model.custom_sn(h) for h in half])
        if whole > 0 and part > 0:
            slopes.append(np.log2(whole / part))
    return float(1 / np.clip(np.median(slopes), 0.25, 4)) if slopes else 2


def _surplus(mass: Array, size: Array, covariance: object) -> Array:
    """How much more than one bin's worth each bin holds."""
    if isinstance(covariance, LogCovariance):
        slope = 1 - 2 * np.log2(covariance.factor(2 * size) / covariance.factor(size))
        mass = mass ** (1 / np.maximum(slope, 0.3))
    return np.minimum(mass, 2) - 1


def _correct_number(bins: Partition, surplus: Array, active: Array, on_floor: bool) -> Array:
    """Add bins where there is signal to spare and remove them where it lacks.

    Returns the bin from which each new one was split.
    """
    pairs = bins.adjacent()
    pairs = pairs.compress(active[pairs[:, 0]] & active[pairs[:, 1]], axis=0)
    verdict = census(pairs, np.where(active, surplus, 0), _TOLERANCE, 0.48 * on_floor)
    if (verdict < 0).any():
        dissolve(bins, verdict < 0)
    return sprout(bins, np.flatnonzero(verdict > 0).astype(np.intc))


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
