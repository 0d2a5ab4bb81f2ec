"""Weights must not follow the noise, and holes must not pass for data."""

import noises
import numpy as np
import pytest
from helpers import allow_warnings, array_cube, warns

import voronoibin as vb


@allow_warnings
@pytest.mark.parametrize("kind", ["white", "resampled"])
def test_optimal_weights_leave_no_step_at_the_window(kind):
    truth = noises.brightness(80, 5, floor=0.06)
    cube = noises.cube(truth + noises.noise(kind, 200, 80))
    window = cube.spectral_axis[[0, 19]]
    binned = vb.bin_cube(cube, 10, window=window, weighting="optimal", covariance="auto")
    large = binned.binning.n_pixels > np.median(binned.binning.n_pixels)
    flux, noise = binned.flux.value[large], np.sqrt(binned.variance.value[large].mean(axis=1))
    assert flux[:, :20].mean() / flux[:, 20:].mean() == pytest.approx(1, abs=0.015)
    assert np.mean(binned.binning.sn[large] * noise / flux[:, 25:].mean(axis=1)) == pytest.approx(
        1, abs=0.05
    )


@allow_warnings
def test_optimal_weights_keep_a_balmer_decrement():
    flux, light = noises.noise("white", 100, 100), noises.brightness(100, 6, floor=0.1)
    flux[20:23] += light / 3
    flux[70:73] += light
    wave = noises.wavelengths(100).value
    bands = {"window": wave[[70, 72]], "continuum": wave[[[40, 65], [78, 99]]]}
    binned = vb.bin_cube(noises.cube(flux), 20, weighting="optimal", **bands)
    total = binned.flux.value[~binned.binning.short].sum(axis=0)
    assert total[70:73].sum() / total[20:23].sum() == pytest.approx(3, rel=0.05)


@allow_warnings
@pytest.mark.parametrize("side", [6, 60])
def test_a_model_gets_the_papers_weights(side):
    signal = noises.brightness(side, 30, floor=0, scale=0.05)
    binning = vb.bin_image(signal, 2, 5, weighting="optimal")
    own = binning.labels == binning.labels.flat[signal.argmax() - side]
    ratio = (binning.weights / signal)[own]
    np.testing.assert_allclose(ratio, ratio[0])


@allow_warnings
@pytest.mark.parametrize("hidden", [slice(1, 3), slice(0, 1)], ids=["beside it", "on it"])
def test_a_hole_over_an_emission_line(hidden):
    flux = np.full((200, 12, 4), 10.0)
    flux[:, :, 0] += 100 * np.exp(-0.5 * ((np.arange(200) - 50) / 1.5) ** 2)[:, None]
    true = flux[:, 0].sum(axis=1)
    flux[45:56, 0, hidden] = flux[120:130, 0, hidden] = np.nan
    binned = vb.coadd(noises.cube(flux), np.indices((12, 4))[0], window=[5100, 5200])
    spectrum = binned.fit_input(0)
    assert abs((spectrum.flux - true) / spectrum.noise)[spectrum.goodpixels].max() < 3
    assert spectrum.noise[125] < 3  # a hole in the continuum costs only its share


@pytest.mark.parametrize("channel", [10, 150], ids=["in the window", "outside it"])
def test_a_huge_error_stands_for_no_data(channel):
    flux = 10 + noises.noise("white", 200, 12)
    sigma, masked = np.ones_like(flux), flux.copy()
    flux[channel, 3, 4], sigma[channel, 3, 4], masked[channel, 3, 4] = 0, 1e8, np.nan
    options = {"target_sn": 30, "window": noises.wavelengths(200)[[0, 99]]}
    with warns("taken as missing") as said:
        binned = vb.bin_cube(noises.cube(flux, sigma**2), **options)
    assert len(said) == 1
    expected = vb.bin_cube(noises.cube(masked), **options)
    np.testing.assert_allclose(binned.flux, expected.flux)
    np.testing.assert_allclose(binned.variance, expected.variance)


@allow_warnings
@pytest.mark.parametrize("reach", [0, 2])
def test_a_saturated_peak_is_not_passed_to_a_fit_as_known(reach):
    flux = np.full((200, 20, 20), 2.0)
    flux[:, 0, 0] += 300 * np.exp(-0.5 * ((np.arange(200) - 50) / 1.5) ** 2)
    true = flux[:, 0].sum(axis=1)
    flux[50 - reach : 51 + reach, 0, 0] = np.nan
    spectrum = vb.coadd(noises.cube(flux), np.indices((20, 20))[0], window=[5100, 5200]).fit_input(
        0
    )
    assert abs((spectrum.flux - true) / spectrum.noise).max() < 3


@allow_warnings
def test_a_hole_in_a_negative_spaxel_shows_in_the_coverage():
    flux = np.full((40, 2, 2), 10.0)
    flux[:, 0, 0], flux[7, 0, 0] = -5, np.nan
    coverage = vb.coadd(array_cube(flux, 1.0), np.zeros((2, 2), int)).coverage[0]
    assert np.flatnonzero(coverage < 1).tolist() == [7]
