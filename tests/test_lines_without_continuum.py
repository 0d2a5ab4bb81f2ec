"""A line's integrated S/N without side bands, and bins no smaller than the beam."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

import voronoibin as vb

LINE = [95, 305] * u.km / u.s  # channels 10 to 30 of 41


def radio(continuum=0.0):
    header = fits.Header({"BUNIT": "K", "BMAJ": 3e-3, "BMIN": 2e-3, "BPA": 0.0})
    header.update(CTYPE1="RA---SIN", CTYPE2="DEC--SIN", CDELT1=-1e-3, CDELT2=1e-3)
    header.update(CTYPE3="VRAD", CUNIT3="km/s", CRPIX3=1, CRVAL3=0.0, CDELT3=10.0)
    flux = np.random.default_rng(0).normal(size=(41, 24, 24)) + continuum
    flux[15:26] += 3
    return fits.PrimaryHDU(flux, header)


@pytest.mark.parametrize("continuum", ["none", "auto"])
def test_the_signal_is_the_sum_over_the_window(continuum):
    hdu = radio()
    cube = vb.read_cube(hdu, sigma=1.0)
    signal, noise = vb.signal_noise(cube, window=LINE, continuum=continuum)
    np.testing.assert_allclose(signal / noise, hdu.data[10:31].sum(axis=0) / np.sqrt(21))


@pytest.mark.parametrize(("where", "level"), [(np.s_[5, 7], 3), (np.s_[:], 0.1)])
def test_a_compact_or_a_faint_continuum_is_noticed(where, level):
    continuum = np.zeros((24, 24))
    continuum[where] = level
    with pytest.raises(ValueError, match=r"no room.*none"):
        vb.signal_noise(vb.read_cube(radio(continuum), sigma=1.0), window=LINE, continuum="auto")


def test_arrays_have_no_beam():
    with pytest.raises(ValueError, match="needs a header"):
        vb.bin_image(np.ones((4, 4)), 1, 2, min_pixels="beam")
