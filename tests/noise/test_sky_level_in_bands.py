"""A level of the sky adds up over a band, and cancels above side bands."""

import numpy as np
import pytest
from astropy import units as u
from helpers import allow_warnings

import voronoibin as vb


@allow_warnings
@pytest.mark.parametrize("treatment", ["error", "subtract"])
def test_the_error_of_a_band_holds_the_level(treatment):
    wave, radius = np.arange(5000, 5500, 1.25), np.hypot(*(np.indices((60, 60)) - 29.6))
    truth = 25 * np.exp(-radius / 3)
    flux = truth + 0.1 + np.random.default_rng(0).normal(size=(400, 60, 60))
    options = {"along": "radius", "edges": [0, 5, 10, 15], "sky_residual": treatment}
    binned = vb.bin_cube(flux, sigma=1.0, spectral_axis=wave * u.AA, **options)
    ring = binned.binning.labels == 2
    for result in binned, binned.log_rebin(70):
        band = result.measure([5100, 5300], None)[2]
        miss = band["flux"].value - 200 * truth[ring].sum()
        assert miss / band["flux_error"].value == pytest.approx(1, abs=0.3)
    line = binned.measure([5200, 5220], [[5100, 5180], [5240, 5320]])[2]
    assert line["flux_error"].value < 1.3 * 1.25 * np.sqrt(17 * ring.sum())
