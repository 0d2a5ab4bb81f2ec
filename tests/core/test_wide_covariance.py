"""Under a wide covariance, no good bin of the default method runs round others."""

import numpy as np
import pytest
from scipy import ndimage

import voronoibin as vb

pytestmark = pytest.mark.filterwarnings("ignore:.*(flagged as short|label -1)")

Y, X = np.indices((60, 60)) - 29.6
GALAXY = 40 * np.exp(-np.hypot(X, Y / 0.7) / 7)
BEAM = np.exp(-0.5 * ((X[18:43, 18:43] - 0.4) ** 2 / 25 + (Y[18:43, 18:43] - 0.4) ** 2 / 9))


def assert_no_rings(bins):
    for i in np.flatnonzero(bins.flags == 0):
        own = bins.labels == i
        assert len(np.unique(bins.labels[ndimage.binary_fill_holes(own) & ~own])) < 3
        assert np.linalg.norm(np.argwhere(own) - np.argwhere(own).mean(axis=0), axis=1).min() < 1.3


@pytest.mark.parametrize("floor", [False, True])
@pytest.mark.parametrize(
    ("covariance", "target"),
    [
        (vb.GaussianCovariance(4.0), 20),
        (vb.GaussianCovariance(3.0), 30),
        (vb.GaussianCovariance(2.0), 40),
        (vb.LogCovariance(3.0), 20),
        (vb.MeasuredCovariance(BEAM), 20),
    ],
)
def test_no_good_bin_is_a_ring(covariance, target, floor):
    options = {"min_sn": target} if floor else {}
    bins = vb.bin_image(GALAXY, 1.0, target, covariance=covariance, **options)
    assert_no_rings(bins)
    assert (bins.sn[bins.flags == 0] >= (1 if floor else 0.8) * target).all()
    assert floor or (bins.labels >= 0).all()


def test_the_ring_becomes_two_good_bins_and_the_nucleus_keeps_its_pixels():
    bins = vb.bin_image(GALAXY, 1.0, 20, covariance=vb.GaussianCovariance(4.0))
    assert np.count_nonzero(bins.n_pixels == 1) >= 0.9 * np.count_nonzero(GALAXY > 20)
    left, right = bins.labels[30, [22, 37]]
    assert left != right
    assert not bins.flags[[left, right]].any()
