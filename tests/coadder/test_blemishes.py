"""The compiled paths for cubes with missing voxels, against plain NumPy."""

import numpy as np
import pytest
from helpers import allow_warnings, array_cube, noisy_cube

import voronoibin as vb

pytestmark = allow_warnings


def blemished(shape, dtype="f4"):
    flux, variance = (values.astype(dtype) for values in noisy_cube(shape))
    channel, _, x = np.indices(shape)
    flux[(x < 4 * channel / shape[0]) | (np.random.default_rng(1).random(shape) < 0.05)] = np.nan
    flux[20:23] = np.nan
    return flux, variance


def test_the_covariance_of_what_is_left_in_each_channel(monkeypatch):
    monkeypatch.setattr("voronoibin.coadder._layers.SLAB_VOXELS", 1000)
    monkeypatch.setattr("voronoibin.coadder._coadd.widen_holes_in_lines", lambda *_: None)
    flux, steady = blemished((60, 12, 15))[0], noisy_cube()[1][0].astype(float)
    cube = array_cube(flux, np.broadcast_to(steady, flux.shape))
    binned = vb.bin_cube(cube, 40, covariance=vb.GaussianCovariance(0.7))
    y, x = np.indices(steady.shape).reshape(2, -1)
    rho = np.exp(-((y - y[:, None]) ** 2 + (x - x[:, None]) ** 2) / (2 * 0.7**2))
    for number in range(binned.binning.n_bins):
        noise = (np.sqrt(steady) * np.isfinite(flux) * (binned.binning.labels == number)).reshape(
            60, -1
        )
        expected, share = np.einsum("cp,pq,cq->c", noise, rho, noise), binned.coverage[number]
        got = binned.variance.value[number] * share**2
        np.testing.assert_allclose(got[share > 0], expected[share > 0], 2e-3)


@pytest.mark.parametrize("dtype", ["f4", ">f4", "f8"])
@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("ties", [False, True])
def test_medians(dtype, ties):
    flux, variance = blemished((260, 7, 15), dtype)
    flux = flux.round(-1).astype(dtype) if ties else flux
    maps = vb.signal_noise(array_cube(flux, variance), statistic="median", min_valid=0)
    variance = np.where(np.isnan(flux), np.nan, variance)
    expected = [np.nanmedian(values.astype(float), axis=0) for values in (flux, variance)]
    np.testing.assert_allclose([maps[0], maps[1] ** 2], expected, 1e-14)


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_threads_change_nothing(monkeypatch, statistic):
    monkeypatch.setattr("voronoibin.coadder._layers.SLAB_VOXELS", 9000)
    monkeypatch.setattr("voronoibin.noise._between_spaxels._BLOCK_VOXELS", 20000)
    cube = array_cube(*blemished((200, 30, 34)))
    options = {"covariance": "auto", "statistic": statistic}
    one, many = (vb.bin_cube(cube, 50, threads=n, **options) for n in (1, 5))
    np.testing.assert_array_equal(one.flux, many.flux)
    np.testing.assert_array_equal(one.variance, many.variance)
