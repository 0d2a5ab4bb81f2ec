import warnings

import numpy as np
import pytest
from astropy import units as u
from helpers import assert_connected_partition, galaxy, plain_sn

import voronoibin as vb

SIGNAL, NOISE = galaxy()
Y, X = np.indices(SIGNAL.shape, float)
GRID = np.column_stack([X.ravel(), Y.ravel()])
TURN = np.array([[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]])
JITTER = np.random.default_rng(0).uniform(-0.15, 0.15, GRID.shape)


def elongation(binning, xy, least=30):
    """The geometric mean, over large bins, of their width over their height."""
    large = np.flatnonzero(binning.n_pixels > least)
    spreads = np.array([xy[binning.labels.ravel() == label].std(axis=0) for label in large])
    return np.exp(np.log(spreads[:, 0] / spreads[:, 1]).mean())


@pytest.mark.parametrize(
    ("xy", "spacing"),
    [
        (GRID * 0.2 + 1e5, 0.2),
        ((GRID / 3).round(2), 1 / 3),
        ((GRID * 0.7).astype("f4"), 0.7),
        (GRID @ TURN, 1),
        ((GRID * [2, 0.5]) @ TURN, 1),
        (GRID + JITTER, 1),
        ((GRID + JITTER) @ TURN * 1e-6, 1e-6),
    ],
)
def test_grids_keep_their_neighbours_and_their_gaps(xy, spacing):
    keep = GRID[:, 0] != 30
    binning = vb.bin_pixels(xy[keep], SIGNAL.ravel()[keep], NOISE.ravel()[keep], 40)
    labels = np.full(SIGNAL.size, -1)
    labels[keep] = binning.labels
    assert_connected_partition(binning, labels.reshape(SIGNAL.shape))
    assert binning.spacing == pytest.approx(spacing, rel=0.02)
    assert binning.scatter < 0.05


def test_rectangular_spaxels_make_bins_that_are_round_on_the_sky():
    signal = np.ones((200, 50))
    xy = np.indices(signal.shape)[::-1].reshape(2, -1).T * [1.36, 0.34]
    for binning in (
        vb.bin_image(signal, 1, 12, spaxel_size=(1.36, 0.34)),
        vb.bin_pixels(xy, signal.ravel(), 1, 12),
    ):
        assert elongation(binning, xy) == pytest.approx(1, abs=0.1)
        assert np.median(binning.roundness) < 0.25


def test_hexagonal_fibres():
    xy = np.column_stack([(X + Y % 2 / 2).ravel(), Y.ravel() * np.sqrt(0.75)])
    binning = vb.bin_pixels(xy, SIGNAL.ravel(), NOISE.ravel(), 40)
    assert binning.spacing == pytest.approx(0.75**0.25, rel=0.01)
    assert binning.scatter < 0.05
    assert np.median(binning.roundness[binning.n_pixels > 10]) < 0.25


@pytest.mark.parametrize("covariance", [None, vb.GaussianCovariance(0.005)])
def test_scattered_points_with_duplicates_in_two_clouds(covariance):
    rng = np.random.default_rng(1)
    xy = rng.random((1200, 2)) + np.repeat([[0, 0], [1.6, 0]], 600, axis=0)
    xy = np.vstack([xy, xy[::4]])
    binning = vb.bin_pixels(xy, np.ones(1500), 1, 5, covariance=covariance)
    assert np.array_equal(binning.labels[1200:], binning.labels[:1200:4])
    assert not set(binning.labels[:600]) & set(binning.labels[600:1200])
    rho = covariance and np.exp(-0.5 * np.sum((xy[:, None] - xy) ** 2, axis=2) / 0.005**2)
    np.testing.assert_allclose(binning.sn, plain_sn(binning.labels, 1, 1, rho), rtol=1e-6)
    assert binning.scatter < 0.04


@pytest.mark.parametrize("direction", [[1], [1, 0], [0, 1], [0.6, 0.8], [1, 2, 3]])
def test_a_slit_in_any_direction(direction):
    along = np.arange(300.0)
    signal = 400 * np.exp(-abs(along - 140) / 25)
    binning = vb.bin_pixels(np.outer(along, direction), signal, np.sqrt(signal), 30)
    assert np.count_nonzero(np.diff(binning.labels)) == binning.n_bins - 1
    assert binning.n_bins == pytest.approx(signal.sum() / 900, abs=1.5)
    assert binning.sn.min() > 24


def test_a_volume():
    signal = 30 * np.exp(-np.linalg.norm(np.indices((18, 20, 22)) - 9, axis=0) / 4)
    binning = vb.bin_image(signal, np.sqrt(signal), 20)
    assert_connected_partition(binning)
    assert binning.centroids.shape == (binning.n_bins, 3)
    assert binning.scatter < 0.02


