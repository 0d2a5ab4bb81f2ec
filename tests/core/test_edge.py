"""Where the default method ends a source, and what else noise must not steer."""

import re
from itertools import product

import numpy as np
import pytest
import scenes
from astropy.io import fits
from helpers import allow_warnings, assert_connected_partition, galaxy, shared, warns
from scipy import ndimage

import voronoibin as vb

pytestmark = allow_warnings
BEAM = 1.7  # the kernel's width; the correlation is wider by the root of 2
CORRELATION = vb.GaussianCovariance(np.sqrt(2) * BEAM)


def white(seed, shape=(100, 100)):
    return np.random.default_rng(seed).standard_normal(shape)


def correlated(seed, shape=(100, 100)):
    return ndimage.gaussian_filter(white(seed, shape), BEAM, mode="wrap") * 2 * np.pi**0.5 * BEAM


def disc(peak, scale, side=100):
    y, x = np.indices((side, side)) - (side - 1) / 2
    return peak * np.exp(-np.hypot(x, y / 0.75) / scale)


def good(binning):
    """The pixels in bins that are not flagged."""
    return np.append(~binning.short, False)[binning.labels]


def best_in_error(*arguments, **options):
    with pytest.raises(ValueError, match="the best is about") as caught:
        vb.bin_image(*arguments, **options)
    return float(re.search(r"about ([\d.e+]*\d)", str(caught.value))[1])


@pytest.mark.parametrize("floor", [False, True])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", scenes.GOALS)
def test_bins_follow_the_light(name, seed, floor):
    scene = scenes.SCENES[name](seed, 250)
    labels = scenes.good_labels(scene, min_sn=scene.target_sn if floor else None)
    assert scenes.misses(name, scenes.judge(scene, labels)) == []


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("noise", "sigma", "options"),
    [
        (white, 1, {"target_sn": 3}),
        (white, 1, {"min_sn": 2}),
        (white, 1, {"n_bins": 20}),
        (white, 1, {"target_sn": 3, "weighting": "optimal"}),
        (white, 0.3, {"target_sn": 5}),  # the noise is understated
        (white, 15, {"target_sn": 0.2}),  # a mean over many channels
        (correlated, 1, {"target_sn": 3, "covariance": CORRELATION}),
        (correlated, 1, {"target_sn": 3}),  # the correlation is not stated
    ],
)
def test_noise_alone_makes_no_bin(noise, sigma, options, seed):
    with pytest.raises(ValueError, match="nothing in it is significant"):
        vb.bin_image(noise(seed), sigma, **options)


def test_a_vast_field_of_noise_makes_no_bin():
    with pytest.raises(ValueError, match="nothing in it is significant"):
        vb.bin_image(white(0, (1500, 1500)), 1, 3)


def test_noise_makes_no_bin_under_a_function_or_off_a_grid():
    image, xy = white(0), np.random.default_rng(1).random((3000, 2))
    with pytest.raises(ValueError, match="nothing in it is significant"):
        vb.bin_image(image, 1, 3, sn_func=lambda i: image.flat[i].sum() / np.sqrt(len(i)))
    for points in xy, xy[:, 0], np.indices((15, 10, 20)).reshape(3, -1).T:
        with pytest.raises(ValueError, match="nothing in it is significant"):
            vb.bin_pixels(points, image.ravel()[:3000], 1, 3)


def test_a_function_that_ignores_the_signal_bins_the_whole_field():
    binning = vb.bin_image(disc(30, 4, 60) + white(0, (60, 60)), 1, 100, sn_func=len)
    assert (binning.n_bins, binning.short.sum()) == (36, 0)


def test_scattered_points_get_an_edge_too():
    rng = np.random.default_rng(0)
    xy = rng.uniform(-50, 50, (10_000, 2))
    truth = 30 * np.exp(-np.hypot(*xy.T) / 5)
    inside = good(vb.bin_pixels(xy, truth + rng.standard_normal(len(xy)), 1, 10))
    assert inside[truth > 1].all()
    assert not inside[truth < 0.03].any()


def test_a_pedestal_is_sky_even_where_it_adds_up_to_the_target():
    y, x = np.indices((300, 300))
    centres = list(product((50, 150, 250), repeat=2))
    stars = sum(6 * np.exp(-((x - i) ** 2 + (y - j) ** 2) / 8) for i, j in centres)
    binning = vb.bin_image(stars + 0.06 + 0.1 * white(0, x.shape), 1, 10)
    assert_connected_partition(binning)
    assert all(good(binning)[centre] for centre in centres)
    assert good(binning).mean() < 0.03
    assert binning.sn[binning.short].max() < 8


