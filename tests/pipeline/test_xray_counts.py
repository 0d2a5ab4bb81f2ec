"""Images and cubes of counts, with their backgrounds and exposures."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import SKY, galaxy, hdu_list, shared

import voronoibin as vb

COUNTS = np.random.default_rng(0).poisson(galaxy((40, 50), peak=30, scale=0.3)[0] + 2)
EXPOSURE = np.where(np.indices(COUNTS.shape)[1] < 4, 0, 100.0)


def totals(labels, values):
    return np.bincount(labels[labels >= 0], np.broadcast_to(values, labels.shape)[labels >= 0])


@pytest.mark.parametrize("read_noise", [0, 1.5])
def test_an_image_of_counts(cli, read_noise):
    fits.writeto("c.fits", COUNTS, fits.Header(SKY))
    fits.writeto("e.fits", EXPOSURE)
    flags = ["--poisson", "--background", 2, "--exposure", "e.fits", "--sigma", read_noise]
    assert cli("bin", "c.fits", *flags, "--target-sn", 10, "-o", "a.fits")[0] == 0
    labels, table = fits.getdata("a.fits", "BINMAP"), fits.getdata("a.fits", "BINS")
    assert np.array_equal(labels < 0, EXPOSURE == 0)
    net, noise = totals(labels, COUNTS - 2), np.sqrt(totals(labels, COUNTS + read_noise**2))
    found = [table[name] for name in ("SIGNAL", "NOISE", "SN", "EXPOSURE")]
    np.testing.assert_allclose(
        found, [net, noise, net / noise, totals(labels, EXPOSURE)], rtol=1e-6
    )
    fits.writeto(
        "hard.fits", COUNTS[:, ::-1] // 2, fits.Header(SKY | {"CDELT1": 1e-4, "CRPIX1": 49.0})
    )
    assert (
        cli("apply", "a.fits", "hard.fits", "--poisson", "-o", "b.fits", "--plot", "b.png")[0] == 0
    )
    np.testing.assert_allclose(
        fits.getdata("b.fits", "BINS")["SIGNAL"], totals(labels, COUNTS // 2)
    )


@pytest.mark.parametrize("level", [0.05, 1, 20])
def test_a_cube_of_counts(level):
    truth = level * galaxy((20, 24), peak=3, scale=0.4)[0]
    counts = np.random.default_rng(1).poisson(truth + level / 2, (200, 20, 24))
    exposure = EXPOSURE[:20, :24]
    binned = vb.bin_cube(
        hdu_list({"DATA": counts}), n_bins=12, poisson=True, background=level / 2, exposure=exposure
    )
    labels = binned.binning.labels
    assert np.array_equal(labels < 0, exposure == 0)
    summed = np.transpose([totals(labels, plane) for plane in counts])
    np.testing.assert_allclose(binned.variance, summed, atol=1e-6)
    np.testing.assert_allclose(binned.flux, summed - totals(labels, level / 2)[:, None], atol=1e-9)
    assert binned.log_rebin(120).fit_input(0).noise.min() > 0.9


@pytest.mark.parametrize("level", [0.005, 0.1, 3])
def test_a_background_alone_makes_no_bin(cli, level):
    fits.writeto("c.fits", np.random.default_rng(0).poisson(level, (200, 200)))
    said = cli("bin", "c.fits", "--background", level, "--target-sn", 3, "-o", "a.fits")[2]
    assert "nothing in it is significant" in said


def test_rosat(cli):
    paths = [shared(f"rosat_{name}.fits.gz") for name in ("counts", "background", "exposure")]
    flags = ["--poisson", "--background", paths[1], "--exposure", paths[2], "--target-sn", 7]
    assert cli("bin", paths[0], *flags, "-o", "a.fits")[0] == 0
    binning, (counts, background, exposure) = vb.read_binning("a.fits"), map(fits.getdata, paths)
    assert (binning.labels[exposure == 0] == -1).all()
    net, gross = (totals(binning.labels, v)[~binning.short] for v in (counts - background, counts))
    np.testing.assert_allclose(net / np.sqrt(gross), 7, rtol=0.2)
    assert net.sum() > 0.8 * (counts - background)[exposure > 0].sum()
