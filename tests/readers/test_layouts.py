"""Less usual files: other pipelines, rows of spectra, stacks of maps, and wrapped objects."""

import zipfile

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from helpers import AWAV, SKY, hdu_list, noisy_cube, warns, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
IMAGES, WAVE = {"DATA": FLUX, "STAT": VARIANCE}, (5000 + 2.0 * np.arange(60)) * u.AA
ROWS = {name: values.reshape(60, -1).T for name, values in IMAGES.items()}
Y, X = np.indices(FLUX.shape[1:]).reshape(2, -1)


def flux_of(source, **options):
    return vb.read_cube(source, **options).slab(0, 60)[0]


def test_pypeit():
    images = {
        "FLUX": FLUX,
        "SIG": np.sqrt(VARIANCE),
        "BPM": (FLUX > 200).astype("u1"),
        "WAVE": WAVE.value,
    }
    cards = WCS(fits.Header(SKY | AWAV | {"CTYPE3": "WAVE"})).to_header()
    cards["FLUXUNIT"] = (1e-17, "Flux units -- erg/s/cm^2/Angstrom/arcsec^2")
    cube = vb.read_cube(hdu_list(images, cards, {"INSTRUME": "KCWI"}))
    assert (cube.origin["instrument"], cube.medium) == ("PypeIt", "vacuum")
    assert cube.unit == u.Unit("1e-17 erg / (s cm2 AA arcsec2)")
    np.testing.assert_allclose(cube.spectral_axis.value, WAVE.value)
    np.testing.assert_allclose(
        cube.slab(0, 60)[1], np.where(FLUX > 200, np.nan, VARIANCE), rtol=1e-6
    )


def test_kcwi_flags_and_what_a_spline_makes_of_them():
    flags = np.resize(np.array([0, 2, 4, 6, 8, 64, 128, 37, 130], "u1"), FLUX.shape)
    images = {"PRIMARY": FLUX, "MASK": 0 * flags, "UNCERT": np.sqrt(VARIANCE), "FLAGS": flags}
    hdus = hdu_list(images, primary={"INSTRUME": "KCWI"})
    assert np.array_equal(np.isnan(flux_of(hdus)), flags > 6)
    assert np.isfinite(flux_of(hdus, mask=False)).all()


def test_masks_in_which_a_value_means_good():
    quality = np.where(FLUX > 150, 0, 9)
    hdus = hdu_list(IMAGES | {"DQ": quality})
    assert np.array_equal(np.isnan(flux_of(hdus, mask_good=9)), FLUX > 150)
    assert np.array_equal(
        np.isnan(flux_of(hdu_list(IMAGES), mask=quality, mask_good=[9, 7])), FLUX > 150
    )
    hdus["DQ"].data, hdus["DQ"].header["HDUCLAS3"] = quality // 9, "MASKONE"
    assert np.array_equal(np.isnan(flux_of(hdus)), FLUX > 150)


def euro3d(starts, lengths, stat, primary, **cards):
    columns = [
        fits.Column("XPOS", "D", "deg", array=(X * 1e-4 / np.cos(np.radians(70)) - 1e-3) % 360)
    ]
    columns += [fits.Column("YPOS", "D", "deg", array=70 + Y * 1e-4)]
    columns += [
        fits.Column(k, "J", array=v) for k, v in {"SPEC_STA": starts, "SPEC_LEN": lengths}.items()
    ]
    columns += [fits.Column("DATA_SPE", "60E", "Jy", array=ROWS["DATA"])]
    columns += [fits.Column("STAT_SPE", "60E", array=stat)]
    table = fits.BinTableHDU.from_columns(
        columns, fits.Header({"CRVALS": 5e3, "CDELTS": 2.0, **cards})
    )
    return fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), table])


def test_the_euro3d_of_muse():
    starts, lengths = 1 + 3 * (X == 2), 60 - 3 * (X == 2)
    hdus = euro3d(
        starts,
        lengths,
        np.sqrt(ROWS["STAT"]),
        {"INSTRUME": "MUSE"},
        CTYPES="AWAV-LOG",
        CUNITS="Angstrom",
    )
    cube = vb.read_cube(hdus)
    assert (cube.unit, cube.medium) == (u.Jy, "air")
    assert u.allclose(cube.spectral_axis, 5000 * np.exp(np.arange(60) * 2 / 5000) * u.AA)
    flux, variance = cube.slab(0, 60)
    np.testing.assert_array_equal(flux[:, 2], [np.nan] * 3 + list(FLUX[:57, 0, 2]))
    np.testing.assert_allclose(variance[:, 0], VARIANCE[:, 0, 0], rtol=1e-6)
    np.testing.assert_allclose(np.ptp(cube.positions, axis=0), [14e-4, 11e-4], rtol=1e-3)


