"""Lines of known flux, place and width."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable
from helpers import SKY, allow_warnings, galaxy, hdu_list
from scipy import ndimage

import voronoibin as vb
from voronoibin.cli import main

pytestmark = allow_warnings
C, Z = 299792.458, 0.05
WAVE = 6780 + np.arange(220.0)
CENTRE = 6563 * (1 + Z) * (1 + 40 / C)
LINE = 30 * np.exp(-0.5 * ((WAVE - CENTRE) / 2.5) ** 2) / (2.5 * np.sqrt(2 * np.pi))
SPECTRUM = LINE + 4 + 0.01 * (WAVE - CENTRE)
WINDOW, SIDES = [6554, 6574], [[6500, 6545], [6585, 6630]]
AXIS = {"CTYPE3": "AWAV", "CRVAL3": 6780.0, "CRPIX3": 1.0, "CDELT3": 1.0, "CUNIT3": "Angstrom"}


def hdus(unit="erg/s/cm2/Angstrom", noise=0.0):
    flux = SPECTRUM[:, None, None] + noise * np.random.default_rng(0).normal(size=(220, 4, 6))
    cards = SKY | AXIS | {"BUNIT": unit, "BMAJ": 4e-4, "BMIN": 4e-4, "BPA": 0.0}
    return hdu_list({"DATA": flux, "STAT": np.full(flux.shape, 0.01)}, cards)


def halves(source, combine="sum", **reading):
    labels = np.arange(24).reshape(4, 6) // 12
    cube = vb.read_cube(source, **reading)
    return vb.coadd(cube, labels, window=WINDOW, redshift=Z, combine=combine)


@pytest.mark.parametrize("form", ["sum", "mean", "log", "rest", "hole"])
@pytest.mark.parametrize("continuum", ["auto", SIDES])
def test_a_known_line(form, continuum):
    source = hdus()
    if form == "hole":
        source["DATA"].data[[60, 108]] = np.nan
    binned = halves(source, "mean" if form == "mean" else "sum", lsf=2.355)
    if form in ("log", "rest"):
        binned = binned.log_rebin(35, redshift=Z * (form == "rest"))
    row = binned.measure(WINDOW, continuum, 6563)[1]
    assert row["flux"].to_value("erg/(s cm2)") == pytest.approx(360, rel=0.01)
    assert row["surface_brightness"].to_value("erg/(s cm2 arcsec2)") == pytest.approx(
        30 / 0.36**2, 0.01
    )
    assert row["equivalent_width"].to_value(u.AA) == pytest.approx(7.5 / (1 + Z), rel=0.01)
    assert row["velocity"].value == pytest.approx(40, abs=0.5)
    assert row["dispersion"].value == pytest.approx(5.25**0.5 * C / CENTRE, rel=0.01)


def test_surface_brightnesses_and_plain_bands():
    beam = np.pi * 16 / (4 * np.log(2))  # in spaxels
    assert halves(hdus("Jy/beam")).measure(WINDOW)["flux"][0].value == pytest.approx(
        360 / beam, 1e-2
    )
    row = halves(hdus("MJy/sr")).measure(WINDOW)[0]
    assert row["flux"].to_value("Jy AA") == pytest.approx(360e6 * np.radians(1e-4) ** 2, 1e-2)
    assert row["surface_brightness"].to_value("MJy AA/sr") == pytest.approx(30, 1e-2)
    band = halves(hdus()).measure([6800 / (1 + Z), 6809 / (1 + Z)], None)[0]
    assert band["flux"].value == pytest.approx(12 * SPECTRUM[20:30].sum())
    assert band["flux_error"].value == pytest.approx(np.sqrt(120 * 0.01))
    assert halves(hdus()).spectral_slab(*WINDOW, rest_frame=True).spectral_axis[0].value == 6882


def test_the_errors_of_a_faint_line_in_correlated_channels():
    noise = ndimage.convolve1d(
        np.random.default_rng(0).normal(size=(220, 40, 50)), [0.2, 1, 0.2], 0
    )
    cube = vb.read_cube(
        SPECTRUM[:, None, None] + 0.9 * noise / noise.std(), sigma=0.9, spectral_axis=WAVE * u.AA
    )
    labels, model = np.arange(2000).reshape(40, 50), vb.MeasuredCovariance([[1]], 1, [0.37, 0.037])
    binned = vb.coadd(cube, labels, window=WINDOW, redshift=Z, covariance=model)
    table = binned.measure(WINDOW, SIDES, 6563)
    truths = {
        "flux": 30,
        "velocity": 40,
        "observed_dispersion": 2.5 * C / CENTRE,
        "equivalent_width": 7.5 / 1.05,
    }
    for name, truth in truths.items():
        pulls = (table[name].value - truth) / table[f"{name}_error"].value
        assert np.nanstd(pulls) == pytest.approx(1, abs=0.15), name
        assert abs(np.nanmedian(pulls)) < 0.2, name
    assert np.isnan(binned.measure([6500, 6520], rest=6510)["velocity"]).mean() > 0.98


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hdus(noise=0.1).writeto("a.fits")
    line = "--line 6554 6574"
    for command in (
        f"bin a.fits --redshift {Z} {line} 80 -o b.fits",
        f"measure b.fits {line} 6563 -o c.ecsv --plot c.png",
        f"measure b.fits {line} {line} 6563 --continuum none --velocities -o d.fits",
        "view b.fits --values c.ecsv -o e.html",
        f"info a.fits --redshift {Z} --window 6554 6574 --continuum auto --covariance gaussian:1",
    ):
        assert main(command.split()) == 0, command
    assert "with velocities good to" in capsys.readouterr().out
    assert np.median(QTable.read("c.ecsv")["velocity"].value) == pytest.approx(40, abs=2)
    assert np.nanstd(fits.getdata("d.fits", "VELOCITY")) < 3
    assert (fits.getdata("d.fits", "FLUX_1") > 100).all()


def test_smoothed_bins_do_not_follow_the_noise():
    truth = galaxy((150, 150), peak=1.5, scale=0.3)[0]
    truth[74:77, 70:73] = 60
    image = truth + np.random.default_rng(0).normal(size=truth.shape)
    scores = []
    for smooth in False, True:
        bins = vb.bin_image(image, 1, 3, smooth=smooth)
        true_sn = bins.n_pixels**-0.5 * np.bincount(bins.labels.ravel(), truth.ravel())
        use = ~bins.short & (true_sn < 10)
        scores.append((np.mean((bins.sn - true_sn)[use]), true_sn[use].std()))
    assert scores[1][0] < 0.1 < scores[0][0]
    assert scores[1][1] < 0.6 * scores[0][1]
    assert (bins.n_pixels[bins.labels[74:77, 70:73]] == 1).all()
