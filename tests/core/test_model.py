"""The S/N of a bin, against plain NumPy."""

import numpy as np
import pytest
from helpers import assert_connected_partition, galaxy, plain_sn

import voronoibin as vb

SIGNAL, NOISE = galaxy()


def test_uniform_weighting_is_equation_2():
    binning = vb.bin_image(SIGNAL, NOISE, 30)
    assert_connected_partition(binning)
    np.testing.assert_allclose(binning.sn, plain_sn(binning.labels, SIGNAL, NOISE))
    assert binning.sn.min() > 24
    assert np.std(binning.sn[binning.n_pixels >= 10]) < 0.5


def test_optimal_weighting_is_equation_3():
    signal = np.where(np.arange(SIGNAL.size).reshape(SIGNAL.shape) % 17 == 0, -1, SIGNAL)
    binning = vb.bin_image(signal, NOISE, 30, weighting="optimal")
    labels, weights = binning.labels.ravel(), binning.weights
    expected = np.sqrt(np.bincount(labels, (signal.clip(0) / NOISE).ravel() ** 2))
    np.testing.assert_allclose(binning.sn, expected)
    assert (weights[signal <= 0] == 0).all()
    np.testing.assert_allclose(
        np.bincount(labels, (weights * signal).ravel()), np.bincount(labels, signal.ravel())
    )
    largest = (binning.labels == binning.n_pixels.argmax()) & (signal > 0)
    ratio = (weights * NOISE**2 / signal)[largest]
    np.testing.assert_allclose(ratio, ratio[0])


def test_optimal_weights_from_a_noisy_image_state_the_true_sn():
    noise = np.random.default_rng(0).standard_normal((60, 60))
    binning = vb.bin_image(0.5 + noise, 1, 10, weighting="optimal")
    labels, weights = binning.labels.ravel(), binning.weights.ravel()
    true = 0.5 * np.bincount(labels, weights) / np.sqrt(np.bincount(labels, weights**2))
    assert binning.sn.mean() == pytest.approx(true.mean(), rel=0.05)
    with pytest.raises(ValueError, match="nothing in it is significant"):
        vb.bin_image(noise, 1, 10, weighting="optimal")


@pytest.mark.parametrize("law", [vb.LogCovariance(1.62), vb.LogCovariance(1.07, cap=20, scale=1.3)])
def test_log_law(law):
    binning = vb.bin_image(SIGNAL, NOISE, 15, covariance=law)
    factor = law.scale * (1 + law.alpha * np.log10(np.minimum(binning.n_pixels, law.cap or 1e9)))
    np.testing.assert_allclose(binning.sn, plain_sn(binning.labels, SIGNAL, NOISE) / factor)
    assert binning.scatter < 0.05


def test_table_of_a_case_worked_by_hand():
    binning = vb.bin_image(
        [[1, 1], [1, 5]],
        1,
        4,
        min_sn=4,
        mask=[[0, 0], [0, 0]],
        segments=np.ones((2, 2)),
        sn_func=lambda i: len(i),
    )
    assert binning.centroids.tolist() == [[0.75, 0.75]]
    row = binning.table[0]
    assert (row["sn"], row["n_pixels"], row["x_generator"], row["flags"]) == (4, 4, 0.5, 0)
    assert row["roundness"] == pytest.approx(np.sqrt(0.5) / np.sqrt(4 / np.pi) - 1)
    assert repr(binning) == "<Binning: 4 of 4 pixels in 1 bins, S/N 4 to 4>"


def test_paint():
    binning = vb.bin_image([1, 1, np.nan, 2], 1, 1.4)
    np.testing.assert_array_equal(binning.paint([5, 6]), [5, 5, np.nan, 6])
    with pytest.raises(ValueError, match="one entry for each of the 2 bins"):
        binning.paint([1, 2, 3])
