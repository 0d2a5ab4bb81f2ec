"""The neighbour graph on which grids, fibre bundles and scattered points are all binned."""

from dataclasses import dataclass, replace

import numpy as np

from ..._options._checks import SMALLEST
from ..._utils._typing import Array
from .._kernels import graph

UNIT_BALL = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}
"""The length, area or volume within a radius of 1, by the number of dimensions."""

MOST_ELONGATED = 1e12
"""The greatest ratio between a pixel's sides. Beyond it, float32 distances could overflow."""

# Coordinates may miss their lattice by this many steps, as those of a printed table do.
_SNAP = 0.06
# With fewer links per pixel along an axis, whole-numbered points are scattered, not a grid.
_LEAST_LINKS = 0.25
_LEAST_LINKS_WITH_DUPLICATES = 0.7  # stricter, since duplicates also suggest scattered points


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
    on_grid: bool = True
    """False if the links come from a triangulation."""

    def __len__(self) -> int:
        return len(self.nodes)

    def total(self, values: Array) -> Array:
        """Sum per-pixel values for each node."""
        return values if self.node_of is None else np.bincount(self.node_of, values, len(self))

    def counts(self) -> Array:
        """The number of pixels at each node."""
        return np.ones(len(self), int) if self.node_of is None else np.bincount(self.node_of)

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

    def links_from(self, nodes: Array) -> tuple[Array, Array]:
        """Every link from these nodes, as its two ends."""
        degree = self.first[nodes + 1] - self.first[nodes]
        place = np.arange(degree.sum()) + (self.first[nodes + 1] - degree.cumsum()).repeat(degree)
        return nodes.repeat(degree), self.neighbour[place]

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
        nodes = self.nodes.take(np.flatnonzero(region >= 0), axis=0)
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
        if extent <= max(4 * np.spacing(abs(low)), SMALLEST / MOST_ELONGATED):
            continue
        if (axis := _add_axis(values, low, extent, stride, key)) is None:
            return None
        length, step = axis
        shape.insert(0, length + 1)
        steps.insert(0, step)
        stride *= shape[0]
    return Lattice(key, tuple(shape or [2]), tuple(steps or [1.0]))


def _add_axis(
    values: Array, low: float, extent: float, stride: int, key: Array
) -> tuple[int, float] | None:
    """Add each value's place along one axis to the keys; return the axis's length and step."""
    # A sample nearly always shows the step, and is much quicker to sort.
    for sample in (values[:: len(values) // 4099 | 1], values):
        places = np.unique(np.concatenate([sample, values[:2048], [low, low + extent]]))
        step = _step(places)
        if extent > step * (2.0**62 / stride - 2):
            return None
        if _coarsely_rounded(places) is None:
            if graph.snap(values, low, step, stride, key) < _SNAP:
                return round(extent / step) + 1, step
            graph.snap(values, low, step, -stride, key)
    index = _coarsely_rounded(places)
    if index is None or 2 * len(places) > len(values):
        return None
    key += stride * index[np.searchsorted(places, values).clip(max=len(places) - 1)]
    return int(index[-1]) + 1, extent / index[-1]


def _coarsely_rounded(places: Array) -> Array | None:
    """The indices of grid lines that rounding has spaced unevenly, as it does to float32 RA."""
    gaps = np.diff(places)
    single = gaps < 2.1 * gaps.min()
    if np.count_nonzero(single & (gaps > 1.15 * gaps.min())) < 3:
        return None
    if gaps.sum() > 2.0**62 * gaps.min():  # the indices would overflow
        return None
    index = np.cumsum([0, *np.where(single, 1, np.rint(gaps / gaps[single].mean()))]).astype(
        np.longlong
    )
    line = np.polynomial.Polynomial.fit(index, places - places[0], 1)
    return (
        index if abs(line(index) - places + places[0]).max() < 0.6 * np.ptp(gaps[single]) else None
    )


def _step(places: Array) -> float:
    """The spacing of sorted, distinct values, with gaps and perhaps with rounding errors."""
    gaps = np.diff(places).clip(SMALLEST**2)  # so that their ratios cannot overflow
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
    if not trust and max(lattice.step) / MOST_ELONGATED > min(lattice.step):
        return None
    key, node_of = lattice.key, None
    if not (key[1:] > key[:-1]).all():
        key, node_of = np.unique(key, return_inverse=True)
    dimensions = len(lattice.shape)
    spacing = float(np.exp(np.mean(np.log(lattice.step))))
    # Rounded, so that a shift or a change of unit leaves every coordinate exactly as it was.
    step = np.round(np.array(lattice.step) / spacing * 2**12) / 2**12
    stride = np.cumprod([1, *lattice.shape[:0:-1]], dtype=np.longlong)[::-1].copy()
    nodes, first, neighbour, links = graph.lattice(key, stride, np.maximum(step, 2.0**-12))
    least = _LEAST_LINKS if len(key) > 0.98 * len(lattice.key) else _LEAST_LINKS_WITH_DUPLICATES
    if not trust and len(key) > 1 and links.min() < least * len(key):
        return None
    return Mesh(nodes, first, neighbour, dimensions, spacing, node_of)
