"""The neighbour graph on which grids, fibre bundles and scattered points are all binned."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ._kernels import graph

# Coordinates may miss their lattice by this many steps, as those of a printed table do.
_SNAP = 0.06
# With fewer links per pixel along an axis, whole-numbered points are scattered, not a grid.
_LEAST_LINKS = 0.15


@dataclass(frozen=True)
class Mesh:
    """Nodes and their neighbours. A node is a position; duplicate pixels share one."""

    nodes: Array
    """(n, 4) float32: x, y, z in units of the spacing, and the local spacing squared."""
    first: Array
    neighbour: Array
    """The neighbours of node i are ``neighbour[first[i]:first[i + 1]]``."""
    dimensions: int
    spacing: float
    """The side of a square (or cube) with the area of a typical pixel."""
    node_of: Array | None = None
    """Each pixel's node; None if pixel i is node i."""

    def __len__(self) -> int:
        return len(self.nodes)

    def total(self, values: Array) -> Array:
        """Sum per-pixel values for each node."""
        return values if self.node_of is None else np.bincount(self.node_of, values, len(self))

    def spread(self, values: Array) -> Array:
        """Give each pixel the value of its node."""
        return values if self.node_of is None else values[self.node_of]

    def gather(self, labels: Array) -> Array:
        """Give each node the label of its pixels."""
        by_node = np.empty(len(self), labels.dtype)
        by_node[slice(None) if self.node_of is None else self.node_of] = labels
        return by_node

    def pieces(self, labels: Array) -> Array:
        """Number the connected pieces of a labelling of the nodes."""
        return graph.pieces(self.first, self.neighbour, labels.astype(np.intc, copy=False))

    def of_nodes(self) -> "Mesh":
        """The same mesh, with its nodes as the pixels."""
        return replace(self, node_of=None)

    def subset(self, keep: Array, region: Array | None = None) -> "Mesh":
        """The mesh of the kept pixels, with no links between different regions."""
        region = np.where(keep, 0 if region is None else region, -1).astype(np.intc)
        node_of = self.node_of
        if node_of is not None:
            by_pixel, node_of = region[keep], node_of[keep]
            region = np.full(len(self), -1, np.intc)
            region[node_of] = by_pixel
            if (region[node_of] != by_pixel).any():
                raise ValueError(
                    "segments gives different labels to pixels at the same position, which "
                    "always share a bin; bin each segment in a call of its own"
                )
            node_of = (np.cumsum(region >= 0) - 1)[node_of]
        first, neighbour = graph.restrict(self.first, self.neighbour, region)
        nodes = self.nodes.compress(region >= 0, axis=0)
        return replace(self, nodes=nodes, first=first, neighbour=neighbour, node_of=node_of)


@dataclass(frozen=True)
class Lattice:
    """Places on a grid, as flat indices into an array with one spare place along each axis."""

    key: Array
    shape: tuple[int, ...]
    """Slowest axis (the last coordinate) first, as for an image."""
    step: tuple[float, ...]


def image_lattice(shape: tuple[int, ...], step: tuple[float, ...]) -> Lattice:
    """The lattice of a whole array."""
    axes = [axis for axis, length in enumerate(shape) if length > 1] or [len(shape) - 1]
    padded = tuple(shape[axis] + 1 for axis in axes)
    key = np.arange(np.prod(padded), dtype=np.longlong).reshape(padded)
    return Lattice(key[(slice(-1),) * len(axes)].ravel(), padded, tuple(step[a] for a in axes))


def find_lattice(xy: Array) -> Lattice | None:
    """The grid along the coordinate axes that the points lie on, if there is one."""
    key = np.zeros(len(xy), np.longlong)
    shape: list[int] = []
    steps: list[float] = []
    stride = 1
    for values in xy.T:
        low = values.min()
        extent = values.max() - low
        if extent <= 4 * np.spacing(abs(low)):
            continue
        # A sample nearly always shows the step, and is much quicker to sort.
        for sample in (values[:: len(values) // 4099 | 1], values):
            step = _step(np.concatenate([sample, values[:2048], [low, low + extent]]))
            if stride * (extent / step + 2) > 2.0**62:
                return None
            if graph.snap(values, low, step, stride, key) < _SNAP:
                break
            graph.snap(values, low, step, -stride, key)
        else:
            return None
        shape.insert(0, round(extent / step) + 2)
        steps.insert(0, step)
        stride *= shape[0]
    return Lattice(key, tuple(shape or [2]), tuple(steps or [1.0]))


def _step(values: Array) -> float:
    """The spacing of values that repeat, with gaps and perhaps with rounding errors."""
    gaps = np.diff(np.unique(values))
    ordered = np.sort(gaps)
    # Rounding errors are far smaller than a step. So is a step beside a wide gap, but then
    # the small gaps add up to many times their own size.
    for i in np.flatnonzero(ordered[1:] > 8 * ordered[:-1])[::-1]:
        small = np.cumsum(np.where(gaps <= ordered[i], gaps, 0))
        runs = np.diff(small[np.r_[0, np.flatnonzero(gaps > ordered[i]), -1]])
        if runs.max() < _SNAP * ordered[i + 1] and (
            i + 2 < len(gaps) or ordered[i] < 1e-6 * ordered[-1]
        ):
            ordered = ordered[i + 1 :]
            break
    step = np.mean(ordered[ordered < 1.4 * ordered[0]])
    return float(gaps.sum() / np.rint(ordered / step).sum())


def lattice_mesh(lattice: Lattice, *, trust: bool = False) -> Mesh | None:
    """Link the places that share an edge; None if too few do for this to be a grid."""
    key, node_of = lattice.key, None
    if not (key[1:] > key[:-1]).all():
        key, node_of = np.unique(key, return_inverse=True)
    dimensions = len(lattice.shape)
    spacing = float(np.exp(np.mean(np.log(lattice.step))))
    # Rounded, so that a shift or a change of unit leaves every coordinate exactly as it was.
    step = np.round(np.array(lattice.step) / spacing * 2**12) / 2**12
    stride = np.cumprod([1, *lattice.shape[:0:-1]], dtype=np.longlong)[::-1].copy()
    nodes, first, neighbour, links = graph.lattice(key, stride, np.maximum(step, 2.0**-12))
    if not trust and len(key) > 1 and links.min() < _LEAST_LINKS * len(key):
        return None
    return Mesh(nodes, first, neighbour, dimensions, spacing, node_of)
