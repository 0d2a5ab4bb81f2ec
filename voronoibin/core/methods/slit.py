"""Along a line: grow each bin from the best unbinned pixel until it reaches the target."""

import numpy as np

from .._field import PixelField
from .._kernels.accrete import accrete, flood
from ..model._model import Unreachable
from ..model._partition import empty_partition
from ._registry import CAPPELLARI_COPIN, Labelling, Method


def _label(field: PixelField, target: float) -> Labelling:
    model, mesh = field.model, field.mesh
    if mesh.dimensions != 1:
        raise ValueError(
            f"method 'slit' needs pixels along a line, but these span {mesh.dimensions} "
            "dimensions; choose another"
        )
    order = np.argsort(-mesh.total(model.signal / model.noise), kind="stable").astype(np.intc)
    rank = (len(order) - np.argsort(order)).astype(np.float32)
    bins = empty_partition(model, mesh, target, floor=target)
    best = accrete(bins, order, rank, np.inf)
    if best < 1:
        raise Unreachable(target, best * target)
    bins.tally()
    flood(bins, (bins.sums["ratio"] < 1)[bins.labels].view(np.uint8))
    return Labelling(mesh.spread(mesh.pieces(bins.labels + 1)))


METHOD = Method(_label, f"{CAPPELLARI_COPIN}, section 4.2", honours=("n_bins", "segments"))
