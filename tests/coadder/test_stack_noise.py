"""The noise of a stack: in its wings, and under a beam."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from scipy.ndimage import convolve1d, gaussian_filter

import voronoibin as vb

KM_S = u.km / u.s


@pytest.mark.filterwarnings("ignore:.*residual of the sky")  # a line in every spaxel is like one
@pytest.mark.parametrize("lopsided", [False, True])
def test_the_wings_of_a_stack_are_the_mean_of_the_spaxels_that_reach_them(lopsided):
    # Half of the spaxels move ten channels up, and half down. Either none has a line, or the
    # line is nearly all in one half.
    speed, velocity = np.arange(-40, 41.0), np.repeat([[10.0, -10.0]], 6, axis=1).repeat(12, axis=0)
    height = np.where(velocity > 0, 30, 1) if lopsided else 0
    flux = height * np.exp(-0.5 * ((speed[:, None, None] - velocity) / 2) ** 2)
    flux += np.random.default_rng(1).normal(size=flux.shape)
    stack = vb.apply_binning(
        np.zeros((12, 12), int), flux, sigma=1.0, spectral_axis=speed * KM_S, covariance=None,
        window=[-4, 4] * KM_S, align=velocity, align_to=0, sky_residual=None,
    )  # fmt: skip
    assert stack.variance.value[0, [2, -3]] == pytest.approx(2 * 144)
    assert stack.flux.value[0, 2] == pytest.approx(2 * flux[12, :, :6].sum())
    assert stack.flux.value[0, -3] == pytest.approx(2 * flux[-13, :, 6:].sum())


def noise_under_a_beam(n_channels, hanning):
    """A cube of 32 x 32 spaxels with a noise of 1, and channels of 5 km/s from 0."""
    flux = np.random.default_rng(0).normal(size=(n_channels, 32, 32))
    flux = gaussian_filter(flux, (0, 1.5, 1.5), mode="wrap")
    if hanning:
        flux = convolve1d(flux, [0.25, 0.5, 0.25], axis=0)
    beam = 1.5 * 2.355 / 3600
    cards = {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CDELT1": -1 / 3600, "CDELT2": 1 / 3600}
    cards |= {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CDELT3": 5.0, "CRPIX3": 1, "CRVAL3": 0}
    cards |= {"BUNIT": "K", "BMAJ": beam, "BMIN": beam, "BPA": 0}
    return fits.PrimaryHDU(flux / flux.std(), fits.Header(cards))


def test_the_correlation_of_channels_is_measured_under_a_beam():
    cube = noise_under_a_beam(300, hanning=True)
    binned = vb.apply_binning(np.zeros((32, 32), int), cube, sigma=1.0, covariance="beam")
    assert binned.binning.covariance.spectral[:2] == pytest.approx([2 / 3, 1 / 6], abs=0.04)


@pytest.mark.parametrize("covariance", ["beam", "auto"])
@pytest.mark.parametrize("hanning", [False, True])
def test_a_stack_under_a_beam_scatters_as_its_errors_say(covariance, hanning):
    y, x = np.indices((32, 32))
    stack = vb.apply_binning(
        y // 8 * 4 + x // 8, noise_under_a_beam(400, hanning), sigma=1.0, covariance=covariance,
        align=12.0 * (x % 8 - 3.5), align_to=0, window=[900, 1100] * KM_S,
    )  # fmt: skip
    pulls = (stack.flux / stack.variance**0.5).value[:, 20:-20]
    assert pulls.std() == pytest.approx(1, abs=0.07)
    assert np.median(stack.sn_measured / stack.binning.sn) == pytest.approx(1, abs=0.2)
    starts = np.arange(102.5, 1850, 120)
    lines = [stack.measure([start, start + 40] * KM_S, continuum=None) for start in starts]
    pulls = [(line["flux"] / line["flux_error"]).value for line in lines]
    assert np.std(pulls) == pytest.approx(1, abs=0.12)


def test_spaxels_that_run_off_the_axis_borrow_no_error_from_a_bright_bin():
    speed, labels = np.arange(0.0, 600, 10), np.repeat([0, 1], 200).reshape(20, 20)
    velocity = np.full((20, 20), 300.0)
    velocity[-1, :10] = 0
    flux = np.random.default_rng(0).normal(size=(60, 20, 20))
    flux += 20 * np.exp(-0.5 * ((speed[:, None, None] - 300) / 20) ** 2) * (labels == 0)
    stack = vb.apply_binning(
        labels, flux, sigma=1.0, spectral_axis=speed * KM_S, align=velocity, align_to=300,
        covariance=None, sky_residual=None,
    )  # fmt: skip
    np.testing.assert_allclose(stack.variance.value[1], 200, rtol=0.1)
