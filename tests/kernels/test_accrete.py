"""Both kinds of accretion, and flooding."""

import numpy as np
import pytest
from kernels.reference import FLOOR, MODELS, SHAPES, Field, even_field, grid, members, random_field

from voronoibin.core._kernels.accrete import accrete, flood, seed_order
from voronoibin.core._kernels.classic import accrete_classic
from voronoibin.core._kernels.tree import Tree


@pytest.mark.parametrize("bits", [0, 3, 10])
@pytest.mark.parametrize("n", [0, 400])
def test_seed_order_is_a_stable_sort_of_levels(bits, n):
    brightness = np.random.default_rng(0).normal(1, 2, n).astype("f4")
    (positive,) = np.nonzero(brightness > 0)
    mantissa, octave = np.frexp(brightness[positive].astype(float))
    level = octave * 2**bits + np.floor((2 * mantissa - 1) * 2**bits)
    assert np.array_equal(seed_order(brightness, bits), positive[np.argsort(-level, kind="stable")])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [4, 30])
def test_a_bin_grows_until_it_is_near_the_target_or_is_hemmed_in(shape, model, size):
    field = random_field(2, shape, model, size)
    bins, seeds = field.partition(), seed_order(field.brightness, 8)
    best = accrete(bins, seeds, field.brightness, np.inf)
    labels, ratios = bins.labels, field.ratios(bins.labels)
    assert labels.min() == labels[seeds[0]] == 0
    assert not field.broken(labels)
    assert best >= ratios.max() - 1e-12
    had_room = [earlier for earlier, _ in field.touching(labels)]
    assert (ratios[had_room] >= FLOOR).all()
    for pixels, ratio in zip(members(labels), ratios, strict=True):
        if ratio >= 1 and len(pixels) > 1:
            assert min(field.sn(pixels[pixels != p]) for p in pixels) < field.target


@pytest.mark.parametrize(("signal", "variance"), [(-50, 1), (1, 1e4)])
def test_a_bin_grows_around_an_outlier(signal, variance):
    field = Field(grid((9, 9)), np.ones(81), np.ones(81), 5)
    field.signal[41], field.variance[41] = signal, variance
    bins = field.partition()
    accrete(bins, np.array([40], np.intc), field.brightness, 4)
    assert bins.labels[[40, 41, 42]].tolist() == [0, -1, 0]


def test_a_bin_that_outgrows_its_source_gives_back_the_sky():
    field = Field(grid((15, 15)), np.where(np.arange(225) == 112, 6.0, 0), np.ones(225), 10)
    bins = field.partition()
    assert accrete(bins, seed_order(field.brightness, 8), field.brightness, 4) == 0.6
    assert np.flatnonzero(bins.labels >= 0).tolist() == [112]


def plain_flood(field, labels, loose):
    """Breadth first, each pixel to the adjacent bin whose centroid is then the nearest."""
    labels = np.where(loose, -1, labels)
    around = np.split(field.mesh.neighbour, field.mesh.first[1:-1])
    queue = [p for p in np.flatnonzero(loose) if (labels[around[p]] >= 0).any()]
    for p in queue:
        near = [b for b in labels[around[p]] if b >= 0]
        gaps = [np.linalg.norm(field.xyz[labels == b].mean(axis=0) - field.xyz[p]) for b in near]
        labels[p] = near[np.argmin(gaps)]
        queue.extend(q for q in around[p] if loose[q] and q not in queue)
    return labels


def jittered(field):
    """Without the ties in distance that rounding would settle."""
    field.mesh.nodes[:, :3] += np.random.default_rng(0).uniform(0, 0.01, field.xyz.shape)
    field.mesh.nodes[:, :3] = np.round(field.mesh.nodes[:, :3] * 2**16) / 2**16
    return Field(field.mesh, field.signal, field.variance, field.target, field.model)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", SHAPES)
def test_flood_matches_a_breadth_first_search(shape, model):
    field = jittered(random_field(3, shape, model))
    bins = field.rough_bins()
    loose = bins.labels % 3 == 1
    expected = plain_flood(field, bins.labels, loose)
    flood(bins, loose.view(np.uint8))
    assert np.array_equal(bins.labels, expected)
    field.assert_consistent(bins)


@pytest.mark.parametrize(("keep_above", "size"), [(0, 10), (0.8, 6), (1.5, 4)])
def test_flood_stops_before_it_dilutes_a_bin(keep_above, size):
    field = Field(grid((10,)), np.repeat([1.0, 0], [4, 6]), np.ones(10), 2)
    bins = field.partition(np.repeat([0, -1], [4, 6]))
    flood(bins, (bins.labels < 0).view(np.uint8), keep_above)
    assert np.array_equal(bins.labels, np.repeat([0, -1], [size, 10 - size]))


def test_flood_with_no_bins_leaves_all_free():
    bins = even_field((3, 3), 4).partition(-1)
    flood(bins, np.ones(9, np.uint8))
    assert (bins.labels == -1).all()


def plain_accretion(field, mass, roundness, fraction, on_grid):
    """Steps (i) to (v) of section 5.1 of Cappellari & Copin (2003), as the manual reads them."""
    labels, taken = np.full(len(mass), -1), np.zeros(len(mass), bool)
    a, b = field.links

    def nearest(among, pixels):
        centroid = np.average(field.xyz[pixels], axis=0, weights=mass[pixels])
        return among[np.argmin(((field.xyz[among] - centroid) ** 2).sum(axis=1))]

    while not taken.all():
        own = [nearest(np.flatnonzero(~taken), taken) if taken.any() else mass.argmax()]
        taken[own] = True
        ratio = field.sn(own) / field.target
        while ratio < 1 and len(rim := b[np.isin(a, own) & ~taken[b]]):
            grown = [*own, nearest(np.flatnonzero(~taken) if on_grid else rim, own)]
            radius = np.linalg.norm(field.xyz[grown] - field.xyz[grown].mean(axis=0), axis=1).max()
            after = field.sn(grown) / field.target
            if grown[-1] not in rim or radius / np.sqrt(len(grown) / np.pi) - 1 > roundness:
                break
            if ratio > fraction and abs(after - 1) > abs(ratio - 1):
                break
            own, ratio, taken[grown] = grown, after, True
        if ratio > fraction:
            labels[own] = labels.max() + 1
    return labels


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize(("roundness", "fraction"), [(0.3, 0.8), (0.1, 0.5)])
def test_classic_accretion_matches_a_brute_force_version(model, on_grid, roundness, fraction):
    field = jittered(random_field(4, model=model))
    bins, mass = field.partition(), field.signal**2 / field.variance
    accrete_classic(bins, Tree(field.xyz), mass, mass.argmax(), roundness, fraction, on_grid, 0)
    assert bins.labels.max() > 5
    assert np.array_equal(bins.labels, plain_accretion(field, mass, roundness, fraction, on_grid))