def flat_field(seed, shape):
    """Crossed stripes of unit rms, as the slices of a spectrograph leave in rotated exposures."""
    rows, columns = ndimage.gaussian_filter1d(white(seed + 100, (2, shape[0])), 4)
    pattern = rows[:, None] + columns
    return (pattern - pattern.mean()) / pattern.std()


@pytest.mark.parametrize("target", [3, 5, 7])
@pytest.mark.parametrize(("seed", "pedestal"), [(0, 0.04), (1, 0.04), (2, 0.03)])
def test_bins_do_not_follow_the_flat_field(seed, pedestal, target):
    truth = scenes.deep_field(seed, 240).truth
    sky = pedestal + 0.015 * flat_field(seed, truth.shape) + 0.02 * white(seed, truth.shape)
    inside = good(vb.bin_image(truth + sky, 1, target))
    assert inside[truth > 3].all()
    assert np.mean(truth[inside] < pedestal / 2) < 0.05


@pytest.mark.parametrize("pattern", [0, 0.015])
def test_very_faint_gas_between_knots_is_binned(pattern):
    truth = scenes.knots(0, 200).truth / 4  # the gas has 0.15 of the stated noise
    sky = pattern * flat_field(0, truth.shape) + 0.02 * white(0, truth.shape)
    inside = good(vb.bin_image(truth + sky, 1, 4))
    assert inside[truth > 0.14].mean() > 0.95
    assert inside[truth < 0.001].mean() < 0.05


@pytest.mark.parametrize("target", [3, 5, 7, 15])
def test_no_bin_of_the_deep_field_sprawls_over_the_sky(target):
    data, variance = (fits.getdata(shared("muse_hdfs_image.fits"), hdu) for hdu in ("DATA", "STAT"))
    smooth = ndimage.gaussian_filter(np.nan_to_num(data.astype(float)), 2)
    scene = scenes.Scene(smooth, data, np.sqrt(variance), target)
    assert scenes.judge(scene, scenes.good_labels(scene)).dilution < 1.5


def test_a_weak_source_is_found():
    spot = np.exp(-np.sum((np.indices((100, 100)) - 50) ** 2, axis=0) / 18)
    spot *= 10 / np.linalg.norm(spot)  # 10 sigma in a matched filter
    for seed in range(5):
        inside = good(vb.bin_image(spot + white(seed), 1, 5))
        assert inside[50, 50]
        assert spot[inside].sum() > 0.5 * spot.sum()
        assert inside.sum() < 400


@pytest.mark.parametrize("covariance", [None, CORRELATION, "manga"])
def test_the_best_sn_is_one_figure_and_can_be_had(covariance):
    image = disc(8, 5) + (correlated(0) if covariance == CORRELATION else white(0))
    (best,) = {
        best_in_error(image, 1, covariance=covariance, **goal)
        for goal in (
            {"target_sn": 100},
            {"target_sn": 1e4},
            {"min_sn": 300},
            {"target_sn": 300, "method": "cvt"},
            {"target_sn": 500, "method": "quadtree"},
        )
    }
    assert vb.bin_image(image, 1, min_sn=best, covariance=covariance).sn.min() >= best
    assert best_in_error(image, 1, 1.02 * best, covariance=covariance) == best


def test_the_best_sn_is_that_of_the_best_isophote(cli):
    truth = disc(8, 5)
    ordered = np.sort(truth, axis=None)[::-1]
    expected = (ordered.cumsum() / np.sqrt(np.arange(1, truth.size + 1))).max()
    best = best_in_error(truth + white(0), 1, 1000)
    assert best == pytest.approx(expected, abs=2.5)
    fits.writeto("a.fits", truth + white(0))
    assert f"{best:g} for the best of them" in cli("info", "a.fits", "--sigma", 1)[1]
    fits.writeto("b.fits", white(0))
    assert "nothing is significant" in cli("info", "b.fits", "--sigma", 1)[1]


def test_the_isophote_warns_of_a_correlation_that_was_not_stated():
    with warns("seems more correlated than covariance says"):
        vb.bin_image(disc(8, 14) + correlated(0), 1, 5, isophote_sn=1, covariance=None)


