"""Noise that is estimated, noise that is wrong, and the noise of a line's flux."""

import noises
import numpy as np
import pytest
from helpers import allow_warnings, array_cube, shared, warns

import voronoibin as vb

NORMAL = np.random.default_rng(0).standard_normal((600, 30, 40))


def test_estimated_noise_follows_position_and_wavelength_and_ignores_lines():
    sigma = np.linspace(1, 2, 600)[:, None, None] * np.linspace(1, 3, 40)
    spectrum = 50 + 200 * np.exp(-0.5 * ((np.arange(600) - 250) / 2.5) ** 2)
    with warns("has no uncertainty"):
        cube = vb.read_cube(spectrum[:, None, None] + sigma * NORMAL)
    ratio = (np.sqrt(cube.slab(0, 600)[1]) / sigma)[50:-50]
    assert ratio.mean() == pytest.approx(1, abs=0.05)
    assert ratio.std() < 0.09


def test_noise_cannot_be_estimated_from_nothing():
    with pytest.raises(ValueError, match="too few to estimate"), warns("no uncertainty"):
        vb.read_cube(NORMAL[:5])
    with pytest.raises(ValueError, match="no scatter"), warns("no uncertainty"):
        vb.bin_cube(np.ones((30, 3, 3)), 5)


@pytest.mark.parametrize("sigma", [1e-20, 0.1, 9])
def test_sigma_taken_for_variance(sigma):
    flux = sigma * (20 + NORMAL[:100])
    assert np.allclose(vb.signal_noise(vb.read_cube(flux, sigma=sigma))[1] / sigma, 1)
    with pytest.raises(ValueError, match="would fit as sigma="):
        vb.signal_noise(vb.read_cube(flux, variance=sigma))


@pytest.mark.parametrize("continuum", [[[5000, 5030], [5100, 5118]], [5000, 5030]])
def test_line_flux_and_its_error(continuum):
    wave = 5000 + 2.0 * np.arange(60)[:, None, None]
    line = 70 * np.exp(-0.5 * ((wave - 5060) / 3) ** 2) / (3 * np.sqrt(2 * np.pi))
    flux = line + 100 + 0.5 * (wave - 5000) + 2 * NORMAL[:60]
    flux[3, :10] = np.nan
    signal, noise = vb.signal_noise(array_cube(flux, 4), [5044, 5076], continuum=continuum)
    pulls = (signal - 70) / noise
    assert (pulls.mean(), pulls.std()) == (pytest.approx(0, abs=0.1), pytest.approx(1, abs=0.06))
    if np.ndim(continuum) == 1:
        # 17 channels of width 2, less a line through 16 that lie 22.5 channels away
        assert noise[-1, -1] == pytest.approx(
            2 * 2 * np.sqrt(17 + 17**2 * (1 / 16 + 22.5**2 / 340))
        )
    binned = vb.bin_cube(array_cube(flux, 4), 10, window=[5044, 5076], continuum=continuum)
    np.testing.assert_array_equal(binned.binning.signal, signal)
    with pytest.raises(ValueError, match="overlaps"):
        vb.signal_noise(array_cube(flux, 4), [5020, 5076], continuum=continuum)


@allow_warnings
@pytest.mark.parametrize("kind", noises.KERNELS)
def test_estimated_noise_is_not_lowered_by_smoothing(kind):
    noise = vb.signal_noise(vb.read_cube(5 + noises.noise(kind, 300, 24)))[1]
    assert np.median(noise) == pytest.approx(1, abs=0.05)


@allow_warnings
def test_short_spectra_borrow_from_their_neighbours():
    sigma = np.linspace(1, 1.5, 40) * np.ones((30, 1))
    sigma[12, 20] = 20
    ratio = vb.signal_noise(vb.read_cube(5 + sigma * NORMAL[:21]))[1] / sigma
    assert ratio[12, 20] == pytest.approx(1, abs=0.5)
    assert abs(np.delete(ratio, 12 * 40 + 20) - 1).max() < 0.2


@allow_warnings
def test_the_estimate_for_a_real_short_cube_is_even():
    noise = vb.signal_noise(vb.read_cube(shared("co_ngc4324.fits")))[1]
    assert abs(noise / 0.0042 - 1).max() < 0.2


@allow_warnings
def test_estimated_noise_follows_sky_lines():
    sigma = np.ones((600, 1, 1))
    sigma[[100, 101, 300, 450], 0, 0] = 4, 2, 1.6, 8
    ratio = np.sqrt(vb.read_cube(5 + sigma * NORMAL).slab(0, 600)[1]) / sigma
    assert abs(ratio.mean(axis=(1, 2)) - 1).max() < 0.2


def test_a_bright_cube_with_right_errors_draws_no_warning():
    flux = noises.galaxy(300, 20, peak=300, floor=0.4) + noises.noise("white", 300, 20)
    assert vb.signal_noise(noises.cube(flux))[1] == pytest.approx(1)


def test_a_few_channels_that_rule_the_window_are_named():
    sigma = np.ones((200, 1, 1))
    sigma[150:154] = 30
    cube = array_cube(10 + sigma * NORMAL[:200], sigma**2)
    with warns("3 of the window's 200 channels.*at 5300 to 5304.*such as window=.5000.0, 5098.0."):
        vb.signal_noise(cube, window=[5000, 5398])
    assert vb.signal_noise(cube, window=[5000, 5398], statistic="median")[1] == pytest.approx(1)
    assert vb.signal_noise(cube)[1] == pytest.approx(1)


@allow_warnings
@pytest.mark.parametrize("width", [1, 2, 3])
def test_estimated_noise_of_very_smooth_spectra(width):
    from scipy import ndimage

    smooth = ndimage.gaussian_filter1d(NORMAL, width, axis=0, mode="wrap")
    noise = vb.signal_noise(vb.read_cube(5 + smooth / smooth.std()))[1]
    assert np.median(noise) == pytest.approx(1, abs=0.1)
