"""Headers and options that can be read in two ways."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import AWAV, SKY, hdu_list, noisy_cube, warns

import voronoibin as vb

IMAGES = dict(zip(("DATA", "STAT"), noisy_cube(), strict=True))
WAVE = (5000 + 2.0 * np.arange(60)) * u.AA


@pytest.mark.parametrize("unit", [u.AA, u.nm, u.um, u.m])
def test_a_header_in_metres_beside_wavelengths_without_a_unit(unit):
    hdus = hdu_list(IMAGES, SKY | AWAV | {"CUNIT3": "m", "CRVAL3": 5e-7, "CDELT3": 2e-10})
    hdus.append(fits.ImageHDU(WAVE.to_value(unit), name="WAVE"))
    assert u.allclose(vb.read_cube(hdus).spectral_axis, WAVE)


def test_a_missing_reference_pixel_is_reported():
    cards = {key: value for key, value in (SKY | AWAV).items() if key != "CRPIX3"}
    with warns("no CRPIX3"):
        assert vb.read_cube(hdu_list(IMAGES, cards)).spectral_axis[0] == WAVE[0]


def test_a_logarithmic_axis_in_microns_is_not_taken_for_log10():
    cards = SKY | {"CTYPE3": "WAVE-LOG", "CRVAL3": 2.9, "CDELT3": 2e-4, "CRPIX3": 1}
    with warns("by the FITS standard"):  # which has it in metres
        cube = vb.read_cube(hdu_list(IMAGES, cards, {"TELESCOP": "JWST"}))
    assert u.isclose(cube.spectral_axis[0], 2.9 * u.um)


def test_the_rest_frame_is_marked(tmp_path):
    binned = vb.bin_cube(hdu_list(IMAGES, SKY | AWAV | {"SPECSYS": "BARYCENT"}), 25)
    for redshift, frame in (0, "BARYCENT"), (0.02, "SOURCE"):
        binned.log_rebin(120, redshift=redshift).write(tmp_path / "a.fits", overwrite=True)
        vb.BinnedCube.read(tmp_path / "a.fits").export("cube", tmp_path / "b.fits", overwrite=True)
        assert fits.getval(tmp_path / "b.fits", "SPECSYS", "DATA") == frame


def test_a_constant_that_could_be_an_hdu():
    with warns("taken as a constant.*variance='STAT'"):
        assert (vb.read_cube(hdu_list(IMAGES), variance=2).slab(0, 1)[1] == 2).all()
