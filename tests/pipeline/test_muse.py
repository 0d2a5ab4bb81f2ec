"""A real MUSE cube from end to end, checked with NumPy alone."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import allow_caution, shared

import voronoibin as vb


@pytest.mark.parametrize("flags", [[], ["--weighting", "optimal"]])
def test_numpy_reproduces_the_output(cli, flags):
    path = shared("muse_abell478.fits")
    stated = "--covariance", "none", "--sky-residual", "none"
    status, _, _ = cli(
        "bin", path, "--target-sn", 20, "--window", 5600, 6200, "-o", "out.fits", *stated, *flags
    )
    assert status == 0
    data, stat = (fits.getdata(path, name).astype(float) for name in ("DATA", "STAT"))
    with fits.open("out.fits", memmap=False) as out:
        window = (out["WAVE"].data >= 5600) & (out["WAVE"].data <= 6200)
        for label, sn in enumerate(out["BINS"].data["SN"]):
            members = out["BINMAP"].data == label
            weights = out["WEIGHTS"].data[members]
            flux, variance = data[:, members] @ weights, stat[:, members] @ weights**2
            whole = np.isfinite(flux + variance)
            assert whole.sum() > 3675
            np.testing.assert_allclose(out["FLUX"].data[label, whole], flux[whole], rtol=1e-6)
            np.testing.assert_allclose(
                out["VARIANCE"].data[label, whole], variance[whole], rtol=1e-6
            )
            assert flux[window].mean() / np.sqrt(variance[window].mean()) == pytest.approx(sn)
            assert sn == pytest.approx(20, rel=0.05)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning:(?!test)")
@pytest.mark.parametrize("use_dask", [False, True])
@allow_caution
def test_spectral_cubes_give_the_same(use_dask):
    from spectral_cube import SpectralCube

    path = shared("muse_abell478.fits")
    flux, variance = (SpectralCube.read(path, hdu=hdu, use_dask=use_dask) for hdu in (1, 2))
    expected = vb.bin_cube(path, 20, window=[5600, 6200])
    binned = vb.bin_cube(flux, 20, variance=variance, window=[5600, 6200])
    assert np.array_equal(binned.binning.labels, expected.binning.labels)
    assert (binned.flux.unit, binned.medium) == (expected.flux.unit, "air")
    for name in ("flux", "variance", "spectral_axis"):
        np.testing.assert_allclose(getattr(binned, name), getattr(expected, name), rtol=1e-9)