@pytest.mark.parametrize(
    "covariance",
    [
        CORRELATION,
        vb.MeasuredCovariance(np.exp(-np.sum((np.indices((21, 21)) - 10) ** 2, 0) / (4 * BEAM**2))),
    ],
)
def test_the_isophote_is_unbiased_in_correlated_noise(covariance):
    truth, excess, flux = disc(8, 14), 0, 0
    for seed in range(12):
        noise = correlated(seed)
        kept = vb.bin_image(truth + noise, 1, 5, isophote_sn=1, covariance=covariance).labels >= 0
        assert kept[truth > 2.5].all()
        excess += noise[kept & (truth < 1.2)].sum()
        flux += truth[kept & (truth < 1.2)].sum()
    assert abs(excess / flux) < 0.1


def test_the_isophote_keeps_a_bright_point_source():
    star = 40 * np.exp(-np.sum((np.indices((100, 100)) - 20) ** 2, axis=0) / (2 * BEAM**2))
    image = disc(8, 8) + star + correlated(0)
    assert vb.bin_image(image, 1, 5, isophote_sn=1, covariance=CORRELATION).labels[20, 20] >= 0


def test_centroids_of_faint_bins_are_unbiased():
    truth, (y, x), shifts = disc(8, 10, 128) + 0.02, np.indices((128, 128)) - 63.5, []
    for seed in range(5):
        binning = vb.bin_image(truth + white(seed, truth.shape), 1, 10)
        flux, fx, fy = (np.bincount(binning.labels.ravel(), (truth * a).ravel()) for a in (1, x, y))
        shift = np.hypot(*(binning.centroids - 63.5).T) - np.hypot(fx, fy) / flux
        shifts += list(shift[(binning.n_pixels > 200) & ~binning.short])
        assert ((binning.centroids >= 0) & (binning.centroids <= 127)).all()
    assert abs(np.mean(shifts)) < 0.7


def test_a_centroid_with_a_negative_pixel_by_hand():
    binning = vb.bin_image([-1, 4, 4, 3], 1, 4, sn_func=len)
    assert binning.centroids[0, 0] == pytest.approx((4 + 8 + 9) / 10)


@pytest.mark.parametrize("seed", range(60))
def test_the_floor_holds_with_a_number_of_bins(seed):
    rng = np.random.default_rng(seed)
    signal, noise = galaxy(rng.integers(3, 16, 2)) if seed % 2 else (np.full((4, 4), 10.0), 1)
    options = [
        {"covariance": "manga"},
        {"covariance": vb.GaussianCovariance(1.5)},
        {"weighting": "optimal"},
        {"segments": rng.random(signal.shape) < 0.9},
        {},
    ][seed % 5]
    n_bins = int(rng.integers(1, signal.size // 2))
    try:
        binning = vb.bin_image(signal, noise, min_sn=10, n_bins=n_bins, **options)
    except ValueError as error:
        assert "the nearest that this field allows" in str(error)  # noqa: PT017
    else:
        assert binning.sn.min() >= 10
        assert abs(binning.n_bins - n_bins) <= 1


def test_each_galaxy_of_the_deep_field_that_reaches_the_target_has_bins():
    data, variance = (fits.getdata(shared("muse_hdfs_image.fits"), hdu) for hdu in ("DATA", "STAT"))
    binning = vb.bin_image(data, np.sqrt(variance), 10)
    data, variance = np.nan_to_num(data.astype(float)), np.where(variance > 0, variance, 1e9)
    smooth, (y, x) = ndimage.gaussian_filter(data, 1.5), np.indices(data.shape)
    peaks = (smooth == ndimage.maximum_filter(smooth, 7)) & (smooth > np.percentile(smooth, 95))
    labels = []
    for j, i in np.argwhere(peaks):
        apertures = [np.hypot(x - i, y - j) <= radius for radius in (2, 4, 6)]
        if max(data[a].sum() / np.sqrt(variance[a].sum()) for a in apertures) > 10:
            labels.append(binning.labels[j, i])
    assert len(set(labels)) == len(labels) > 15
    assert not binning.short[labels].any()
    assert binning.n_pixels[~binning.short].max() < 200


def test_orion_is_binned_and_its_sky_is_not():
    binning = vb.bin_cube(shared("alma_orion.fits"), 20, covariance="auto").binning
    assert good(binning)[binning.signal > 0.3 * binning.signal.max()].all()
    assert good(binning).mean() < 0.25


def test_the_true_sn_of_an_image_scatters_by_one_over_the_target():
    binning = vb.bin_image(1 + white(0, (200, 200)), 1, 10)
    assert binning.scatter < 0.015
    assert np.std(np.sqrt(binning.n_pixels) / 10) == pytest.approx(0.1, abs=0.02)
