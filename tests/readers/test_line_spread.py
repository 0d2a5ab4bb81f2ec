"""Line-spread functions in the forms in which people have them."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from helpers import AWAV, allow_warnings, hdu_list, noisy_cube, shared, warns, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
WAVE = 5000 + 2.0 * np.arange(60)
FWHM = np.interp(WAVE, [4900, 5300], [4, 6])
LIGHT_SPEED = 299792.458


def lsf(value, axis=WAVE * u.AA):
    return vb.bin_cube(FLUX, 25, variance=VARIANCE, spectral_axis=axis, lsf=value).lsf[0].value


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("# a note\n4900 4.0\n5300 6.0", FWHM),
        ("lambda,FWHM\n530,0.6\n490,0.4", FWHM),
        ("wave_um;fwhm_nm\n0,49;0,4\n0,53;0,6", FWHM),
        ("sigma wavelength\n2 4900\n3 5300", FWHM / 2 * 2.35482),
        ("wavelength dlds R\n0.49 1 1000\n0.53 1 1000", WAVE / 1000),
        ("wave fwhm_kms\n4900 300\n5300 300", WAVE * 300 / LIGHT_SPEED),
    ],
)
def test_tables(tmp_path, text, right):
    (tmp_path / "lsf.txt").write_text(text)
    np.testing.assert_allclose(lsf(tmp_path / "lsf.txt"), right, rtol=1e-5)


def test_what_a_table_leaves_in_doubt_is_said(tmp_path):
    with warns("NaN in 30 of the cube's 60 channels"):
        widths = lsf(Table({"wave": [4900, 5058.5], "fwhm": [4, 4]}))
    assert np.array_equal(np.isnan(widths), WAVE > 5059)
    with warns("taken as resolving powers"):
        np.testing.assert_allclose(lsf(Table([[4900, 5300], [900, 900]])), WAVE / 900)
    with pytest.raises(ValueError, match="just one named FWHM"):
        lsf(Table([[4900, 5300], [4, 4], [5, 5]]))
    with pytest.raises(ValueError, match="at those wavelengths"):
        lsf(Table({"wave": [6900, 7300], "fwhm": [4, 4]}))


def test_a_resolving_power_and_a_velocity_on_any_axis(cli):
    cli("bin", write_cube("a.fits"), "--lsf", "R=1000", "--target-sn", 25, "-o", "b.fits")
    np.testing.assert_allclose(fits.getdata("b.fits", "LSF"), WAVE / 1000)
    for unit in u.cm**-1, u.eV, u.GHz:
        np.testing.assert_allclose(lsf(300 * u.km / u.s, WAVE * unit), WAVE * 300 / LIGHT_SPEED)


def test_a_width_of_zero_is_unknown():
    assert np.array_equal(np.isnan(lsf(FWHM * (WAVE > 5010))), WAVE <= 5010)


def test_that_of_the_manga_dap_is_a_sigma():
    images = {"FLUX": FLUX, "IVAR": 1 / VARIANCE, "LSF": np.full(FLUX.shape, 2.0)}
    binned = vb.bin_cube(hdu_list(images, primary={"INSTRUME": "MaNGA"}), 25)
    np.testing.assert_allclose(binned.lsf.value, 2 * 2.35482, rtol=1e-5)


def test_lvm_is_in_air_and_has_fibres_that_are_not_on_the_target():
    flux, ivar = (values.reshape(60, -1).T for values in (FLUX, 1 / VARIANCE))
    y, x = np.divmod(np.arange(180), 15)
    kinds = np.where(y < 11, "science", "SKY")
    cards = {key[:-1] + "1": value for key, value in AWAV.items()} | {"CTYPE1": "WAVE"}
    hdus = hdu_list({"FLUX": flux, "IVAR": ivar, "LSF": flux * 0 + 4}, cards)
    fibres = Table({"targettype": kinds, "ra": 150 + 0.01 * x + 8 * (y == 11), "dec": 0.01 * y})
    hdus.append(fits.BinTableHDU(fibres, name="SLITMAP"))
    binned = vb.bin_cube(hdus, 25)
    assert np.array_equal(binned.binning.labels < 0, y == 11)
    assert binned.medium == "air"
    np.testing.assert_allclose(binned.lsf.value, 4)


@allow_warnings
def test_published_tables():
    muse = vb.bin_cube(shared("muse_abell478.fits"), 20, lsf=shared("lsf_muse.txt"))
    at_5000 = np.interp(5000, muse.spectral_axis.value, muse.lsf[0].value)
    assert at_5000 == pytest.approx(2.913, abs=0.01)  # by equation 8 of Bacon et al. (2017)
    table = shared("lsf_miri_ch4_long.fits")
    miri = vb.bin_cube(shared("jwst_miri_ch4_long.fits.gz"), 100, window=[24.6, 25.6], lsf=table)
    powers = fits.getdata(table)
    right = np.interp(miri.spectral_axis.value[50], powers["WAVELENGTH"], powers["R"])
    assert (miri.spectral_axis / miri.lsf[0]).value[50] == pytest.approx(right)
