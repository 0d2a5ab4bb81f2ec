"""Lattices, their pieces, and the k-d tree."""

import numpy as np
import pytest
from kernels.reference import SHAPES, members, random_field

from voronoibin.core._kernels import graph
from voronoibin.core._kernels.tree import Tree


def links(first, neighbour):
    starts = np.repeat(np.arange(len(first) - 1), np.diff(first))
    return sorted(zip(starts, neighbour, strict=True))


def test_snap_rounds_to_the_lattice():
    rng = np.random.default_rng(0)
    index, error = rng.integers(0, 99, 50), rng.uniform(-0.3, 0.3, 50)
    key = np.arange(50, dtype=np.longlong)
    assert graph.snap(7 + 0.2 * (index + error), 7, 0.2, 100, key) == pytest.approx(max(abs(error)))
    assert np.array_equal(key, np.arange(50) + 100 * index)


@pytest.mark.parametrize("shape", [(1,), *SHAPES])
@pytest.mark.parametrize("filled", [0.3, 1])
def test_a_lattice_links_the_sites_that_share_an_edge(shape, filled):
    present = np.random.default_rng(0).random(shape) < filled
    present.flat[0] = True
    sites, d = np.argwhere(present), len(shape)
    stride = np.array([np.prod(np.add(shape, 1)[a + 1 :]) for a in range(d)], np.longlong)
    step = np.array([0.5, 1, 2])[:d]
    key = (sites @ stride).astype(np.longlong)
    nodes, first, neighbour, along = graph.lattice(key, stride, step)
    offset = sites[:, None] - sites
    touching = abs(offset).sum(axis=2) == 1
    assert links(first, neighbour) == list(map(tuple, np.argwhere(touching)))
    assert np.array_equal(along, (offset[touching] == 1).sum(axis=0))
    assert np.array_equal(nodes[:, :d], (sites * step)[:, ::-1])
    assert (nodes[:, d:] == [0, 0, 0, 1][d:]).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n_regions", [0, 1, 3])
def test_restrict_and_pieces(shape, n_regions):
    field = random_field(0, shape)
    mesh = field.mesh
    region = np.random.default_rng(1).integers(-1, n_regions, len(mesh), dtype=np.intc)
    number = np.cumsum(region >= 0) - 1
    every = links(mesh.first, mesh.neighbour)
    kept = [(number[a], number[b]) for a, b in every if region[a] == region[b] >= 0]
    assert links(*graph.restrict(mesh.first, mesh.neighbour, region)) == kept
    expected = np.full(len(mesh), -1)
    for i, pixels in enumerate(
        sorted(members(np.where(region < 0, -1, field.pieces(region))), key=min)
    ):
        expected[pixels] = i
    assert np.array_equal(graph.pieces(mesh.first, mesh.neighbour, region), expected)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("n_points", [1, 16, 17, 33, 513])
@pytest.mark.parametrize("n_generators", [1, 40])
def test_the_tree_finds_the_best_generator(dimensions, n_points, n_generators):
    rng = np.random.default_rng(n_points)
    points = rng.integers(0, 12, (n_points, dimensions)).astype(float)  # with many repeats
    generators = rng.uniform(-1, 12, (n_generators, dimensions))
    scales, radii = rng.uniform(0.5, 2, (2, n_generators))
    squared = ((points[:, None] - generators) ** 2).sum(axis=2)
    tree = Tree(points)
    assert np.array_equal(tree.assign(generators), squared.argmin(axis=1))
    assert np.array_equal(tree.assign(generators, scales), (squared / scales**2).argmin(axis=1))
    assert np.array_equal(tree.assign(generators, radii=radii), (squared - radii**2).argmin(axis=1))
