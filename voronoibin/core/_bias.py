"""The bias of optimal weights that are taken from noisy data."""

import numpy as np

from .._utils import Array, warn
from ._binning import Binning
from ._mesh import Mesh
from ._model import Model, bin_sums

_FAINT_SN = 4  # neighbours whose mean S/N is under this differ mostly by noise
_MIN_PAIRS = 10  # of those, to estimate the scatter from
_MEDIAN_DIFFERENCE = 0.954  # of |a - b| for two unit Gaussians: 0.6745 * sqrt(2)
_POSITIVE_SHARE = 0.5  # of the variance of pure noise, since negative pixels get no weight
_MAX_SPURIOUS = 0.1  # the share of (S/N)^2 from noise that biases the S/N by 5%


def check_weights(model: Model, mesh: Mesh, labels: Array, binning: Binning) -> None:
    """Warn if noise in the signal map supplies much of the S/N of optimal weighting."""
    # The scatter of the map itself, which is far below its noise if it is a mean over many
    # channels, shows in the differences between faint neighbours.
    ratio = model.signal / model.noise
    by_node = mesh.total(ratio) / np.sqrt(mesh.total(np.ones_like(ratio)))
    node = np.flatnonzero(np.diff(mesh.first))
    a, b = by_node[node], by_node[mesh.neighbour[mesh.first[node]]]
    steps = abs(a - b)[a + b < 2 * _FAINT_SN]
    if len(steps) < _MIN_PAIRS:
        return
    scatter = min(np.median(steps) / _MEDIAN_DIFFERENCE, 1)
    mass = bin_sums(labels, model.terms[0], binning.n_bins)
    spurious = _POSITIVE_SHARE * scatter**2 * binning.n_pixels
    biased = (spurious > _MAX_SPURIOUS * mass) & (binning.n_pixels > 1) & ~binning.short
    if biased.any():
        warn(
            f"the optimal weights of {biased.sum()} of {binning.n_bins} bins follow the noise "
            "in the signal map, so their S/N is biased high by 5% or more (pure noise would "
            "reach any target); use uniform weighting, a wider window or a model of the signal"
        )
