"""Each option, on cubes with so few counts that most voxels are empty."""

import numpy as np
import pytest
from astropy import units as u
from helpers import warns

import voronoibin as vb

RADIUS = np.hypot(*np.indices((50, 50)) - 25)
AXIS = np.linspace(1, 5, 200) * u.keV
pytestmark = pytest.mark.filterwarnings("ignore:.*flagged as short", "ignore:.*has changed nothing")


def observe(peak, background, **options):
    truth = peak * np.exp(-RADIUS / 8)
    counts = np.random.default_rng(0).poisson(truth + background, (200, 50, 50))
    options |= {"poisson": 1, "background": background, "spectral_axis": AXIS, "window": [2, 3]}
    return truth, vb.bin_cube(counts, np.sqrt(truth.sum() / 40), **options)


@pytest.mark.parametrize(("peak", "background"), [(0.1, 0), (0.3, 0.05), (2, 0), (2, 0.3)])
@pytest.mark.parametrize(
    "options",
    [
        {"weighting": "optimal"},
        {"covariance": "auto"},
        {"sky_residual": "subtract"},
        {"sky_residual": "error"},
    ],
    ids=str,
)
def test_the_flux_and_the_errors_are_right(peak, background, options):
    truth, binned = observe(peak, background, **options)
    good = ~binned.binning.short
    true = np.bincount(binned.binning.labels.ravel(), (binned.weights * truth).ravel())[good]
    flux, variance = binned.flux.value[good, 110:], binned.variance.value[good, 110:]
    assert flux.mean() == pytest.approx(true.mean(), rel=0.05)
    assert np.mean((flux - true[:, None]) ** 2) == pytest.approx(variance.mean(), rel=0.15)


def test_without_a_background_the_best_weights_are_equal():
    binned = observe(0.3, 0, weighting="optimal")[1]
    in_good_bin = ~binned.binning.short[binned.binning.labels]
    np.testing.assert_allclose(binned.weights[in_good_bin], 1, rtol=1e-3)


def test_the_median_is_warned_of():
    with warns("the median of a few counts"):
        observe(2, 0, statistic="median")


def test_a_cube_keeps_the_wings_that_its_image_keeps():
    source = 300 / (1 + (RADIUS / 1.3) ** 2) ** 1.6
    counts = np.random.default_rng(0).poisson((source + 0.16) / 5, (5, 50, 50))
    image = vb.bin_image(counts.sum(axis=0) - 0.16, np.sqrt(counts.sum(axis=0) + 1e-8), 4.5)
    cube = vb.bin_cube(counts, 4.5 / 5**0.5, poisson=1, background=0.032, spectral_axis=AXIS[:5])
    lost = [source[b.short[b.labels]].sum() / source.sum() for b in (cube.binning, image)]
    assert lost[0] < lost[1] + 0.03
