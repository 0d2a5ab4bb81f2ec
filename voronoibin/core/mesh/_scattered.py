"""The neighbours of scattered points, and interpolation between them.

They are nearly the links that a Delaunay triangulation leaves once its diagonals are dropped, and
take a tenth of the time to find.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np

from ..._utils._threads import thread_count
from ..._utils._typing import Array
from ._mesh import UNIT_BALL, Mesh, find_lattice, lattice_mesh

SPACING_NEIGHBOUR = 8
"""The neighbour whose distance gives the spacing of the points around each."""
_MANY = 50_000  # points; fewer are triangulated in under a second
_NEAREST = {2: 12, 3: 16}  # by the number of dimensions
_POINTS_AT_ONCE = 8192

# A link opposite an angle wider than this is a diagonal: 60 degrees on a hexagonal grid, 90
# on a square one.
_WIDEST_ANGLE = np.radians(73)

# No benchmark covers the rest: tests/core/test_geometry.py and test_uneven.py have the cases.
# Positions are rounded to whole grains, of which this many span the field.
_GRAINS = 2**22
_JITTER = 0.2  # grains, added before triangulating
_MIN_SPACING = 8  # grains; points that are closer mean that the field is too wide to resolve
_FEW_POINTS = 100  # a field of no more points is spared that test
_FLAT_GRAINS = 4  # a direction in which the points span fewer grains is dropped
_FLAT_SPACINGS = 0.1  # the same limit, as a share of their mean spacing along the longest direction
_SIGN_OFFSET = 0.25  # grains; gives an axis a direction even if the end points are level along it
_ANGLE_SAMPLE = 2000  # points from which the rotation of a grid is found

# A pattern is regular if every point's longest link has much the same length.
_LINK_PERCENTILES = (15, 40, 65)  # low, typical and high; all low, since border links are long
_REGULAR_SPREAD = 0.25  # the most that high - low may be, over the typical length
_HEXAGONAL_LINKS = 2.4  # per point, above which a pattern is hexagonal (3) and not square (2)
_HEXAGON_SIDE = 0.75**0.25  # of a square with the area of a hexagon, in spacings

# A link crosses a gap if it is this many spacings long.
_REGULAR_GAP = 1.5  # in a regular pattern
_SCATTERED_GAP = 4  # among scattered points
_LINE_GAP = 10  # among points on a line, whose gaps vary more

# Many small islands, as of dithered exposures, are clumps of one field and are joined.
_MIN_CLUMPS = 10  # the fewest islands
_MAX_CLUMP_SIZE = 100  # the most points in the median island


def near_links(points: Array, widest_angle: float) -> tuple[Array, Array, Array] | None:
    """The two ends of each link, and the local spacing; None if the points must be triangulated.

    They must if they are few, or are in clumps that their nearest neighbours do not join.
    """
    n, dimensions = points.shape
    if n < _MANY or dimensions == 1:
        return None
    from scipy import sparse
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False, compact_nodes=False)

    def links_from(start: int) -> tuple[Array, Array, Array, Array]:
        own = tree.indices[start : start + _POINTS_AT_ONCE]  # near each other, and so in the cache
        distance, other = (v.T[1:] for v in tree.query(points[own], _NEAREST[dimensions] + 1))
        offsets = np.array([values[other] - values[own] for values in points.T], np.float32)
        rank, point = np.nonzero(~_is_diagonal(offsets, widest_angle))
        return own[point], other[rank, point], own, distance[SPACING_NEIGHBOUR - 1]

    with ThreadPoolExecutor(thread_count()) as pool:
        parts = pool.map(links_from, range(0, n, _POINTS_AT_ONCE))
        a, b, order, distance = map(np.concatenate, zip(*parts, strict=True))
    ends = np.minimum(a, b).astype(np.intc), np.maximum(a, b).astype(np.intc)
    graph = sparse.csr_array((np.ones(len(a), bool), ends), shape=(n, n))
    if sparse.csgraph.connected_components(graph, directed=False)[0] > 1:
        return None
    spacing = np.empty(n)
    spacing[order] = distance * (UNIT_BALL[dimensions] / SPACING_NEIGHBOUR) ** (1 / dimensions)
    return np.repeat(np.arange(n), np.diff(graph.indptr)), graph.indices, spacing


def _is_diagonal(offsets: Array, widest_angle: float) -> Array:
    """Whether each link is the longest side of a triangle, and faces a wide angle of it.

    ``offsets`` are those of the neighbours, as (dimensions, nearest first, points).
    """
    squares, limit = np.sum(offsets**2, axis=0), np.float32(2 * np.cos(widest_angle))
    result = np.zeros(squares.shape, bool)
    for rank in range(1, len(squares)):
        link, nearer = squares[rank], squares[:rank]
        third = np.sum((offsets[:, :rank] - offsets[:, rank, None]) ** 2, axis=0)
        wide = nearer + third - link < limit * np.sqrt(nearer * third)
        result[rank] = (wide & (third < link) & (nearer < link)).any(axis=0)
    return result


def find_mesh(xy: Array) -> Mesh:
    """The neighbour graph of any finite points in up to three dimensions."""
    mesh = _grid_mesh(xy)
    if mesh is not None:
        return mesh
    xy = xy - xy.min(axis=0)
    # A fixed grain merges duplicates, and removes the rounding errors of a shift.
    grain = xy.max() / _GRAINS
    points, node_of = _distinct(np.rint(xy / grain)[:, ::-1])
    if 2 * len(points) < len(xy) and 2 * len(points) < len(np.unique(xy, axis=0)):
        raise _too_wide(xy.max())
    points, node_of = _flatten(points[:, ::-1]), node_of.ravel()
    mesh = _grid_mesh(_upright(points)[node_of] * grain)
    return mesh if mesh is not None else _triangulated(points, node_of, grain)


def _distinct(points: Array) -> tuple[Array, Array]:
    """As `numpy.unique` along axis 0, which is slow; one integer can hold two coordinates."""
    if points.shape[1] != 2:
        return np.unique(points, axis=0, return_inverse=True)
    keys, inverse = np.unique(points @ [_GRAINS + 1, 1], return_inverse=True)
    return np.column_stack(np.divmod(keys, _GRAINS + 1)), inverse


def _too_wide(extent: float) -> ValueError:
    return ValueError(
        f"xy spans {extent:.3g}, about a million times the spacing of most points or more; mask "
        "any with placeholder positions, or bin distant groups apart"
    )


def _grid_mesh(xy: Array) -> Mesh | None:
    lattice = find_lattice(xy)
    return None if lattice is None else lattice_mesh(lattice)


def _flatten(points: Array) -> Array:
    """Drop the directions in which the points have no extent, as across a tilted slit."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    turned = centred @ axes
    extent = np.ptp(turned, axis=0)
    wide = extent > max(_FLAT_GRAINS, _FLAT_SPACINGS * extent[0] / len(points))
    if wide.all():
        return points
    return turned[:, wide] * np.sign(turned[-1, wide] - turned[0, wide] + _SIGN_OFFSET)


