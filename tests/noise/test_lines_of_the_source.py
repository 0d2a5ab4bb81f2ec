"""The lines of a source, very bright or very faint, are not taken for noise or for sky."""

import numpy as np
import pytest
from astropy import units as u

import voronoibin as vb

pytestmark = pytest.mark.filterwarnings("ignore::voronoibin.VoronoibinWarning")


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("peak", [300, 10_000])
def test_a_bright_rotating_source_keeps_its_stated_variance(peak, noise):
    rng, wave = np.random.default_rng(0), 5000 + 1.25 * np.arange(300)
    y, x = np.indices((32, 32)) - 15.5
    at_rest = wave[:, None, None] / (1 + 5e-4 * x / np.sqrt(x**2 + y**2 + 25))
    lines = sum(np.exp(-0.5 * ((at_rest - at) / 1.2) ** 2) for at in rng.uniform(5000, 5375, 45))
    flux = peak * (0.5 + np.exp(-np.hypot(x, y) / 6)) * (1 - 0.15 * lines)
    flux += noise * rng.normal(size=flux.shape)
    binned = vb.bin_cube(flux, 2 * peak, sigma=1.0, spectral_axis=wave * u.AA)
    stated = binned.variance.value / binned.binning.n_pixels[:, None]
    assert np.median(stated) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("peak", [1, 2])
def test_faint_gas_that_fills_the_field_is_not_counted_as_sky(peak):
    wave, (y, x) = np.arange(6450, 6700.0), np.indices((50, 50)) - 24.5
    radius = np.hypot(x, y)
    at_rest = wave[:, None, None] / (1 + 200 * x / (radius + 4) / 299792)
    gas = peak * np.exp(-radius / 14 - (at_rest - 6563) ** 2 / 4.5)
    flux = gas + np.random.default_rng(0).normal(size=gas.shape)
    line = {"window": [6558, 6568], "continuum": [[6470, 6530], [6610, 6670]]}
    binned = vb.bin_cube(flux, 5, sigma=1.0, spectral_axis=wave * u.AA, **line)
    stated = binned.variance.value / binned.binning.n_pixels[:, None]
    assert stated[~binned.binning.short, 113].max() < 1.1
