"""At a low target, the bins of a noisy map are drawn on a smoothed one by default."""

import numpy as np
import pytest

import voronoibin as vb

pytestmark = pytest.mark.filterwarnings("ignore::voronoibin.VoronoibinWarning")
Y, X = np.indices((120, 120)) - 59.5
TRUE = 3 * np.exp(-np.hypot(X, Y / 0.7) / 15)
NOISE = np.random.default_rng(0).normal(size=TRUE.shape)


@pytest.mark.parametrize("goal", [{"target_sn": 3}, {"n_bins": 400}])
def test_good_bins_have_their_true_flux(goal):
    bins = vb.bin_image(TRUE + NOISE, 1, **goal)
    found, true = (np.bincount(bins.labels.ravel(), v.ravel()) for v in (TRUE + NOISE, TRUE))
    assert np.median((found / true)[~bins.short]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("scatter", "options"),
    [(1, {"min_sn": 3}), (1, {"target_sn": 12}), (0.05, {"target_sn": 3}), (0, {"target_sn": 3})],
)
def test_other_maps_are_binned_as_they_are(scatter, options):
    default, plain = (
        vb.bin_image(TRUE + scatter * NOISE, 1, smooth=smooth, **options)
        for smooth in (None, False)
    )
    assert "smooth" not in default.options
    np.testing.assert_array_equal(default.labels, plain.labels)
