"""A model of the S/N in the form that the kernels work on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..._utils._typing import Array
from .._kernels.correlation import Correlation
from .._kernels.partition import Partition
from ..mesh._mesh import Mesh
from ._covariance import LogCovariance, matrix_kernel, pair_kernel, pair_matrix
from ._model import SHORT, Model, SNFunc, members

# A bin that max_pixels keeps from its target aims at this share of that size, since bins that are
# all full cannot pass a pixel on. Judge by benchmarks/bands.py.
_FULL = 0.92


class _Terms(NamedTuple):
    """What one map adds to a bin at each node, and the model of its noise; see `Partition`."""

    signal: Array
    variance: Array
    common: Array | None = None
    law: Array | None = None
    correlation: Correlation | None = None


def empty_partition(model: Model, mesh: Mesh, target: float, floor: float = 0) -> Partition:
    """A partition of the mesh in which every node is free."""
    weights = None if model.expected_sn is None else model.expected_sn / model.noise
    if model.sn_func is None:
        main, sn_func = _node_terms(model, mesh, model.terms, weights), None
    else:  # the kernels sum pixel counts, and call the function for each S/N
        counts = mesh.counts().astype(float)
        main, sn_func = _Terms(counts, counts), _node_sn_func(model, mesh)
    bins = Partition(
        mesh.nodes, mesh.dimensions, mesh.first, mesh.neighbour, main.signal, main.variance, target,
        floor=max(floor / target, SHORT), law=main.law, correlation=main.correlation,
        count=mesh.counts().astype(np.intc) if len(mesh) < len(model.index) else None,
        common=main.common, sn_func=sn_func,
    )  # fmt: skip
    if model.has_constraints:
        _add_constraints(bins, model, mesh, weights)
        # The rules are the factors on the ratio of a bin that misses a band or min_pixels, and the
        # size at which a bin counts as reaching the target. With a floor, no size is enough.
        relative_floor = floor / target
        bins.rules = (relative_floor, relative_floor, 0) if floor else (1, SHORT, _full_size(model))
    return bins


@contextmanager
def smooth_constraints(bins: Partition, model: Model) -> Iterator[None]:
    """Within this, every bin's ratio changes smoothly with its size, as relaxation needs."""
    rules, bins.rules = bins.rules, (1, 1, _full_size(model))
    yield
    bins.rules = rules


def _full_size(model: Model) -> float:
    if not model.max_pixels:
        return 0
    most = min(model.max_pixels, np.iinfo(np.intc).max)
    return max(_FULL * most, ((model.min_pixels or 0) + most) / 2)


def _add_constraints(bins: Partition, model: Model, mesh: Mesh, weights: Array | None) -> None:
    values, bands = np.zeros((len(mesh), len(model.bands), 3)), []
    for number, (band, need) in enumerate(model.bands):
        signal, variance = band.terms
        if weights is not None:
            signal, variance = weights * signal, weights**2 * variance
        terms = _node_terms(band, mesh, (signal, variance), weights)
        values[:, number, 0], values[:, number, 1] = terms.signal, terms.variance
        if terms.common is not None:
            values[:, number, 2] = terms.common
        bands.append((need, terms.law, terms.correlation))
    unreached = len(model.index) + 1  # and within the range of a C int
    sizes = model.min_pixels or 1, model.max_pixels or unreached
    bins.add_needs(values, bands, *(min(size, unreached) for size in sizes))


def _node_terms(
    model: Model, mesh: Mesh, weighted: tuple[Array, Array], weights: Array | None
) -> _Terms:
    """From each pixel's weighted signal and variance."""
    (signal, variance), common = map(mesh.total, weighted), None
    if model.shared_noise:
        weights = np.ones(len(model.index)) if weights is None else weights
        common = mesh.total(model.shared_noise * weights)
    if model.covariance is None:
        return _Terms(signal, variance, common)
    if isinstance(model.covariance, LogCovariance):
        last = min(len(model.index), np.ceil(model.covariance.cap or np.inf))
        return _Terms(signal, variance, common, model.covariance.factor(np.arange(last + 1)))
    scale = getattr(model.covariance, "scale", 1)
    signal, common = signal / scale, None if common is None else common / scale
    if len(mesh) == len(model.index):
        pixel = slice(None) if mesh.node_of is None else np.argsort(mesh.node_of)
        pairs = pair_kernel(
            model.covariance, model.xy[pixel], model.index[pixel], np.sqrt(variance)
        )
        return _Terms(signal, variance, common, correlation=pairs)
    from scipy import sparse

    merge = sparse.csr_array((np.sqrt(weighted[1]), (mesh.node_of, np.arange(len(model.index)))))
    matrix = (merge @ pair_matrix(model.covariance, model.xy, model.index) @ merge.T).tocsr()
    variance = matrix.diagonal()
    return _Terms(signal, variance, common, correlation=matrix_kernel(matrix, np.ones(len(mesh))))


def _node_sn_func(model: Model, mesh: Mesh) -> SNFunc:
    if mesh.node_of is None:
        return model.custom_sn
    if len(mesh) == len(model.index):
        pixel = np.argsort(mesh.node_of)
        return lambda nodes: model.custom_sn(pixel[nodes])
    pixels = members(mesh.node_of, len(mesh))
    return lambda nodes: model.custom_sn(np.concatenate([pixels[node] for node in nodes]))
