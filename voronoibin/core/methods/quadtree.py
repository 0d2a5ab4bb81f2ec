"""Divide squares while their S/N, or that of a square inside them, is too high."""

import numpy as np

from ..._utils._typing import Array
from .._field import PixelField
from ..model._model import Unreachable
from ._registry import CAPPELLARI_COPIN, Labelling, Method


def _label(field: PixelField, target: float) -> Labelling:
    model, mesh = field.model, field.mesh
    # Division lowers the S/N by 2 in a plane, so this centres the outcome on the target.
    threshold = target * 2 ** (mesh.dimensions / 4)
    nodes = mesh.spread(mesh.nodes)[:, : mesh.dimensions].astype(float)
    side = 2.0 ** np.ceil(np.log2(nodes.max() + 1))
    levels: list[tuple[Array, Array, Array]] = []
    labels, best = np.zeros(len(nodes), np.intp), -np.inf
    parents = np.zeros(1, np.intp)
    while True:  # downwards, halving the squares until each holds one node
        sn = model.sn(labels)
        levels.append((labels.astype(np.intc), parents, sn > threshold))
        best = max(best, sn.max())
        if len(sn) == len(mesh) or side < 1e-3:
            break
        side /= 2
        key = labels * 8 + ((nodes + 1e-4) // side % 2).astype(np.intp) @ 2 ** np.arange(
            mesh.dimensions
        )
        used = np.bincount(key) > 0
        labels, parents = (np.cumsum(used) - 1)[key], np.flatnonzero(used) // 8
    if best < target:
        raise Unreachable(target, best)
    result, count, divided = labels, len(sn), levels[-1][2]
    for labels, above, bright in levels[-2::-1]:  # upwards, joining the squares that stay whole
        divided = bright | (np.bincount(parents, divided, len(bright)) > 0)
        result = np.where(divided[labels], result, count + labels)
        count, parents = count + len(bright), above
    return Labelling((np.cumsum(np.bincount(result) > 0) - 1)[result])


METHOD = Method(_label, f"{CAPPELLARI_COPIN}, section 3")
