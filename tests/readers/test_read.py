"""One cube, given in many ways."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import array_cube, hdu_list, noisy_cube, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()


def assert_holds(cube, flux=FLUX, variance=VARIANCE):
    got = cube.slab(0, len(flux))
    np.testing.assert_allclose(got[0], flux, rtol=1e-6)
    np.testing.assert_allclose(got[1], np.where(np.isnan(flux), np.nan, variance), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "kind", "values"),
    [
        ("STAT", "variance", VARIANCE),
        ("SIGMA", "sigma", np.sqrt(VARIANCE)),
        ("IVAR", "ivar", 1 / VARIANCE),
    ],
)
def test_kinds_of_uncertainty(tmp_path, name, kind, values):
    named = write_cube(tmp_path / "a.fits", {"DATA": FLUX, name: values})
    odd = write_cube(tmp_path / "b.fits", {"DATA": FLUX, "OTHER": values})
    alone = write_cube(tmp_path / "c.fits", {"PRIMARY": values})
    assert_holds(vb.read_cube(named))
    assert_holds(vb.read_cube(hdu_list({"DATA": FLUX, name: values})))
    for where in ("other", alone, tmp_path / "c.fits", f"{named}[{name}]", values):
        assert_holds(vb.read_cube(odd, **{kind: where}))
    assert_holds(vb.read_cube(FLUX, **{kind: values}))


@pytest.mark.parametrize("variance", [4, np.full(60, 4), np.full((12, 15), 4.0), 4e6 * u.mJy**2])
def test_uncertainties_that_are_the_same_along_some_axes(variance):
    assert_holds(vb.read_cube(FLUX * u.Jy, variance=variance), variance=4)


def test_masks_exclude_where_true(tmp_path):
    own, extra = np.zeros(FLUX.shape, "u1"), np.zeros(FLUX.shape[1:], bool)
    own[3, 4, 5], own[6, 1, 1], extra[2, 2] = 1, 4, True
    path = write_cube(tmp_path / "a.fits", {"DATA": FLUX, "STAT": VARIANCE, "DQ": own})
    assert_holds(vb.read_cube(path), np.where(own, np.nan, FLUX))
    assert_holds(vb.read_cube(path, mask=False))
    assert_holds(vb.read_cube(path, mask_bits=[2]), np.where(own == 4, np.nan, FLUX))
    assert_holds(vb.read_cube(path, mask=extra), np.where(own | extra, np.nan, FLUX))
    assert_holds(array_cube(np.ma.array(FLUX, mask=own), VARIANCE), np.where(own, np.nan, FLUX))
    assert_holds(array_cube(FLUX, np.ma.array(VARIANCE, mask=own)), np.where(own, np.nan, FLUX))


def test_description(tmp_path):
    cube = vb.read_cube(write_cube(tmp_path / "a.fits"))
    assert repr(cube) == "<Cube: 15 x 12 spaxels, 60 channels, 5000 to 5118 Angstrom (air)>"
    assert cube.shape == FLUX.shape
    np.testing.assert_allclose(cube.wcs.pixel_to_world_values(1, 2), [30, -20])


def test_a_file_that_shrinks_is_not_read_as_zeros(tmp_path):
    cube = vb.read_cube(write_cube(tmp_path / "a.fits"))
    with open(tmp_path / "a.fits", "r+b") as file:
        file.truncate(20000)
    with pytest.raises(OSError, match="cut short"):
        vb.signal_noise(cube)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (
            FLUX,
            {"variance": VARIANCE[:, 1:]},
            r"variance has the shape \(60, 11, 15\), but the flux",
        ),
        (FLUX, {"variance": 1, "sigma": 1}, "only one kind"),
        (FLUX * u.Jy, {"variance": VARIANCE * u.Jy}, "calls for 'Jy2'"),
        (FLUX[0], {"variance": 1}, "use bin_image"),
        (FLUX, {"variance": 1, "spectral_axis": np.arange(60)}, "with a unit of wavelength"),
        (FLUX, {"variance": 1, "spectral_axis": np.ones(60) * u.AA}, "rise or fall"),
        (FLUX, {"variance": 1, "mask_bits": [1]}, "needs a mask"),
        (fits.HDUList([fits.PrimaryHDU()]), {}, "holds no cube"),
        (
            hdu_list({"DATA": FLUX}),
            {"variance": "STAT"},
            "neither a file nor an image.*DATA 15 x 12",
        ),
    ],
)
def test_errors(source, options, message):
    with pytest.raises(ValueError, match=message):
        vb.read_cube(source, **options)
