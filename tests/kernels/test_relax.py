"""Relaxation to a power diagram, and the correction of the number of bins."""

import numpy as np
import pytest
from kernels.reference import MODELS, SHAPES, Field, even_field, grid, members, random_field

from voronoibin.core._kernels.census import census, split_bins
from voronoibin.core._kernels.relax import relax

OPTIONS = {"exponent": 2, "stiffness": 1.5, "integral_gain": 0.3, "recentre": True, "smallest": 6}


def run(bins, steps, size, cut=False, **options):
    n = bins.n_bins
    integral, aim, size = np.zeros(n, "f4"), np.ones(n), np.full(n, size, float)
    for _ in range(steps):
        broken = relax(bins, integral, aim, size, cut=cut, **OPTIONS | options)
    return broken


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", SHAPES)
def test_relaxing_keeps_the_invariants(shape, model):
    field = random_field(5, shape, model, size=15)
    bins = field.rough_bins()
    before = bins.labels.copy()
    assert not run(bins, 6, 15).any()
    assert (bins.labels != before).any()
    assert np.array_equal(bins.labels < 0, before < 0)
    assert bins.sums["n"].min() > 0
    assert not field.broken(bins.labels)
    field.assert_consistent(bins)


@pytest.mark.parametrize("seed", range(3))
def test_without_weights_it_ends_in_a_centroidal_voronoi_diagram(seed):
    field = even_field((24, 24), 64)
    corners = 8 * np.indices((3, 3)).reshape(2, -1).T
    centres = corners + np.random.default_rng(seed).uniform(1, 6, (9, 2))
    bins = field.partition(np.linalg.norm(field.xyz[:, None, :2] - centres, axis=2).argmin(axis=1))
    run(bins, 60, 64, stiffness=1e-9, integral_gain=0)
    centroids = np.array([field.xyz[pixels].mean(axis=0) for pixels in members(bins.labels)])
    distance = np.linalg.norm(field.xyz[:, None] - centroids, axis=2)
    np.testing.assert_allclose(distance[np.arange(576), bins.labels], distance.min(1), atol=1e-4)


@pytest.mark.parametrize("side", [12, 66])  # edges of the larger are followed along rows
def test_weights_even_out_the_sn(side):
    mesh = grid((side, 2 * side))
    x = mesh.nodes[:, 0].astype(float)
    signal = 1 + x / side
    field = Field(mesh, signal, signal, np.sqrt(signal.sum() / 2))
    bins = field.partition(x >= side)
    assert abs(bins.sums["ratio"] - 1).min() > 0.1
    run(bins, 30, side**2)
    mass = np.bincount(bins.labels, signal)
    np.testing.assert_allclose(mass, signal.sum() / 2, rtol=0.02)


def test_bins_expected_to_be_small_stay_as_they_are():
    bins = random_field(0).rough_bins()
    before = bins.labels.copy()
    run(bins, 2, 5)
    assert np.array_equal(bins.labels, before)


@pytest.mark.parametrize("cut", [False, True])
def test_only_a_cut_breaks_a_bin_and_it_is_reported(cut):
    field = even_field((3, 20), 27)  # so small that edges move by one layer a step
    labels = np.tile(np.repeat([0, 1, -1, 0], [5, 10, 3, 2]), (3, 1))
    labels[0] = 0  # a thread past the other bin, to a piece beyond it
    bins = field.partition(labels.ravel())
    reported = run(bins, 1, 27, cut=cut)
    assert field.broken(bins.labels) == ({0} if cut else set())
    assert reported.tolist() == [cut, False, False]


def chain(n, start=0):
    return np.column_stack([np.arange(n - 1), np.arange(1, n)]).astype(np.intc) + start


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("bias", [0, 0.48])
def test_census_rounds_the_surplus_of_each_island(seed, bias):
    rng = np.random.default_rng(seed)
    surplus = rng.uniform(-0.3, 0.3, (3, 25)) + rng.uniform(-0.2, 0.2, (3, 1))
    pairs = rng.permutation(np.concatenate([chain(25, 25 * i) for i in range(3)]))
    verdict = census(pairs, surplus.ravel(), 0, bias).reshape(3, 25)
    assert (abs((surplus - verdict).sum(axis=1) - bias) <= 0.52).all()


@pytest.mark.parametrize(
    ("surplus", "tolerance", "expected"),
    [
        ([0.2, 0.3, 0.1, 0.2], 0, [0, 1, 0, 0]),
        ([-0.2, -0.1, -0.3, -0.2], 0, [0, 0, -1, 0]),
        ([0.2, 0.3, 0.1, 0.2], 0.25, [0, 0, 0, 0]),
        ([0.5, 0.4, -0.4, -0.5], 0, [1, 0, 0, -1]),
        ([-0.9, -0.8], 0, [0, 0]),
    ],
)
def test_census_by_hand(surplus, tolerance, expected):
    assert census(chain(len(surplus)), np.array(surplus), tolerance, 0).tolist() == expected


@pytest.mark.parametrize("model", MODELS)
def test_a_split_takes_one_pixel_from_each_parent(model):
    field = random_field(6, model=model)
    bins = field.rough_bins()
    before, n = bins.labels.copy(), bins.n_bins
    parents = split_bins(bins, np.arange(0, n, 2, dtype=np.intc))
    assert len(parents) == bins.n_bins - n > 0
    assert (bins.labels != before).sum() == len(parents)
    assert np.array_equal(np.r_[:n, parents, -1][bins.labels], before)
    assert not field.broken(bins.labels)
    field.assert_consistent(bins)


def test_a_split_takes_the_furthest_pixel_and_spares_a_lone_one():
    labels = np.array([[0, 0, 0, 0, 0, 1], [0, 0, 0, -1, -1, -1]])
    bins = even_field(labels.shape, 4).partition(labels.ravel())
    assert split_bins(bins, np.array([1, 0], np.intc)).tolist() == [0]
    assert np.flatnonzero(bins.labels == 2).tolist() == [4]
