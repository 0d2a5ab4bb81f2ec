"""What a model of the noise does to compact patches of pixels, as a function of their size."""

import numpy as np

from ..._utils._typing import Array
from ..mesh._mesh import Mesh
from ..model._covariance import is_pairwise, size_factor
from ..model._model import Inflation, Model
from ._scatter import FLAT, NoiseVersusBinSize

_LARGEST_PATCH = 4096  # pixels; a pairwise correlation has all but levelled off by then
_PROBE_SIZES = (1, 16)  # pixels in the patches on which a user's function is tried
_PROBE_PERCENTILES = (100, 99, 90, 70, 40, 10)  # of S/N, at which a user's function is tried
_PROBE_TOLERANCE = 1.5  # the factor by which its ratio to the plain S/N may vary between them


def correlation_law(model: Model, mesh: Mesh) -> NoiseVersusBinSize:
    """The factor by which the covariance raises the noise of a round patch."""
    if model.covariance is None:
        return FLAT
    if not is_pairwise(model.covariance):
        sizes = _doubling(len(model.index))
        return NoiseVersusBinSize(sizes, size_factor(model.covariance, sizes))
    sizes = _doubling(min(len(model.index), _LARGEST_PATCH))
    nodes = mesh.spread(mesh.nodes)
    patch = _nearest(
        nodes, nodes[_nearest(nodes, nodes.mean(axis=0, dtype=float), 1)[0]], sizes[-1]
    )
    rank = np.arange(len(patch))
    inflation = Inflation(
        model.covariance, model.xy[patch], model.index[patch], np.ones(len(patch)), 0 * rank, 1
    )
    return NoiseVersusBinSize(
        sizes, np.sqrt([inflation(missing=rank >= size)[0] for size in sizes])
    )


def with_shared_noise(correlation: NoiseVersusBinSize, model: Model) -> NoiseVersusBinSize:
    """The law with any error that all pixels share, for pixels of the typical noise."""
    if not model.shared_noise:
        return correlation
    sizes, ratio = _doubling(len(model.index)), model.shared_noise / np.median(model.noise)
    return NoiseVersusBinSize(sizes, np.hypot(correlation(sizes), ratio * np.sqrt(sizes)))


def function_law(model: Model, mesh: Mesh) -> NoiseVersusBinSize | None:
    """The plain S/N of a round patch over the value that ``sn_func`` gives it.

    None if that ratio is not much the same in bright and faint places. The function then measures
    something other than this signal, and the signal cannot say where the source ends.
    """
    nodes, sn = mesh.spread(mesh.nodes), model.signal / model.noise

    def ratio(pixels: Array) -> float:
        plain = model.signal[pixels].sum() / np.linalg.norm(model.noise[pixels])
        with np.errstate(all="ignore"):
            return float(plain / np.float64(model.custom_sn(pixels)))

    order = np.lexsort((*nodes.T, sn))
    centres = nodes[order[(np.array(_PROBE_PERCENTILES) * (len(sn) - 1)) // 100]]
    patches = [_nearest(nodes, centre, max(_PROBE_SIZES)) for centre in centres]
    for size in _PROBE_SIZES:
        probes = np.array([ratio(patch[:size]) for patch in patches])
        probes = probes[~np.isnan(probes)]  # both are zero where there is no signal at all
        if not len(probes) or not 0 < probes.max() <= _PROBE_TOLERANCE * probes.min():
            return None
    sizes, patch = _doubling(len(sn)), _nearest(nodes, centres[0], len(sn))
    factors = np.array([ratio(patch[:size]) for size in sizes])
    return (
        NoiseVersusBinSize(sizes, factors) if (np.isfinite(factors) & (factors > 0)).all() else None
    )


def _doubling(last: int) -> Array:
    return np.unique(np.minimum(2 ** np.arange(int(last).bit_length() + 1), last))


def _nearest(nodes: Array, centre: Array, count: int) -> Array:
    """The pixels nearest a point, nearest first, whatever order they came in."""
    offset = nodes[:, :3] - centre[:3]
    distance = np.einsum("ij,ij->i", offset, offset)
    last = min(count, len(nodes)) - 1
    near = np.flatnonzero(distance <= np.partition(distance, last)[last])
    return near[np.lexsort((*nodes[near].T, distance[near]))][:count]
