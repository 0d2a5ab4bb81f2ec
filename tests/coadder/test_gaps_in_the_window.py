"""A gap in the window must not bias the shares by which it is filled."""

import dask.array as da
import numpy as np
import pytest
from astropy import units as u

import voronoibin as vb

pytestmark = pytest.mark.filterwarnings("ignore::voronoibin.VoronoibinWarning")
Y, X = np.indices((32, 32)) - 15.5
LIGHT = 30 * np.exp(-np.hypot(X, Y) / 6) + 2
WAVE = np.linspace(5000, 5400, 200) * u.AA


@pytest.mark.parametrize("slope", [(1, 5), (5, 1)])
@pytest.mark.parametrize(
    "options", [{}, {"weighting": "optimal"}, {"statistic": "median"}, {"window": [5100, 5300]}]
)
@pytest.mark.parametrize("array", [np.asarray, lambda flux: da.from_array(flux, 64)])
def test_a_sloping_spectrum_is_filled_to_its_true_flux(slope, options, array):
    true = np.geomspace(*slope, 200)[:, None, None] * LIGHT
    flux = true.copy()
    flux[:90, :, :7] = np.nan
    binned = vb.bin_cube(array(flux), 60, sigma=3.0, spectral_axis=WAVE, **options)
    labels = binned.binning.labels.ravel()
    expected = [np.bincount(labels, (plane * binned.weights).ravel()) for plane in true]
    filled = (binned.coverage > 0) & (binned.coverage < 1)
    assert filled.any()
    np.testing.assert_allclose(binned.flux.value[filled], np.transpose(expected)[filled], 4e-3)
