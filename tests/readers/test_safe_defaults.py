"""Flags, padding, line-spread functions and windows, with no option given."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits

import voronoibin as vb

pytestmark = pytest.mark.filterwarnings("ignore")
WAVE = 6500 + 1.25 * np.arange(110)
C = 299792.458


def line_file(sigma, instrument="MUSE", centre=6563, **more):
    flux = 200 * np.exp(-0.5 * ((WAVE[:, None, None] - centre) / sigma) ** 2)
    flux = flux + 5 + np.random.default_rng(0).normal(size=(110, 8, 8))
    axis = {"CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRPIX3": 1, "CRVAL3": 6500.0, "CDELT3": 1.25}
    hdus = [
        fits.PrimaryHDU(header=fits.Header({"INSTRUME": instrument})),
        fits.ImageHDU(flux, fits.Header(axis), name="DATA"),
        fits.ImageHDU(np.ones_like(flux), name="VAR"),
    ]
    return fits.HDUList(hdus + [fits.ImageHDU(data, name=name) for name, data in more.items()])


@pytest.mark.parametrize(("lsf", "true"), [(None, 20), (False, np.nan), (0, 53.1)])
def test_dispersion_is_that_of_the_source_or_nan(lsf, true):
    hdus = line_file(np.hypot(20 / C * 6563, 2.537 / 2.355))
    row = vb.bin_cube(hdus, 40, lsf=lsf).measure([6555, 6571], rest=6563)[0]
    assert row["dispersion"].value == pytest.approx(true, abs=1, nan_ok=True)
    assert row["observed_dispersion"].value == pytest.approx(53.1, abs=1)


def test_manga_has_no_pixel_for_a_fit_and_has_it_for_a_gaussian(tmp_path):
    pre = np.full((110, 8, 8), 1.3)
    post = np.hypot(pre, 1.25 / 12**0.5)
    hdus = line_file(np.hypot(0.6, post.max()), "MaNGA", LSFPRE=pre, LSFPOST=post)
    vb.bin_cube(hdus, 40).write(tmp_path / "b.fits")
    binned = vb.BinnedCube.read(tmp_path / "b.fits")
    assert binned.lsf.value == pytest.approx(1.3 * 2.3548, rel=1e-4)
    found = binned.measure([6555, 6571], rest=6563)["dispersion"].value
    assert found.mean() == pytest.approx(0.6 / 6563 * C, rel=0.03)


def test_a_line_at_the_end_is_refused_or_nan():
    hdus = line_file(2, centre=WAVE[-2])
    with pytest.raises(ValueError, match="runs off"):
        vb.bin_cube(hdus, 10, window=[6625, 6645], continuum="auto")
    binned = vb.bin_cube(hdus, 40)
    with pytest.raises(ValueError, match="runs off"):
        binned.measure([6625, 6645])
    assert np.isnan(binned.measure([6625, WAVE[-1]])["flux"]).all()
    with pytest.raises(ValueError, match="nowhere near"):
        binned.measure([6555, 6571], rest=20)


def test_windows_across_a_gap_or_in_another_unit_are_refused():
    flux, gapped = line_file(2)["DATA"].data, (WAVE + 30 * (np.arange(110) > 50)) * u.AA
    with pytest.raises(ValueError, match="gap"):
        vb.bin_cube(flux, 40, sigma=1, spectral_axis=gapped).measure([6555, 6600])
    axis = (np.arange(110) - 50) * 5000 * u.m / u.s
    with pytest.raises(ValueError, match="km / s"):
        vb.bin_cube(flux, 10, sigma=1, spectral_axis=axis, window=[-100, 100])


@pytest.mark.parametrize("name", ["FLAGS", "BADMASK", "PIXMASK", "DQ_MASK", "BIN_MASK"])
def test_flags_are_applied(name):
    flags = np.zeros((110, 8, 8), "u1")
    flags[3, 4, 5] = 1
    flux = vb.read_cube(line_file(2, "other", **{name: flags})).slab(0, 110)[0]
    assert np.isnan(flux).sum() == (0 if name == "BIN_MASK" else 1)


@pytest.mark.parametrize("marker", [0, -99, -999, -32768])
@pytest.mark.parametrize("sigma", [None, 1])
def test_padding_is_missing_data(marker, sigma):
    flux = line_file(2)["DATA"].data.astype(">f4")
    flux[17:25, 2, 3] = flux[80:, :, :3] = marker
    found = vb.read_cube(flux, sigma=sigma).slab(0, 110)[0]
    assert np.array_equal(np.isnan(found), flux == marker)


def test_zeros_in_counts_models_and_clipped_cubes_are_data():
    rng = np.random.default_rng(0)
    model = np.sin(WAVE**2).clip(-1, 1)[:, None, None] * rng.random((8, 8))
    model[:30] = 0
    for flux in rng.poisson(2, model.shape) * 0.37, model, rng.normal(0.5, 1, model.shape).clip(0):
        assert np.array_equal(vb.read_cube(flux, sigma=1).slab(0, 110)[0], flux)
