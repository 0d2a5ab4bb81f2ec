"""How far finished bins are from being convex, and from following the light."""

import numpy as np

from ...._utils import Array
from ..._kernels.hull import intruders
from ...edge import Light

# What a bin may have without counting as flawed (benchmarks/edge.py):
_HOLLOW = 0.06  # the share of its convex hull that it does not fill
_DILUTION = 0.2  # the gain in S/N on shedding its faintest pixels
_LEAST_HULL = 40  # nodes; in a smaller bin, one of them is already a dent


def flaws(light: Light, nodes: Array, labels: Array, brightest: float) -> Array:
    """The worse of each bin's two flaws, in units of what is tolerated.

    ``labels`` are those of the ``nodes``, and run from 0 without gaps. No node counts as having
    more S/N than ``brightest``.
    """
    order = np.lexsort((-light.sn[nodes], labels))
    nodes, labels, size = nodes[order].astype(np.intc), labels[order], np.bincount(labels)
    gain = _dilution(light, nodes, labels, size, brightest) - 1
    return np.maximum(_hollowness(light, nodes, labels, size) / _HOLLOW, gain / _DILUTION)


def _dilution(light: Light, nodes: Array, labels: Array, size: Array, brightest: float) -> Array:
    """By the smoothed map. The nodes are sorted by bin, and brightest first in each."""
    end = size.cumsum()

    def running(values: Array) -> Array:
        total = np.cumsum(values, dtype=float)
        return np.maximum(total - np.append(0, total)[end - size][labels], values)

    variance = light.variance[nodes]
    own_sn = np.minimum(light.sn[nodes], np.float32(min(brightest, 1e30)))
    signal = np.maximum(own_sn * np.sqrt(variance), np.finfo(np.float32).tiny)
    sn = running(signal) / np.sqrt(running(variance)) / light.penalty(running(np.ones(len(nodes))))
    return np.asarray(np.maximum.reduceat(sn, end - size) / sn[end - 1])


def _hollowness(light: Light, nodes: Array, labels: Array, size: Array) -> Array:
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
