"""The running sums of bins, their adjacency, and the sums that serve them."""

import numpy as np
import pytest
from kernels.reference import MODELS, SHAPES, even_field, members, random_field

from voronoibin.core._kernels.correlation import Correlation
from voronoibin.core._kernels.partition import Partition
from voronoibin.core._kernels.totals import add_by_label


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", SHAPES)
def test_tally_renumbers_and_sums(shape, model):
    field = random_field(0, shape, model)
    colours = np.random.default_rng(1).integers(0, 3, len(field.mesh))
    labels = np.where(colours == 0, -1, 5000 - 3 * field.pieces(colours))
    bins = field.partition(labels)
    field.assert_consistent(bins)
    assert [p.tolist() for p in members(bins.labels)] == sorted(p.tolist() for p in members(labels))


def test_adjacent_finds_more_pairs_than_it_first_has_room_for():
    field = even_field((70, 70), 4)
    bins = field.partition(np.random.default_rng(0).integers(0, 30, 4900))
    assert len(bins.adjacent()) > 4 * bins.n_bins + 16
    assert set(map(tuple, bins.adjacent())) == field.touching(bins.labels)


@pytest.mark.parametrize("label", [-1, 0])
def test_a_pixel_with_no_neighbours(label):
    field = even_field((1,), 1)
    field.assert_consistent(field.partition([label]))


def test_the_law_counts_pixels_that_share_a_node():
    mesh, ones = even_field((2,), 1).mesh, np.ones(2)
    options = {"floor": 0.8, "count": np.array([2, 1], np.intc), "law": np.arange(1.0, 6)}
    bins = Partition(mesh.nodes, 1, mesh.first, mesh.neighbour, ones, ones, 1, **options)
    bins.labels[:] = 0
    bins.tally()
    assert bins.sums["ratio"] == pytest.approx([np.sqrt(2) / 4])


def test_an_error_in_a_custom_measure_comes_through():
    field = random_field(0, model="custom")
    field.sn = lambda pixels: 1 / 0
    with pytest.raises(ZeroDivisionError, match="division by zero"):
        field.partition(0)


@pytest.mark.parametrize("form", ["matrix", "stencil"])
@pytest.mark.parametrize("reach", [0, 1, 3])
def test_covariance_within_bins(form, reach):
    rng = np.random.default_rng(reach)
    site = np.sort(rng.choice(60, 45, replace=False)).astype(np.longlong) + reach
    noise, label = rng.uniform(1, 2, 45), rng.integers(-1, 3, 45, dtype=np.intc)
    distance = abs(site[:, None] - site)
    rho = np.where((distance > 0) & (distance <= reach), 0.5**distance, 0)
    if form == "matrix":
        row, column = np.nonzero(rho)
        first = np.searchsorted(row, np.arange(46)).astype(np.longlong)
        kernel = Correlation(noise, column.astype(np.intc), rho[row, column], first=first)
    else:
        offset = np.r_[-reach:0, 1 : reach + 1].astype(np.intc)
        grid = np.full(60 + 2 * reach, -1, np.intc)
        grid[site] = np.arange(45)
        kernel = Correlation(
            noise, offset, 0.5 ** abs(offset), site=site, grid=grid, width=len(grid)
        )
    together = (label[:, None] == label) & (label >= 0)
    expected = np.bincount(label + 1, noise * ((rho * together) @ noise))[1:]
    np.testing.assert_allclose(kernel.within_bins(label, 3), expected)


@pytest.mark.parametrize("label_type", [np.intc, np.intp])
@pytest.mark.parametrize("value_type", ["f4", "f8"])
@pytest.mark.parametrize("n", [0, 500])
def test_totals_equal_bincount_to_the_last_bit(label_type, value_type, n):
    rng = np.random.default_rng(0)
    labels = rng.integers(-2, 12, 2 * n).astype(label_type)[::2]
    values = rng.normal(size=n).astype(value_type)[::-1]
    use = (labels >= 0) & (labels < 9)
    assert np.array_equal(add_by_label(labels, values, 9), np.bincount(labels[use], values[use], 9))


def test_totals_refuse_unequal_lengths():
    with pytest.raises(ValueError, match="2 values for 3 labels"):
        add_by_label(np.zeros(3, np.intc), np.zeros(2), 1)