@pytest.mark.parametrize(
    "xy",
    [[[0, 0], [1, 1]], [[0, 0], [3, 1], [1, 5]], [[2, 2]] * 3, np.eye(3), [[0, 0], [0, 1], [0, 5]]],
)
def test_a_handful_of_points(xy):
    assert vb.bin_pixels(xy, np.full(len(xy), 5), 1, 2).n_bins == len(np.unique(xy, axis=0))


def test_grids_far_apart_need_no_vast_array():
    xy = np.vstack([GRID, GRID + 1e6])
    binning = vb.bin_pixels(xy, np.tile(SIGNAL.ravel(), 2), np.tile(NOISE.ravel(), 2), 40)
    assert not set(binning.labels[:2000]) & set(binning.labels[2000:])
    assert binning.scatter < 0.05


@pytest.mark.parametrize(
    "xy",
    [
        np.float32(GRID * 0.2 / 3600 + [300, -30]),
        (GRID * 0.15).round(1),
        (GRID * 0.25).round(1),
        (GRID * 0.5 / 3600).round(4),
    ],
)
@pytest.mark.parametrize("method", ["refined", "wvt"])
def test_coarsely_rounded_grids_stay_whole(xy, method):
    binning = vb.bin_pixels(xy, np.ones(2000), 1, 5, method=method)
    assert binning.n_bins == pytest.approx(80, rel=0.15)
    assert elongation(binning, GRID, least=15) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("side", [60, 80, 300])
def test_scattered_whole_numbers_are_not_a_masked_grid(side):
    binning = vb.bin_pixels(
        np.random.default_rng(0).integers(side, size=(1600, 2)), np.ones(1600), 1, 5
    )
    assert binning.n_bins == pytest.approx(64, abs=2)


def test_lengths_with_units():
    oblong = vb.bin_image(SIGNAL, NOISE, 40, spaxel_size=(1 * u.arcmin, 30 * u.arcsec))
    assert np.array_equal(oblong.labels, vb.bin_image(SIGNAL, NOISE, 40, spaxel_size=(2, 1)).labels)
    start = [[0.1, 0.1], [0.5, 0.5]] * u.arcmin
    binning = vb.bin_pixels(
        GRID * u.arcsec, SIGNAL.ravel(), 1, method="lloyd", generators=start, max_iter=0
    )
    np.testing.assert_allclose(binning.generators, [[6, 6], [30, 30]])


@pytest.mark.parametrize("placeholder", [0, -99, -9999])
def test_an_excluded_row_with_a_placeholder_position_changes_nothing(placeholder):
    xy = GRID * 0.2 / 3600 + [200, 30]
    expected = vb.bin_pixels(xy, SIGNAL.ravel(), 20, 40).labels
    xy = np.vstack([xy, [placeholder] * 2])
    assert np.array_equal(
        vb.bin_pixels(xy, np.append(SIGNAL, np.nan), 20, 40).labels[:-1], expected
    )
    with pytest.raises(ValueError, match="placeholder positions"):
        vb.bin_pixels(xy, np.append(SIGNAL, 1), 20, 40)


@pytest.mark.parametrize("repeats", [4, 9, 16])
def test_dithered_positions_are_not_islands(repeats):
    xy = np.repeat(GRID[:500], repeats, axis=0)
    xy += np.random.default_rng(0).normal(0, 0.03, xy.shape)
    binning = vb.bin_pixels(xy, np.ones(len(xy)), 1, 10)
    assert binning.n_bins == pytest.approx(5 * repeats, rel=0.15)


def test_points_that_nearly_coincide():
    rng = np.random.default_rng(3)
    xy = np.vstack([rng.uniform(0, 1, (60, 2)), 0.5 + rng.uniform(0, 3e-6, (30, 2))])
    with warnings.catch_warnings(action="ignore", category=vb.VoronoibinWarning):
        assert vb.bin_pixels(xy, np.ones(90), 1, 3, method="cvt").n_pixels.sum() == 90


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_nearest_few_give_the_bins_that_a_triangulation_gives(monkeypatch, dimensions):
    xy = np.random.default_rng(0).uniform(0, 1, (6000, dimensions))
    signal = 1 + 3 * xy[:, 0]
    triangulated = vb.bin_pixels(xy, signal, 1, 15)
    monkeypatch.setattr("voronoibin.core.mesh._scattered._MANY", 0)
    monkeypatch.setattr("voronoibin.core.mesh._scattered._links", None)
    quick = vb.bin_pixels(xy, signal, 1, 15)
    assert quick.n_bins == pytest.approx(triangulated.n_bins, rel=0.03)
    assert quick.scatter < 1.2 * triangulated.scatter
    assert quick.roundness.mean() < 1.1 * triangulated.roundness.mean()
