"""Flags as people type them."""

import re

import pytest
from astropy.io import fits
from helpers import AWAV, SKY, noisy_cube, shell_words, write_cube

import voronoibin as vb


def window_of(cli, *limits):
    assert cli("bin", "a.fits", "--target-sn", 25, "--window", *limits, "-o", "b.fits")[0] == 0
    return vb.BinnedCube.read("b.fits").meta["window"][0]


@pytest.mark.parametrize("limits", ["-55km/s -45km/s", "-5.5e4 -4.5e4", "-55 -45km/s"])
def test_negative_limits(cli, limits):
    axis = {"CTYPE3": "VRAD", "CUNIT3": "m/s", "CRVAL3": -8e4, "CDELT3": 1e3}
    write_cube("a.fits", cards=SKY | AWAV | axis)
    assert window_of(cli, *limits.split()) == pytest.approx([-55e3, -45e3])


@pytest.mark.parametrize("limits", ["501 505nm", "501nm 505", "5010 0.505um"])
def test_one_unit_serves_both_limits_where_that_is_meant(cli, limits):
    write_cube("a.fits")
    assert window_of(cli, *limits.split()) == pytest.approx([5010, 5050])


def test_case_and_underscores(cli):
    flags = ["--target_sn=25", "--Method", "WVT", "--covariance", "Log:0.01", "-o", "b_c.fits"]
    assert cli("bin", write_cube("a.fits"), *flags)[0] == 0
    header = fits.getheader("b_c.fits")
    assert (header["TARGETSN"], header["METHOD"], header["COVMODEL"]) == (25, "wvt", "log")


def test_a_near_miss_gets_a_suggestion(cli):
    status, _, said = cli("bin", "a.fits", "--traget-sn", 25, "-o", "b.fits")
    assert status == 2
    assert "did you mean --target-sn?" in said


def test_units_and_the_home_folder(cli, monkeypatch, tmp_path):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    write_cube("a.fits")
    flags = ["--spectral-axis", "400", "0.2nm", "--velscale", "1.5e5m/s", "--output=~/b.fits"]
    assert cli("bin", "~/a.fits", "--target-sn", 25, *flags, "--plot=~/b.png")[0] == 0
    binned = vb.BinnedCube.read("~/b.fits")
    assert (binned.spectral_axis.value[0], binned.meta["velscale"]) == pytest.approx(
        (400, 150), rel=1e-3
    )


def test_advice_can_be_pasted(cli):
    flux, variance = noisy_cube()
    write_cube("a.fits", {"DATA": flux, "": variance, "DQ": 0 * flux})
    advice = re.search("give (--variance .*)", cli("info", "a.fits[DATA]", "--variance", 2)[2])[1]
    assert "#2, as variance" in cli("info", "a.fits[DATA]", *shell_words(advice))[1]
