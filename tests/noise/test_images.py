"""The correlation of an image's noise, against sums over boxes of the same kind of noise."""

import numpy as np
import pytest
from scipy import ndimage

from voronoibin.noise._between_pixels import image_covariance

SIDE, BOX = 200, 8
Y, X = np.indices((SIDE, SIDE)) - SIDE / 2
GALAXY = 25 * np.exp(-np.hypot(X, Y / 0.75) / 12)
ONES = np.ones((SIDE, SIDE))


def smoothed(width, seed=0, side=SIDE):
    noise = np.random.default_rng(seed).normal(size=(side, side))
    noise = ndimage.gaussian_filter(noise, width, mode="wrap")
    return noise / noise.std()


def resampled(seed=0, side=SIDE):
    noise = np.random.default_rng(seed).normal(size=(side, side))
    noise = ndimage.rotate(noise, 17, order=1, reshape=False, mode="grid-wrap")
    return noise / noise.std()


def stars(number, brightness, seed=0):
    rng, image = np.random.default_rng(seed), np.zeros((SIDE, SIDE))
    np.add.at(image, tuple(rng.integers(SIDE, size=(2, number))), rng.exponential(1, number))
    return brightness * 2 * np.pi * 1.4**2 * ndimage.gaussian_filter(image, 1.4)


def true_error(noise):
    return noise.reshape(len(noise) // BOX, BOX, -1, BOX).sum(axis=(1, 3)).std()


def stated_error(model):
    xy = np.indices((BOX, BOX)).reshape(2, -1).T
    return model.scale * np.sqrt(model.at((xy[:, None] - xy).reshape(-1, 2)).sum())


@pytest.mark.parametrize(
    "make",
    [
        lambda **size: smoothed(0.64, **size),
        lambda **size: smoothed(1.5, **size),
        lambda **size: smoothed((0.3, 1.8), **size),
        resampled,
    ],
    ids=["narrow", "wide", "along x", "bilinear"],
)
def test_a_box_gets_its_true_error_despite_a_slope_stars_and_borders(make):
    sigma = 1e-12 * np.where(X > 20, 2.0, 1.0)
    signal = 1e-12 * (GALAXY + 50 + 0.05 * Y + stars(15, 20)) + sigma * make()
    signal[abs(X) + abs(Y) > 150] = np.nan
    found = stated_error(image_covariance(signal, sigma))
    assert found == pytest.approx(true_error(make(seed=1, side=480)), rel=0.09)


def test_the_axes_are_not_swapped():
    in_x, in_y = image_covariance(GALAXY + smoothed((0, 1)), ONES).at(np.eye(2))
    assert (in_x, in_y) == pytest.approx((np.exp(-1 / 4), 0), abs=0.03)


@pytest.mark.parametrize("scatter", [0.5, 1, 2])
def test_the_scale_is_the_scatter_over_the_stated_noise(scatter):
    model = image_covariance(GALAXY + scatter * smoothed(1), ONES)
    assert model.scale == pytest.approx(scatter, rel=0.04)


def test_a_large_image_is_sampled_where_it_has_pixels():
    signal = np.full((1200, 1200), np.nan)
    signal[800:, 800:] = smoothed(1, side=400)
    found = stated_error(image_covariance(signal, np.ones_like(signal)))
    assert found == pytest.approx(true_error(signal[800:, 800:]), rel=0.05)


@pytest.mark.parametrize("stated", [0.6, 1, 1.6])
@pytest.mark.parametrize(
    "light",
    [
        GALAXY,
        0.1 * X,
        stars(300, 3),
        stars(2000, 0.6),
        np.sqrt(GALAXY) * np.exp(smoothed(2, 9) / 4),
    ],
    ids=["galaxy", "slope", "stars", "knots", "lumpy wings"],
)
def test_light_is_not_taken_for_correlated_noise(light, stated):
    model = image_covariance(light + smoothed(0), stated * ONES)
    if model is not None:  # understated noise may be rescaled, but is still independent
        assert model.correlation.size == 1
        assert stated < 1
        assert model.scale == pytest.approx(1 / stated, rel=0.06)


@pytest.mark.parametrize("times", [1.5, 3, 10])
def test_independent_noise_that_is_understated_is_rescaled(times):
    model = image_covariance(times * (GALAXY + smoothed(0)), ONES)
    assert model.scale == pytest.approx(times, rel=0.03)


@pytest.mark.parametrize(
    "signal",
    [
        GALAXY,
        stars(2000, 1),
        GALAXY + 0.05 * smoothed(1),
        100 * np.exp(-np.hypot(X, Y) / 50) + smoothed(1),
        0.37 * np.random.default_rng(0).poisson(GALAXY + stars(2000, 0.3) + 0.2),
        smoothed(1, side=30),
        smoothed(1)[:3],
        np.nan * ONES,
    ],
    ids=["model", "model of knots", "quiet", "no sky", "counts", "small", "narrow", "all masked"],
)
def test_an_image_that_cannot_tell_gives_no_model(signal):
    assert image_covariance(signal, np.ones_like(signal)) is None
