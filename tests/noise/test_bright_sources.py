"""The lines of a very bright source are not taken for correlated noise."""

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