def _upright(points: Array) -> Array:
    """Turn a plane of points so that, if they are a rotated grid, it lies along the axes."""
    from scipy.spatial import KDTree

    if points.shape[1] != 2:
        return points
    z = points @ [1, 1j]
    sample = slice(None, None, len(z) // _ANGLE_SAMPLE + 1)
    nearest = KDTree(points, balanced_tree=False, compact_nodes=False).query(points[sample], 2)[1][
        :, 1
    ]
    # The fourth power makes the four directions of a square grid one.
    z = z * np.exp(-0.25j * np.angle(np.sum((z[nearest] - z[sample]) ** 4)))
    return np.column_stack([z.real, z.imag])


def _triangulated(points: Array, node_of: Array, grain: float) -> Mesh:
    from scipy import sparse

    n, dimensions = points.shape
    a, b, spacings = near_links(points, _WIDEST_ANGLE) or (*_links(points), None)
    length = np.linalg.norm(points[a] - points[b], axis=1)
    ends, both = np.concatenate([a, b]), np.tile(length, 2)
    longest = np.zeros(n)
    np.maximum.at(longest, ends, both)
    low, typical, high = np.percentile(longest, _LINK_PERCENTILES)
    if high - low < _REGULAR_SPREAD * typical:  # a regular pattern, in which a missing row is a gap
        keep = length < _REGULAR_GAP * typical
        local = np.full(n, np.exp(np.mean(np.log(length[keep]))))
        if dimensions == 2 and keep.sum() > _HEXAGONAL_LINKS * n:
            local *= _HEXAGON_SIDE
    else:
        local = local_spacing(points) if spacings is None else spacings
        gap = _LINE_GAP if dimensions == 1 else _SCATTERED_GAP
        keep = length < gap * np.maximum(local[a], local[b])
        keep, local = _join_clumps(a, b, length, keep, local, dimensions)
    if n > _FEW_POINTS and np.median(local) < _MIN_SPACING:
        raise _too_wide(_GRAINS * grain)
    keep = np.tile(keep, 2)
    links = (ends[keep], np.concatenate([b, a])[keep])
    matrix = sparse.csr_array((np.ones(keep.sum(), bool), links), shape=(n, n))
    spacing = float(np.median(local))
    nodes = np.zeros((n, 4), np.float32)
    nodes[:, :dimensions] = (points - points.min(axis=0)) / spacing
    nodes[:, 3] = (local / spacing) ** 2
    first, neighbour = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc)
    return Mesh(nodes, first, neighbour, dimensions, spacing * grain, node_of, on_grid=False)


