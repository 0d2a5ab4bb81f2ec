"""Bins on grids that are shifted, much larger, much finer or much coarser than their own."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import allow_warnings

import voronoibin as vb

STEP = 5e-5
PLAIN = {"sigma": 1, "background": 0, "covariance": None}


def image(values, scale=1, centre=None, **cards):
    x, y = centre or (np.array(values.shape[::-1]) + 1) / 2
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150, "CRVAL2": 2})
    header.update(CRPIX1=x, CRPIX2=y, CDELT1=-scale * STEP, CDELT2=scale * STEP, **cards)
    return fits.HDUList([fits.PrimaryHDU(values, header)])


def squares(side, width):
    y, x = np.indices((side, side)) // width
    labels = image(y * (side // width) + x)
    return vb.apply_binning(labels, image(np.ones((side, side))), zero="bin", **PLAIN)


@allow_warnings
@pytest.mark.parametrize("scale", [0.7, 1, 5])
def test_divided_spaxels_have_the_noise_of_the_whole_covariance_matrix(scale):
    rng = np.random.default_rng(0)
    values, sigma = rng.normal(5, 1, (24, 24)), rng.uniform(1, 2, (24, 24))
    options = {"sigma": sigma, "background": 0, "covariance": vb.GaussianCovariance(1.5)}
    new = vb.apply_binning(squares(12, 2), image(values, scale, CROTA2=25), **options)
    weights, xy = new.overlap.weights.toarray(), new.positions
    rho = np.exp(-((xy[:, None] - xy) ** 2).sum(axis=2) / (2 * 1.5**2))
    errors = weights * sigma.ravel()
    noise = np.sqrt(((errors @ rho) * errors).sum(axis=1))
    np.testing.assert_allclose(new.sn, weights @ values.ravel() / noise, rtol=1e-6)
    np.testing.assert_allclose(new.overlap.area, 4 / scale**2, rtol=5e-3)


@allow_warnings
def test_a_mosaic_gives_what_a_cutout_of_it_does():
    values, bins = np.random.default_rng(0).normal(5, 1, (300, 400)), squares(12, 3)
    whole = vb.apply_binning(bins, image(values, 1, (310.3, 110.2)), **PLAIN)
    part = vb.apply_binning(bins, image(values[103:116, 303:316], 1, (7.3, 7.2)), **PLAIN)
    np.testing.assert_allclose(whole.sn, part.sn)
    np.testing.assert_allclose(whole.centroids, part.centroids + np.array([303, 103]))
    np.testing.assert_array_equal(whole.labels[103:116, 303:316], part.labels)
    assert whole.excluded == {"in no bin": 300 * 400 - 13 * 13}


@allow_warnings
def test_the_coarsest_grid_conserves_area_and_a_coarser_one_is_refused():
    bins = squares(20, 5)
    new = vb.apply_binning(bins, image(np.ones((3, 3)), 99.9, CROTA2=30, centre=(1.51, 2)), **PLAIN)
    np.testing.assert_allclose(new.overlap.area, 25 / 99.9**2, rtol=1e-3)
    for scale in 100.1, 3600:
        with pytest.raises(ValueError, match=r"limit is 100 times.*arcseconds"):
            vb.apply_binning(bins, image(np.ones((3, 3)), scale), **PLAIN)


@allow_warnings
def test_bins_that_cover_too_many_spaxels_are_refused(monkeypatch):
    bins = squares(12, 3)
    monkeypatch.setattr("voronoibin.pipeline._sky_shares.MOST_COVERED", 99)
    assert vb.apply_binning(bins, image(np.ones((9, 11))), **PLAIN).n_bins == 16
    with pytest.raises(ValueError, match="cover 10 x 10 spaxels of this input, and the limit is"):
        vb.apply_binning(bins, image(np.ones((10, 10))), **PLAIN)


@allow_warnings
def test_the_far_side_of_the_sky_is_in_no_bin():
    with pytest.raises(ValueError, match="no spaxel of the image lies in a bin"):
        vb.apply_binning(squares(12, 3), image(np.ones((9, 9)), CRVAL1=330, CRVAL2=-2), **PLAIN)
