"""An image gives the same bins as an object, as an HDU and as a file."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty
from astropy.wcs import WCS
from helpers import allow_warnings

import voronoibin as vb

pytestmark = pytest.mark.filterwarnings("ignore::voronoibin.VoronoibinWarning")

CARDS = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4}
SKY = WCS(CARDS | {"CRVAL1": 150, "CRPIX1": 20.5, "CRPIX2": 20.5, "CROTA2": 60})
Y, X = np.indices((40, 40)) - 19.5
RADIUS = np.hypot(X, 2 * Y)
LIGHT = 200 * np.exp(-RADIUS / 6) + 2 * np.random.default_rng(0).normal(size=X.shape)
BAD = (X > 12) & (Y > 12)


def ccd():
    variance = VarianceUncertainty(np.full(X.shape, 4.0))
    return CCDData(np.where(BAD, 1e3, LIGHT), unit="Jy", wcs=SKY, mask=BAD, uncertainty=variance)


@pytest.fixture(params=["object", "hdus", "file"])
def image(request, tmp_path):
    if request.param == "file":
        ccd().write(tmp_path / "image.fits")
        return tmp_path / "image.fits"
    return ccd() if request.param == "object" else ccd().to_hdu()


def test_an_image_brings_its_mask_and_uncertainty(image):
    bins = vb.bin_image(image, target_sn=40, covariance=None)
    plain = vb.bin_image(LIGHT, 2, 40, mask=BAD, covariance=None)
    assert np.array_equal(bins.labels, plain.labels)
    assert np.allclose(bins.sn, plain.sn)


def test_annuli_follow_an_image_whose_wcs_is_turned(image):
    bins = vb.bin_image(image, along="radius", edges=[0, 12], ellipse=vb.Ellipse.fit(image))
    assert (bins.labels[RADIUS < 11.5] == 0).all()
    assert (bins.labels[RADIUS > 12.5] != 0).all()


def test_regions_on_the_sky_mask_an_image(image):
    regions = pytest.importorskip("regions")
    star = regions.CircleSkyRegion(SKY.pixel_to_world(25, 20), 3.5e-4 * u.deg)
    labels = vb.bin_image(image, target_sn=40, mask=star).labels
    distance = np.hypot(X - 5.5, Y - 0.5)
    assert (labels[distance < 3] == -1).all()
    assert (labels[(distance > 4.5) & (RADIUS < 12)] >= 0).all()


def test_the_noise_is_converted_to_the_unit_of_the_image():
    bins = vb.bin_image(ccd(), 2000 * u.mJy, 40)
    assert np.allclose(bins.sn, vb.bin_image(ccd(), target_sn=40).sn)
    with pytest.raises(ValueError, match="both give the uncertainty"):
        vb.bin_image(ccd(), 2, 40, variance=4)


def test_a_moment_map_brings_its_beam():
    spectral_cube = pytest.importorskip("spectral_cube")
    header = SKY.to_header() + fits.Header({"BMAJ": 3e-4, "BMIN": 3e-4, "BPA": 0, "BUNIT": "K"})
    hdu = fits.PrimaryHDU(200 * np.exp(-RADIUS / 6), header)
    bins = vb.bin_image(spectral_cube.Projection.from_hdu(hdu), 2 * u.K, 40)
    assert np.array_equal(bins.labels, vb.bin_image(hdu, 2, 40, covariance="beam").labels)
    # White noise that has passed through a beam of 3 pixels is correlated over sqrt(2) beams.
    largest = np.argmax(bins.n_pixels)
    x, y = X[bins.labels == largest], Y[bins.labels == largest]
    squares = (x - x[:, None]) ** 2 + (y - y[:, None]) ** 2
    error = 2 * np.sqrt(np.exp(-2 * np.log(2) * squares / 9).sum())
    assert bins.sn[largest] == pytest.approx(hdu.data[bins.labels == largest].sum() / error, 0.02)


def test_bins_are_applied_to_an_image(image):
    labels = (X > 0) + 2 * (Y > 0)
    bins = vb.apply_binning(labels, image, covariance=None)
    sums, counts = np.bincount(labels[~BAD], LIGHT[~BAD]), np.bincount(labels[~BAD])
    assert np.allclose(bins.sn, sums / (2 * np.sqrt(counts)))
    with pytest.raises(ValueError, match="needs spectra"):
        vb.apply_binning(labels, image, window=[1, 2])


@pytest.mark.parametrize("name", ["segments", "along"])
def test_a_stack_of_maps_is_refused_by_name(name):
    with pytest.raises(ValueError, match=f"{name} must be one map"):
        vb.bin_image(ccd(), target_sn=40, **{name: fits.PrimaryHDU(np.array([X] * 3))})


@allow_warnings
def test_an_ellipse_is_fitted_to_a_masked_file_with_no_uncertainty(tmp_path):
    y, x = np.indices((50, 50))
    star = np.hypot(x - 8, y - 8) < 3
    light = 100 * np.exp(-np.hypot(x - 27, (y - 24) / 0.6) / 4) + 1e4 * star
    image = CCDData(light + np.random.default_rng(0).normal(0, 0.1, x.shape), mask=star, unit="ct")
    image.write(tmp_path / "image.fits")
    for source in image, tmp_path / "image.fits":
        assert vb.Ellipse.fit(source).centre == pytest.approx((27, 24), abs=0.1)
