"""Ordinary but awkward input gives a result, and bad input a message."""

import numpy as np
import pytest
from astropy import units as u
from astropy.utils.masked import Masked
from helpers import allow_warnings, assert_connected_partition, galaxy, plain_sn

import voronoibin as vb

SIGNAL, NOISE = galaxy()


def test_invalid_pixels_are_left_out_and_counted():
    signal, noise = SIGNAL.copy(), NOISE.copy()
    signal[3, 3], signal[5, 9], noise[7, 7], noise[8, 20] = np.nan, np.inf, np.nan, np.inf
    noise[20, 20], noise[30, 4] = 0, -1
    mask = np.zeros(signal.shape, bool)
    mask[11, 11] = True
    binning = vb.bin_image(signal, noise, 30, mask=mask)
    bad = mask | ~np.isfinite(signal + noise) | (noise <= 0)
    assert np.array_equal(binning.labels == -1, bad)
    assert np.array_equal(binning.weights, ~bad)
    assert binning.excluded == {
        "masked": 1,
        "without valid data": 4,
        "with zero or negative noise": 2,
    }
    assert np.isfinite(binning.centroids).all()


def test_negative_signal_counts_against_its_bin():
    signal = SIGNAL + 8 * NOISE * (np.indices(SIGNAL.shape).sum(axis=0) % 2 - 0.5)
    assert (signal < 0).sum() > 50
    binning = vb.bin_image(signal, NOISE, 30)
    assert binning.labels.min() == 0
    np.testing.assert_allclose(binning.sn, plain_sn(binning.labels, signal, NOISE))


@pytest.mark.parametrize("covariance", [None, vb.LogCovariance(1.62)])
def test_pixels_above_the_target_get_a_bin_each(covariance):
    signal = np.random.default_rng(0).uniform(10.01, 11, (9, 8))
    assert vb.bin_image(signal, 1, 10, covariance=covariance).n_bins == 72


def test_one_pixel():
    for binning in vb.bin_image([[7.0]], [[1.0]], 5), vb.bin_pixels([[3, 4]], [7], [1], 5):
        assert binning.labels.ravel().tolist() == [0]
        assert binning.sn.tolist() == [7]
    assert binning.centroids.tolist() == [[3, 4]]


@pytest.mark.parametrize("shape", [(1, 12), (12, 1), (12,)])
def test_one_row(shape):
    assert vb.bin_image(np.ones(shape), 1, 2).labels.ravel().tolist() == sorted([0, 1, 2] * 4)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(">f8"),
        lambda a: a.astype(">i2"),
        lambda a: a.astype("u4"),
        lambda a: a.astype("f4") * np.float32(2.0**-80),  # near 1e-24: the squares underflow
        lambda a: a * 2.0**600,
        lambda a: a * 2.0**-600,
        lambda a: a * u.Jy,
        lambda a: a.tolist(),
        np.asfortranarray,
        np.ma.array,
        read_only,
    ],
)
def test_every_kind_of_array_gives_the_same_bins(convert):
    signal, noise = np.rint(10 * SIGNAL), np.rint(10 * NOISE)
    expected = vb.bin_image(signal, noise, 30)
    binning = vb.bin_image(convert(signal), convert(noise), 30)
    assert np.array_equal(binning.labels, expected.labels)
    assert np.array_equal(binning.sn, expected.sn)


@pytest.mark.parametrize("masked", [np.ma.array, Masked])
@pytest.mark.parametrize("unit", [1, u.Jy])
def test_masked_arrays(masked, unit):
    hole = np.zeros(SIGNAL.shape, bool)
    hole[10:14, 20:25] = True
    binning = vb.bin_image(masked(SIGNAL * unit, mask=hole), NOISE * unit, 30)
    assert np.array_equal(binning.labels < 0, hole)


def test_noise_is_converted_to_the_unit_of_the_signal():
    binning = vb.bin_image(SIGNAL * u.Jy, 1000 * NOISE * u.mJy, 30)
    np.testing.assert_allclose(binning.sn, plain_sn(binning.labels, SIGNAL, NOISE))


@allow_warnings
def test_inputs_are_neither_changed_nor_shared():
    y, x = np.indices(SIGNAL.shape, float).reshape(2, -1)
    arrays = [np.column_stack([x, y]), SIGNAL.ravel().copy(), NOISE.ravel().copy()]
    arrays[0][5], arrays[1][7] = np.nan, np.nan
    before = [a.copy() for a in arrays]
    binning = vb.bin_pixels(*arrays, 30, weighting="optimal")
    assert binning.excluded == {"without valid data": 1, "without a position": 1}
    for array, original in zip(arrays, before, strict=True):
        np.testing.assert_array_equal(array, original)
        assert not np.shares_memory(array, binning.signal)
        assert not np.shares_memory(array, binning.positions)
    assert_connected_partition(binning, binning.labels.reshape(SIGNAL.shape))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SIGNAL * np.nan, NOISE, 30), {}, r"no valid pixel to bin \(2000 without valid data"),
        ((SIGNAL, NOISE, 30), {"mask": SIGNAL > 0}, "excluded where a mask is True"),
        ((np.empty((0, 3)), 1, 30), {}, "no valid pixel"),
        ((SIGNAL, NOISE.T, 30), {}, r"noise has the shape \(50, 40\), but the signal has \(40, 50"),
        ((SIGNAL, NOISE, 30), {"segments": [1, 2]}, "segments has the shape"),
        ((SIGNAL * u.Jy, NOISE, 30), {}, "signal has a unit but noise has none"),
        ((SIGNAL * u.Jy, NOISE * u.Jy**2, 30), {}, "standard deviation, not a variance"),
        ((np.ones((10, 10)), 1, 50), {}, "reaches an S/N of 50; the best is about 10. Lower"),
        ((np.ones((10, 10)), 1, 11), {}, "the best is about 10"),
        ((-SIGNAL, NOISE, 30), {}, "no part of the field reaches"),
        ((SIGNAL, NOISE), {}, "give target_sn, min_sn or n_bins"),
        ((SIGNAL, NOISE, -1), {}, "target_sn must be a finite, positive number, but is -1"),
        ((SIGNAL, NOISE, np.nan), {}, "target_sn must be"),
        ((SIGNAL, NOISE, 30), {"weighting": "best"}, "one of uniform, optimal, but is 'best'"),
        ((SIGNAL, NOISE, 30), {"method": "voronoi"}, "method must be one of refined"),
        ((SIGNAL, NOISE, 30), {"min_sn": 40}, "above target_sn"),
        ((SIGNAL, NOISE, 30), {"n_bins": 40}, "give only one"),
        ((SIGNAL, NOISE, 30), {"covariance": 1.6}, "must be a LogCovariance"),
        ((SIGNAL, NOISE, 30), {"spaxel_size": (1, 0)}, "spaxel_size must be"),
    ],
)
def test_errors_say_what_to_do(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        vb.bin_image(*arguments, **options)


def test_transposed_coordinates_are_refused():
    with pytest.raises(ValueError, match=r"shape \(5, dimensions\).*column_stack"):
        vb.bin_pixels(np.ones((2, 5)), np.ones(5), 1, 1)
