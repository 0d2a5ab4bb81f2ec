"""The two defects of a finished bin: a concave outline, and dilution by faint pixels."""

import numpy as np

from ...._utils._typing import Array
from ..._kernels.hull import intruders
from ...edge._light import Light

# These were set with benchmarks/edge.py.
_MAX_CONCAVITY = 0.06  # the share of its convex hull that a bin may leave unfilled
_MAX_DILUTION = 0.2  # the gain in S/N that a bin may have on losing its faintest pixels
_LEAST_HULL = 40  # nodes; a smaller bin is not tested, since one node would make it concave


def worst_defect(light: Light, nodes: Array, labels: Array, brightest: float) -> Array:
    """The worse of each bin's two defects, in units of what is tolerated.

    ``labels`` are those of the ``nodes``, and run from 0 without gaps. No node counts as having
    more S/N than ``brightest``.
    """
    order = np.lexsort((-light.sn[nodes], labels))
    nodes, labels, size = nodes[order].astype(np.intc), labels[order], np.bincount(labels)
    gain = _dilution(light, nodes, labels, size, brightest) - 1
    return np.maximum(_concavity(light, nodes, labels, size) / _MAX_CONCAVITY, gain / _MAX_DILUTION)


def _dilution(light: Light, nodes: Array, labels: Array, size: Array, brightest: float) -> Array:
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


def _concavity(light: Light, nodes: Array, labels: Array, size: Array) -> Array:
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