def _join_clumps(
    a: Array, b: Array, length: Array, keep: Array, local: Array, dimensions: int
) -> tuple[Array, Array]:
    """Many small clumps, as of dithered exposures, are a pattern and not so many islands."""
    from scipy import sparse

    links = (np.ones(keep.sum()), (a[keep].astype(np.intc), b[keep].astype(np.intc)))
    count, clump = sparse.csgraph.connected_components(
        sparse.coo_array(links, shape=(len(local),) * 2), directed=False
    )
    size = np.bincount(clump)
    if count < _MIN_CLUMPS or np.median(size) > _MAX_CLUMP_SIZE:
        return keep, local
    between, gap = clump[a] != clump[b], np.full(count, np.inf)
    for ends in (a, b):
        np.minimum.at(gap, clump[ends[between]], length[between])
    typical_gap = np.median(gap)
    keep = keep | (length < _REGULAR_GAP * typical_gap)
    return keep, np.maximum(local, typical_gap / size[clump] ** (1 / dimensions))


def local_spacing(points: Array, k: int = SPACING_NEIGHBOUR) -> Array:
    """The side of each point's share of space, from the distance to its k-th neighbour."""
    from scipy.spatial import KDTree

    k, dimensions = min(k, len(points) - 1), points.shape[1]
    ball = UNIT_BALL[dimensions]
    return np.asarray(
        KDTree(points).query(points, [k + 1])[0][:, 0] * (ball / k) ** (1 / dimensions)
    )


def _links(points: Array) -> tuple[Array, Array]:
    """The edges of the Delaunay triangulation, less its diagonals."""
    from scipy.spatial import Delaunay

    n, dimensions = points.shape
    if dimensions == 1:
        order = np.argsort(points[:, 0], kind="stable")
        return order[:-1], order[1:]
    # A slight, repeatable jitter settles the ties between points on one circle.
    jittered = points + np.random.default_rng(0).uniform(-_JITTER, _JITTER, points.shape)
    simplices = np.sort(Delaunay(jittered - jittered.mean(axis=0)).simplices).astype(np.int64)
    edges, diagonals = [], []
    for corners in combinations(simplices.T, 3):
        sides = list(combinations(corners, 2))
        keys = np.array([i * n + j for i, j in sides])
        squares = np.array([np.sum((points[i] - points[j]) ** 2, axis=1) for i, j in sides])
        short, middle, long = np.sort(squares, axis=0)
        wide = short + middle - long < 2 * np.cos(_WIDEST_ANGLE) * np.sqrt(short * middle)
        # Only a strictly longest side goes, so the graph keeps its spanning tree.
        wide &= long > middle
        edges.append(np.unique(keys))
        diagonals.append(keys[squares.argmax(axis=0), np.arange(len(long))][wide])
    return np.divmod(np.setdiff1d(np.concatenate(edges), np.concatenate(diagonals)), n)
