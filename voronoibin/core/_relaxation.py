"""From rough bins to a centroidal power diagram of equal S/N, with the right number of cells."""

import numpy as np

from .._typing import Array
from ._covariance import LogCovariance
from ._kernels.accrete import flood
from ._kernels.census import census, sprout
from ._kernels.partition import Partition
from ._kernels.relax import relax
from ._mesh import Mesh

_SMALLEST = 6  # bins of fewer pixels are too coarse for a diagram, and are left to the exchange
_STEPS = 12
_SETTLING_STEPS = 2
_FREE = {"stiffness": 2.0, "learning": 0.5}
_SETTLING = {"stiffness": 4.0, "learning": 1.5}
_TOLERANCE = 0.01  # a regional error in (S/N)^2 that is not worth a bin more or less
_FEW = 1500


def relax_bins(bins: Partition, mesh: Mesh, covariance: object, *, on_floor: bool) -> None:
    """Even out shapes and S/N. With ``on_floor``, aim just above the target and not at it."""
    bins.tally()
    if not bins.n_bins:
        return
    size = bins.sums["n"].astype(float)
    memory = np.zeros(bins.n_bins, np.float32)
    # Where a few bins cover a small field, each one shows, and more steps cost little.
    steps = _STEPS * (2 if bins.n_bins < _FEW and len(mesh) < 50 * _FEW else 1)
    for step in range(steps + _SETTLING_STEPS):
        n, mass = bins.sums["n"], np.maximum(bins.sums["ratio"], 0) ** 2
        size = np.where(mass > 0.5, n / np.clip(mass, 0.5, 2), np.maximum(size, n))
        aim = 1 + (0.6 / size + 0.005) * on_floor
        if step % 4 == 0 and step < steps - 3:
            surplus = _surplus(mass / aim, size, covariance)
            parents = _correct_number(bins, surplus, (size >= _SMALLEST) & (n > 0), on_floor)
            memory, size, aim = (np.concatenate([a, a[parents]]) for a in (memory, size, aim))
        rules = _FREE if step < steps else _SETTLING
        cut = step % 4 == 2 and step < steps
        if relax(
            bins, memory, aim, size, smallest=_SMALLEST, cut=cut, recentre=step < steps, **rules
        ):
            _shed_pieces(bins, mesh)


def dissolve(bins: Partition, doomed: Array, keep_above: float = 0) -> None:
    """Share the pixels of the doomed bins among their neighbours."""
    flood(bins, np.append(doomed, False)[bins.labels].view(np.uint8), keep_above)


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


def _shed_pieces(bins: Partition, mesh: Mesh) -> None:
    """Leave each bin its largest piece, and give the others to their neighbours."""
    piece = mesh.pieces(bins.labels)
    if piece.max() + 1 == np.count_nonzero(bins.sums["n"]):
        return
    size = np.bincount(piece + 1)[1:]
    owner = np.empty(len(size) + 1, np.intc)
    owner[piece] = bins.labels
    order = np.lexsort((-size, owner[:-1]))
    minor = np.zeros(len(owner), np.uint8)
    minor[order[1:]] = owner[order[1:]] == owner[order[:-1]]
    flood(bins, minor[piece])
