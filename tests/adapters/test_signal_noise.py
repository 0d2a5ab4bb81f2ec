import numpy as np
import pytest
from astropy import units as u
from helpers import allow_warnings, array_cube, noisy_cube, warns

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
WAVE = 5000 + 2.0 * np.arange(60)


def expected(use, statistic=np.mean):
    flux, variance = FLUX[use].astype(float), VARIANCE[use].astype(float)
    return statistic(flux, axis=0), np.sqrt(statistic(variance, axis=0))


@pytest.mark.parametrize(
    ("options", "use"),
    [
        ({}, WAVE > 0),
        ({"window": [5010, 5030]}, (WAVE >= 5010) & (WAVE <= 5030)),
        ({"window": [503, 501] * u.nm}, (WAVE >= 5010) & (WAVE <= 5030)),
        ({"window": (501 * u.nm, 0.503 * u.um)}, (WAVE >= 5010) & (WAVE <= 5030)),
        ({"window": [[5000, 5010], [5006, 5012], [5100, 5118]]}, (WAVE <= 5012) | (WAVE >= 5100)),
        ({"window": [2505, 2515], "redshift": 1}, (WAVE >= 5010) & (WAVE <= 5030)),
    ],
)
def test_equation_1(options, use):
    cube = array_cube(FLUX, VARIANCE)
    np.testing.assert_allclose(vb.signal_noise(cube, **options), expected(use))
    np.testing.assert_allclose(
        vb.signal_noise(cube, statistic="median", **options), expected(use, np.median)
    )


def test_channels_are_weighted_by_width():
    # Widths are 1, 2 and 3.
    cube = array_cube(
        np.reshape([6.0, 3, 2], (3, 1, 1)), np.array([12.0, 3, 2]), spectral_axis=[1, 2, 5] * u.um
    )
    np.testing.assert_allclose(np.ravel(vb.signal_noise(cube)), [3, 2])


def test_a_rest_frame_frequency_falls_with_redshift():
    cube = array_cube(FLUX, VARIANCE, spectral_axis=WAVE * u.MHz)
    np.testing.assert_allclose(
        vb.signal_noise(cube, [10.02, 10.06] * u.GHz, redshift=1),
        expected((WAVE >= 5010) & (WAVE <= 5030)),
    )


def test_least_valid_fraction():
    flux, variance = FLUX.copy(), VARIANCE.copy()
    flux[:20] = np.nan  # a gap in every spaxel does not count
    variance[20:35, 0, 0], flux[20:45, 1, 1] = 0, np.inf
    cube = array_cube(flux, variance)
    signal, noise = vb.signal_noise(cube)
    assert np.argwhere(np.isnan(signal) | np.isnan(noise)).tolist() == [[1, 1]]
    assert signal[0, 0] == pytest.approx(FLUX[35:, 0, 0].mean())
    assert np.isnan(vb.signal_noise(cube, min_valid=0.7)[0]).sum() == 2
    assert np.isfinite(vb.signal_noise(cube, min_valid=0)).all()


@allow_warnings
def test_tiny_float32_sigma_does_not_underflow():
    tiny = np.full((4, 2, 2), 1e-24, "f4")
    signal, noise = vb.signal_noise(vb.read_cube(3 * tiny, sigma=tiny))
    np.testing.assert_allclose(signal / noise, 3, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": [7000, 7100]}, "holds no channel.*5000 to 5118 Angstrom"),
        ({"window": [[5000, 5010], [0.5, 0.6]]}, "0.5 to 0.6 Angstrom holds no channel"),
        ({"window": [5000.5, 5001]}, "move or widen"),
        ({"window": [1, 2] * u.kg}, "cannot be converted"),
        ({"window": [5000]}, "two finite limits"),
        ({"min_valid": 50}, "from 0 to 1"),
        ({"statistic": "mode"}, "one of mean, median"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        vb.signal_noise(array_cube(FLUX, VARIANCE), **options)


def test_a_window_half_outside_warns():
    with warns("partly outside"):
        vb.signal_noise(array_cube(FLUX, VARIANCE), [4900, 5100])


@pytest.mark.parametrize("velocity", [None, np.zeros((3, 3))])
def test_a_notch_in_every_side_band_does_not_count_against_min_valid(velocity):
    flux = np.full((100, 3, 3), 5.0)
    flux[40:45] += 2
    flux[62:90] = flux[:20, 0, 0] = np.nan
    ranges = {"window": [5079, 5089], "continuum": [[5000, 5040], [5120, 5190]]}
    signal = vb.signal_noise(array_cube(flux, 1.0), velocity=velocity, **ranges)[0].ravel()
    assert np.isnan(signal[0])
    np.testing.assert_allclose(signal[1:], 2 * 5 * 2)
