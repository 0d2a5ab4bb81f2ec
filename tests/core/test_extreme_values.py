"""Absurd input gives the right result, or an error that names the argument."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import allow_warnings, galaxy
from scipy import sparse

import voronoibin as vb
from voronoibin.cli import main
from voronoibin.compat import PowerBin, voronoi_2d_binning

pytestmark = allow_warnings
SIGNAL, NOISE = galaxy((12, 14))
XY, ONE = np.random.default_rng(0).uniform(size=(60, 2)), np.ones(60)
METHODS = ["refined", "cvt", "wvt", "power", "accretion", "quadtree", "lloyd"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spaxel_size": (1, 1e19)}, r"spaxel_size .* within a factor of 1e\+12"),
        ({"spaxel_size": (5e-324, 1e308)}, "spaxel_size .* within a factor"),
        ({"spaxel_size": 2}, "spaxel_size must have one side for each"),
        ({"target_sn": 1e300}, "target_sn is 1e.300, which would overflow"),
        ({"target_sn": 1e-300}, "target_sn is 1e-300, which would overflow"),
        ({"target_sn": 10**400}, "target_sn must be a finite"),
        ({"min_pixel_sn": "3"}, "min_pixel_sn must be a finite number"),
        ({"mask": [10**400]}, "mask must be an array of real numbers"),
        ({"mask": [1 * u.m, 1 * u.s]}, "mask mixes units"),
        ({"method": "lloyd", "generators": [[1e300, 0]]}, "generators reaches 1e.300"),
        ({"covariance": sparse.identity(168, complex)}, "covariance must hold real"),
    ],
)
def test_absurd_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vb.bin_image(SIGNAL, NOISE, **{"target_sn": 20} | options)


@pytest.mark.parametrize("method", METHODS)
def test_the_unit_does_not_matter_within_the_limits(method):
    def labels(xy):
        return vb.bin_pixels(xy, ONE, 1, 3, method=method).labels.tolist()

    assert labels(XY * 2.0**190) == labels(XY * 2.0**-190) == labels(XY)
    for factor, message in (1e300, "xy reaches"), (1e-310, "xy spans only"):
        with pytest.raises(ValueError, match=message):
            labels(XY * factor)


@pytest.mark.parametrize("side", [5e-324, 1e308])
def test_only_the_shape_of_a_spaxel_matters(side):
    binning = vb.bin_image(SIGNAL, NOISE, 20, spaxel_size=(side, side))
    assert np.array_equal(binning.labels, vb.bin_image(SIGNAL, NOISE, 20).labels)


def test_masked_pixels_may_be_anywhere():
    binning = vb.bin_pixels([0, 1, 2, 3, 1e300], np.ones(5), 1, 1.4, mask=[0, 0, 0, 0, 1])
    assert binning.labels.tolist() == [0, 0, 1, 1, -1]


def test_a_pixel_of_absurd_sn_is_left_out_and_counted():
    binning = vb.bin_image([1, 1, 1e100], 1, 1.4)
    assert binning.labels.tolist() == [0, 0, -1]
    assert binning.excluded == {"with a signal over 1e+60 times the noise": 1}


@pytest.mark.parametrize("method", ["cvt", "wvt", "power"])
def test_a_vast_max_iter_ends(method):
    assert vb.bin_image(SIGNAL, NOISE, 20, method=method, max_iter=10**18).n_bins > 1


def test_small_integer_types_do_not_wrap_round():
    assert abs(vb.bin_image(SIGNAL, NOISE, n_bins=np.uint8(9)).n_bins - 9) <= 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vb.LogCovariance(1e300), "alpha must be"),
        (lambda: vb.LogCovariance(1, cap="a"), "cap must be"),
        (lambda: vb.LogCovariance(1, scale=1e-300), "scale is 1e-300"),
        (lambda: vb.GaussianCovariance(None), "sigma must be"),
        (lambda: vb.MeasuredCovariance([[1e300, 1, 1e300]]), "correlation must hold"),
        (
            lambda: vb.bin_image(np.ones((200, 200)), 1, 1, covariance=vb.GaussianCovariance(1e9)),
            "covariance .* too many",
        ),
        (lambda: PowerBin(XY, ONE[1:], 9), "capacity_spec gives 59 values"),
        (lambda: PowerBin(XY, lambda i: 1 if len(i) < 2 else None, 9), "capacity_spec must"),
        (lambda: PowerBin(XY, ONE, 1e300), "target_capacity is"),
        (lambda: PowerBin(XY, len, 9, args=3), "args must be a tuple"),
        (lambda: PowerBin(XY, ONE, 9, maxiter=-1), "maxiter must be"),
        (lambda: voronoi_2d_binning(*XY.T, ONE, ONE, 3, sn_func=3), "sn_func must be"),
        (lambda: voronoi_2d_binning(*XY.T, ONE, ONE, 3, cvt=ONE), "cvt must be True or False"),
    ],
)
def test_absurd_models_and_replacements(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(("step", "message"), [(1e-19, "CDELT or CD"), ("a", "CDELT1 must be")])
def test_absurd_headers(step, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fits.writeto("a.fits", np.ones((1, 9)), fits.Header({"CDELT1": step, "CDELT2": 1.0}))
    assert main(["bin", "a.fits", "--sigma", "1", "--target-sn", "3", "-o", "b.fits"]) == 1
    assert message in capsys.readouterr().err
