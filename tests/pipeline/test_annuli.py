"""Ellipses, annuli and sectors, against geometry that is worked out here."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from helpers import AWAV, allow_warnings, hdu_list, plain_sn

import voronoibin as vb
from voronoibin.cli import main

pytestmark = allow_warnings
Y, X = np.indices((70, 80))
TRUE = vb.Ellipse((41.3, 33.6), 35, 0.4)


def radius(east, north, angle=35):
    angle = np.radians(angle)
    major = east * np.sin(angle) + north * np.cos(angle)
    return np.hypot(major, (east * np.cos(angle) - north * np.sin(angle)) / 0.6)


RADIUS = radius(41.3 - X, Y - 33.6)
LIGHT = 40 * np.exp(-RADIUS / 7)


def sky(turn, mirror=1, oblong=1):
    sin, cos = np.sin(np.radians(turn)), np.cos(np.radians(turn))
    matrix = np.array([[cos, -sin], [sin, cos]]) @ np.diag([-mirror * oblong, 1]) / 7200
    cards = {f"CD{i + 1}_{j + 1}": matrix[i, j] for i in (0, 1) for j in (0, 1)}
    cards |= {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 30.0, "CRVAL2": 50.0}
    return cards | {"CRPIX1": 42.3, "CRPIX2": 34.6}


def galaxy(cards):
    """A cube, and the radius of each spaxel in arcseconds by astropy."""
    wcs = WCS(fits.Header(cards))
    centre = wcs.pixel_to_world(41.3, 33.6)
    r = radius(*(v.arcsec for v in centre.spherical_offsets_to(wcs.pixel_to_world(X, Y))))
    flux = 40 * np.exp(-r / 3.5) + np.random.default_rng(0).normal(size=(8, *X.shape))
    images = {"DATA": flux, "STAT": np.ones_like(flux)}
    return hdu_list(images, cards | AWAV | {"CD3_3": 2.0}), r, centre


def assert_near(found):
    assert found.position_angle == pytest.approx(35, abs=2)
    assert found.ellipticity == pytest.approx(0.4, abs=0.03)
    assert found.centre == pytest.approx(TRUE.centre, abs=0.4)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_ignores_noise_a_mask_and_a_star(seed):
    image = LIGHT + np.random.default_rng(seed).normal(size=X.shape)
    image += 3000 * np.exp(-((X - 55) ** 2 + (Y - 45) ** 2) / 4)
    image[20:30, 30:45] = np.nan
    assert_near(vb.Ellipse.fit(image))


@pytest.mark.parametrize("cards", [sky(0), sky(50), sky(110, -1), sky(20, 1, 1.5)])
def test_on_the_sky(cards):
    hdus, r, centre = galaxy(cards)
    assert_near(vb.Ellipse.fit(hdus))
    ellipse, edges = vb.Ellipse(centre, 35, 0.4), [0, 2, 5, 9]
    rings = vb.bin_cube(hdus, along="radius", ellipse=ellipse, edges=edges * u.arcsec)
    np.testing.assert_array_equal(
        rings.binning.labels, np.where(r < 9, np.digitize(r, edges) - 1, -1)
    )
    binned = vb.bin_cube(hdus, 30)
    single = binned.binning.n_pixels == 1
    offsets, truth = binned.offsets(ellipse), binned.average(r)
    np.testing.assert_allclose(offsets["radius"].to_value(u.arcsec)[single], truth[single], 1e-3)
    north_east = centre.directional_offset_by(35 * u.deg, 2 * u.arcsec)
    x, y = np.rint(WCS(fits.Header(cards)).world_to_pixel(north_east)).astype(int)
    assert offsets["x"][binned.binning.labels[y, x]].value == pytest.approx(2, abs=0.7)


def test_annuli_agree_with_photutils():
    aperture = pytest.importorskip("photutils.aperture")
    ring = aperture.EllipticalAnnulus(TRUE.centre, 6, 15, 9, theta=np.radians(125))
    binning = vb.bin_image(LIGHT, 1, along="radius", ellipse=TRUE, edges=[6, 15])
    np.testing.assert_array_equal(
        binning.labels == 0, ring.to_mask(method="center").to_image(X.shape)
    )


def test_each_annulus_is_as_narrow_as_reaches_the_target():
    binning = vb.bin_image(LIGHT, 1, 80, along="radius", ellipse=TRUE)
    labels, table = binning.labels, binning.table
    assert (np.diff(labels.ravel()[np.argsort(RADIUS, axis=None)]) >= 0).all()
    assert binning.flags.tolist() == [0] * (binning.n_bins - 1) + [1]
    assert plain_sn(labels, LIGHT, 1)[:-1].min() >= 80
    outermost = binning.paint(table["along_max"]) - 1e-5 < RADIUS
    assert plain_sn(np.where(outermost, -1, labels), LIGHT, 1).max() < 80
    assert table["along_mean"][3] == pytest.approx(
        np.average(RADIUS, weights=LIGHT * (labels == 3))
    )


def test_sectors_and_maps():
    binning = vb.bin_image(LIGHT, 1, min_sn=40, along="radius", ellipse=TRUE, sectors=4)
    sector = binning.paint(binning.table["sector"])
    assert [sector[39, 37], sector[31, 37], sector[28, 45], sector[36, 45]] == [0, 1, 2, 3]
    assert binning.sn.min() >= 40
    by_light = vb.bin_image(LIGHT, 1, 80, along=LIGHT)
    rings = vb.bin_image(LIGHT, 1, 80, along="radius", ellipse=TRUE)
    np.testing.assert_array_equal(by_light.labels, rings.n_bins - 1 - rings.labels)


@pytest.mark.parametrize(
    "options",
    [
        {"covariance": vb.GaussianCovariance(1.0)},
        {"weighting": "optimal"},
        {"segments": X > 30},
        {"bands": [(LIGHT[::-1], 1, 30)], "min_pixels": 9},
    ],
)
def test_other_options_hold(options):
    binning = vb.bin_image(LIGHT, 1, min_sn=40, along="radius", **options)
    assert binning.sn.min() >= 40
    assert (binning.band_sn >= 30).all()
    assert not binning.flags.any()
    assert abs(vb.bin_image(LIGHT, 1, n_bins=9, along="radius", **options).n_bins - 9) <= 1


def test_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    galaxy(sky(50))[0].writeto("a.fits")
    command = "bin a.fits --along radius --sectors 2 --edges 0 2 5arcsec -o b.fits --plot b.png"
    assert main(command.split()) == 0
    assert "position angle 3" in capsys.readouterr().out
    binned = vb.BinnedCube.read("b.fits")
    assert_near(binned.binning.ellipse)
    for result in binned[1:], vb.apply_binning(binned, "a.fits")[1:]:
        assert result.table["along_max"].to_value(u.arcsec).tolist() == [5, 2, 5]
        assert not (result.binning.flags & vb.BinFlag.SPLIT).any()
    binned.export("ds9", "b.reg")
    binned.export("html", "b.html")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ellipse": vb.Ellipse((90, 3)), "target_sn": 9}, "outside the field"),
        ({"edges": [5, 3]}, "rising order"),
        ({"edges": [0, 3] * u.arcsec}, "no unit or WCS"),
        ({"edges": [500, 600]}, "no valid pixel"),
        ({"method": "cvt", "target_sn": 9}, "cannot honour method"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        vb.bin_image(LIGHT, 1, along="radius", **options)
    with pytest.raises(ValueError, match="under 1"):
        vb.Ellipse((0, 0), 0, 1)
