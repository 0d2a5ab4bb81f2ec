"""The warnings of a map that still holds its sky, or has had too much subtracted."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import shared, warns

import voronoibin as vb

RADIUS = np.hypot(*np.indices((120, 120)) - 60)
NOISE = np.random.default_rng(0).standard_normal(RADIUS.shape)
pytestmark = pytest.mark.filterwarnings("ignore:.*flagged as short", "ignore:.*have the label -1")


@pytest.mark.parametrize("level", [5, 80])
def test_a_flat_level(level):
    with warns("half of the field is flat.*background"):
        vb.bin_image(level + 400 * np.exp(-RADIUS / 3) + NOISE, 1, 200)


@pytest.mark.parametrize("floor", [None, 10])
def test_a_negative_level(floor):
    with warns("sky around the source has a level of -0.[23]"):
        vb.bin_image(40 * np.exp(-RADIUS / 5) - 0.3 + NOISE, 1, 10, min_sn=floor)


@pytest.mark.parametrize("scale", [4, 15, 40])
@pytest.mark.filterwarnings("error:.*(is flat|has a level)")
def test_a_galaxy_alone_draws_neither(scale):
    assert vb.bin_image(100 * np.exp(-RADIUS / scale) + NOISE, 1, 30).n_bins > 10


def test_an_image_from_an_archive():
    image, sigma = (fits.getdata(shared(f"wise_w1{part}.fits")) for part in ("", "_unc"))
    with warns("half of the field is flat"):
        vb.bin_image(image, sigma, 300)


@pytest.mark.parametrize("level", [0.6, 10])
def test_an_image_file_with_its_sky_is_refused_until_a_background_is_given(cli, level):
    fits.writeto("image.fits", level + 200 * np.exp(-RADIUS / 4) + NOISE)
    command = "bin", "image.fits", "--sigma", 1, "--target-sn", 20, "-o", "b.fits", "--overwrite"
    status, _, error = cli(*command)
    assert status == 1
    assert float(error.split("at about ")[1].split(",")[0]) == pytest.approx(level, rel=0.1)
    for background, is_sky in (level, True), (0, False):
        status, _, error = cli(*command, "--background", background)
        assert (status, error) == (0, "")
        binning = vb.read_binning("b.fits")
        assert binning.short[binning.labels[0, 0]] == is_sky
