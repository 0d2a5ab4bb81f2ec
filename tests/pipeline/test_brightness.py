"""A brightness is averaged by default, so that the result's unit is true."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

import voronoibin as vb

RADIUS = np.hypot(*np.indices((20, 20)) - 9.5)
IMAGE = 10 * np.exp(-RADIUS / 6)


@pytest.mark.parametrize("unit", ["MJy/sr", "K", "mK", "Jy/beam", "erg/s/cm2/AA/arcsec2", "Jy", ""])
def test_every_road_averages_a_brightness_and_sums_a_flux(unit):
    axis = np.linspace(18, 19, 12) * u.um
    cube = vb.read_cube(IMAGE * np.ones((12, 1, 1)), sigma=1.0, unit=unit, spectral_axis=axis)
    binned = vb.bin_cube(cube, 15)
    bins = binned.binning
    total = np.bincount(bins.labels.ravel(), IMAGE.ravel())
    expected = total if unit in ("Jy", "") else total / bins.n_pixels
    for result in binned, vb.coadd(cube, bins), vb.apply_binning(binned, cube):
        np.testing.assert_allclose(result.flux.value[:, 0], expected)
    np.testing.assert_allclose(vb.coadd(cube, bins, combine="sum").flux.value[:, 0], total)


@pytest.mark.parametrize("flags", [(), ("--combine", "sum")])
def test_an_image_of_a_brightness(cli, flags):
    fits.writeto("image.fits", IMAGE, fits.Header({"BUNIT": "MJy/sr"}))
    assert cli("bin", "image.fits", "--sigma", 1, "--target-sn", 15, "-o", "b.fits", *flags)[0] == 0
    labels, table = fits.getdata("b.fits", "BINMAP").ravel(), fits.getdata("b.fits", "BINS")
    count = 1 if flags else np.bincount(labels)
    np.testing.assert_allclose(table["SIGNAL"], np.bincount(labels, IMAGE.ravel()) / count)