def test_other_euro3d_files_count_from_0():
    with warns("SPEC_STA steps after CRVALS"):
        cube = vb.read_cube(euro3d(100 + 0 * X, 60 + 0 * X, ROWS["STAT"], {}, CTYPES="Angstrom"))
    assert u.allclose(cube.spectral_axis, WAVE + 200 * u.AA)


def test_rows_of_spectra_use_their_positions_or_are_refused(cli):
    cards = {key.replace("3", "1"): value for key, value in AWAV.items()}
    places = {"XPOS": np.tile(X[:, None], 60), "YPOS": np.tile(Y[:, None], 60)}
    expected = vb.bin_cube(hdu_list(IMAGES), 25).flux
    assert (
        cli("bin", write_cube("a.fits", ROWS | places, cards), "--target-sn", 25, "-o", "b.fits")[0]
        == 0
    )
    assert u.allclose(vb.BinnedCube.read("b.fits").flux, expected)
    assert (
        "row-stacked spectra, and no positions" in cli("info", write_cube("c.fits", ROWS, cards))[2]
    )
    assert u.allclose(vb.bin_cube("c.fits", 25, positions=np.c_[X, Y]).flux, expected)


@pytest.mark.parametrize("plane", ["1", "ha-6564"])
def test_a_plane_of_a_stack(cli, plane):
    write_cube("a.fits", {"FLUX": FLUX[:3], "FLUX_IVAR": 1 / VARIANCE[:3]}, SKY | {"C2": "Ha-6564"})
    assert "--plane" in cli("info", "a.fits")[2]
    assert "from 0 to 2 (1 is Ha-6564)" in cli("info", "a.fits", "--plane", 3)[2]
    assert cli("bin", "a.fits", "--plane", plane, "--target-sn", 25, "-o", "b.fits")[0] == 0
    binning = vb.read_binning("b.fits")
    np.testing.assert_allclose(
        [binning.signal, binning.noise**2], [FLUX[1], VARIANCE[1]], rtol=1e-6
    )


def test_zipped_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(write_cube(tmp_path / "a.fits"), "folder/a.fits")
        archive.writestr("__MACOSX/._a.fits", "litter")
    np.testing.assert_array_equal(flux_of(tmp_path / "a.zip"), FLUX)
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.fits", "")
    with pytest.raises(ValueError, match="holds 2 files"):
        vb.read_cube(tmp_path / "a.zip")


@pytest.mark.parametrize("raw", [True, False])
def test_scaling_is_applied_once(tmp_path, raw):
    hdus = hdu_list({"DATA": FLUX.copy(), "STAT": VARIANCE})
    hdus[1].scale("int16", bscale=0.01, bzero=100)
    hdus.writeto(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits", do_not_scale_image_data=raw) as opened:
        for source in opened, opened[1], hdus:
            np.testing.assert_allclose(flux_of(source, variance=0.5), FLUX, atol=0.006)


def assert_same_place(cube, x, y, old_x, old_y):
    found, right = cube.wcs.pixel_to_world(x, y), WCS(fits.Header(SKY)).pixel_to_world(old_x, old_y)
    assert found.separation(right).arcsec < 1e-5


def test_a_rebinned_ndcube():
    cube = pytest.importorskip("ndcube").NDCube(FLUX, WCS(hdu_list(IMAGES)[1].header), unit="Jy")
    found = vb.read_cube(cube[10:, 2:].rebin((2, 2, 3)), variance=1)
    assert u.allclose(found.spectral_axis, WAVE[10:].reshape(-1, 2).mean(axis=1))
    assert found.medium == "air"
    assert_same_place(found, 2, 1, 7, 4.5)


def test_a_cut_or_converted_spectrum():
    specutils = pytest.importorskip("specutils", "2")
    header = hdu_list(IMAGES, SKY | AWAV | {"CTYPE3": "WAVE"})[1].header
    spectrum = specutils.Spectrum(flux=FLUX * u.Jy, wcs=WCS(header))
    for changed in spectrum.with_spectral_axis_unit(u.nm), spectrum[5010 * u.AA : 5100 * u.AA]:
        found = vb.read_cube(changed, variance=1)
        assert found.medium == "vacuum"
        assert_same_place(found, 3, 4, 3, 4)
    with warns("specutils dropped the WCS"):
        assert vb.read_cube(spectrum.with_spectral_axis_unit(u.nm)[:, 2:], variance=1).wcs is None
