"""The bias of optimal weights that are taken from noisy data."""

import numpy as np

from .._utils import Array, warn
from ._binning import Binning
from ._mesh import Mesh
from ._model import Model, bin_sums


def check_weights(model: Model, mesh: Mesh, labels: Array, binning: Binning) -> None:
    """Warn if noise in the signal map supplies much of the S/N of optimal weighting."""
    # The scatter of the map itself, which is far below its noise if it is a mean over many
    # channels, shows in the differences between faint neighbours.
    ratio = model.signal / model.noise
    by_node = mesh.total(ratio) / np.sqrt(mesh.total(np.ones_like(ratio)))
    node = np.flatnonzero(np.diff(mesh.first))
    a, b = by_node[node], by_node[mesh.neighbour[mesh.first[node]]]
    steps = abs(a - b)[a + b < 8]
    if len(steps) < 10:
        return
    scatter = min(np.median(steps) / 0.954, 1)
    mass = bin_sums(labels, model.terms[0], binning.n_bins)
    spurious = 0.5 * scatter**2 * binning.n_pixels
    biased = (spurious > 0.1 * mass) & (binning.n_pixels > 1) & ~binning.short
    if biased.any():
        warn(
            f"the optimal weights of {biased.sum()} of {binning.n_bins} bins follow the noise "
            "in the signal map, so their S/N is biased high by 5% or more (pure noise would "
            "reach any target); use uniform weighting, a wider window or a model of the signal"
        )
