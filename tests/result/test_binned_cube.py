"""Selecting, trimming and handing over a result, and its line-spread function."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube, warns
from hypothesis import given, settings
from hypothesis import strategies as st

import voronoibin as vb

FLUX, VARIANCE = noisy_cube((130, 12, 15))
FLUX[40, 3:6, 4] = np.nan
WAVE = 5000 + 2.0 * np.arange(130)
FWHM = 5 + np.random.default_rng(1).random(FLUX.shape)
CARDS = {
    "OBJECT": "Barnard's galaxy",
    "INSTRUME": "MUSE",
    "EXPTIME": 900.0,
    "DATE-OBS": "2014-12-08",
}
HDUS = hdu_list({"DATA": FLUX, "STAT": VARIANCE, "WIDTH": FWHM}, primary=CARDS)


def binned_with(**options):
    return vb.bin_cube(HDUS, 25, window=[4950, 5100], redshift=0.02, **options)


BINNED = binned_with(lsf="WIDTH")


def assert_same(a, b):
    for name in "flux", "variance", "coverage", "spectral_axis", "noise_factor", "weights", "lsf":
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-6, err_msg=name)
    for name in a.table.colnames:
        np.testing.assert_allclose(a.table[name], b.table[name], err_msg=name)
    assert np.array_equal(a.binning.labels, b.binning.labels)
    assert (a.meta, a.binning.covariance) == (b.meta, b.binning.covariance)


@allow_warnings
@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.permutations(range(4)), st.integers(0, 99), st.sampled_from(["sum", "mean"]))
def test_the_steps_commute(tmp_path_factory, order, seed, combine):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("steps") / "a.fits"
    method = {"method": "wvt"} if seed % 2 else {"weighting": "optimal"}
    binned = binned_with(
        lsf="WIDTH", combine=combine, covariance=vb.GaussianCovariance(0.6), **method
    )
    rows, low, velscale = (
        random.permutation(len(binned))[:7],
        random.uniform(5010, 5080),
        random.uniform(80, 150),
    )

    def saved(result):
        result.write(path, overwrite=True)
        return vb.BinnedCube.read(path)

    steps = [
        lambda b: b[rows],
        lambda b: b.spectral_slab(low, low + 130),
        lambda b: b.log_rebin(velscale),
        saved,
    ]
    results = [binned, binned]
    for usual, shuffled in zip(steps, order, strict=True):
        results = [usual(results[0]), steps[shuffled](results[1])]
    # A new channel that straddles the cut is whole only if the cut comes last.
    assert_same(*(result.spectral_slab(low + 9, low + 121) for result in results))


def test_a_selection():
    chosen = BINNED[3:10][np.arange(7) % 3 == 0]
    assert (len(chosen), chosen.binning.original_bins.tolist()) == (3, [3, 6, 9])
    assert np.array_equal(chosen.binning.labels == 1, BINNED.binning.labels == 6)
    assert u.allclose(chosen.variance[2], BINNED.variance[9])
    assert sum(chosen.binning.excluded.values()) + chosen.binning.n_pixels.sum() == 180
    assert np.array([BINNED, chosen]).shape == (2,)
    for key in [1, 1], slice(0, 0), (0, 1), len(BINNED):
        with pytest.raises(IndexError):
            BINNED[key]


def test_the_lsf_is_weighted_by_light():
    light, inside = BINNED.binning.signal, BINNED.binning.labels == 4
    by_hand = np.sqrt(np.average(FWHM[:, inside] ** 2, axis=1, weights=light[inside]))
    assert u.allclose(BINNED.lsf[4], by_hand * u.AA)
    np.testing.assert_allclose(BINNED.average(FWHM, quadrature=True)[4], by_hand)
    assert BINNED.average(FWHM[0] * u.mag)[4].value == pytest.approx(
        np.average(FWHM[0, inside], weights=light[inside])
    )


@pytest.mark.parametrize(
    ("lsf", "first"),
    [(4, 4), (0.4 * u.nm, 4), (WAVE / 1000, 5), (299.792458 * u.km / u.s, 5), ("MUSE", 2.913)],
)
def test_ways_to_give_the_lsf(lsf, first):
    assert binned_with(lsf=lsf).lsf[2, 0].to_value(u.AA) == pytest.approx(first)


def test_mangas_lsf_is_a_sigma():
    images = {
        "FLUX": FLUX,
        "IVAR": 1 / VARIANCE,
        "LSFPRE": 0 * FWHM + 1.5,
        "LSFPOST": 2.0 * (FWHM > 5.1),
    }
    hdus = hdu_list(images, primary={"INSTRUME": "MaNGA"})
    for lsf, sigma in (None, 1.5), ("LSFPOST", 2):
        found = vb.bin_cube(hdus, 25, lsf=lsf).lsf.value
        np.testing.assert_allclose(found[np.isfinite(found)], 2.35482 * sigma, rtol=1e-5)
    assert vb.bin_cube(hdus, 25, lsf=False).lsf is None
    with warns("not a resolving power"):
        vb.read_cube(hdus, lsf=3000)


@pytest.mark.parametrize("velscale", [90, 117, 160])
def test_resampling_broadens_lines_by_what_is_stated(velscale):
    centres = np.linspace(5040, 5220, 12)
    lines = 1 + np.exp(-0.5 * (WAVE[:, None, None] - centres) ** 2 / 2.5**2)
    cube = vb.read_cube(lines, variance=1, spectral_axis=WAVE * u.AA, lsf=2.5 * 2.35482)
    result = vb.coadd(cube, [range(12)]).log_rebin(velscale, redshift=0.1)
    wave = result.spectral_axis.value
    for centre, flux, lsf in zip(centres / 1.1, result.flux.value, result.lsf.value, strict=True):
        width = 2.35482 * np.sqrt(np.average((wave - centre) ** 2, weights=flux - 1))
        assert np.interp(centre, wave, lsf) == pytest.approx(width, rel=0.02)  # of up to 12%


@pytest.mark.parametrize("taken_out", [0, 0.02])
def test_fit_input_knows_the_frames(taken_out):
    result = BINNED.log_rebin(120, redshift=taken_out)
    index = BINNED.binning.labels[4, 4]
    s = result.fit_input(
        index,
        wavelength_range=[4920, 5120],
        exclude_rest=[5000, 5010],
        exclude_observed=[[517, 518]] * u.nm,
        min_coverage=0.99,
        normalise=True,
    )
    flux, _, good, wavelength, _ = s = pickle.loads(pickle.dumps(s))
    observed = wavelength * (1 + taken_out)
    np.testing.assert_allclose(observed[[0, -1]] / 1.02, [4920, 5120], atol=2.1)
    out = (
        (abs(observed / 1.02 - 5005) <= 5)
        | (abs(observed - 5175) <= 5)
        | (abs(observed - 5080) < 1.99)
    )
    assert good.tolist() == np.flatnonzero(~out).tolist()
    assert (np.median(flux[good]), s.redshift, s.medium) == (
        pytest.approx(1),
        pytest.approx(0.02 - taken_out),
        "air",
    )
    assert (flux * s.norm)[0] == pytest.approx(
        result.flux[index, result.spectral_axis.value == wavelength[0]].value[0]
    )
    assert s.lsf.shape == flux.shape
    with pytest.raises(ValueError, match="needs the redshift"):
        vb.bin_cube(HDUS, 25).log_rebin(120).fit_input(0, exclude_rest=[5000, 5010])


def test_air_and_vacuum():
    vacuum = vb.bin_cube(HDUS, 25, spectral_axis=[5006.843, 1] * u.AA).to_medium("vacuum")
    assert (vacuum.spectral_axis.value[0], vacuum.medium) == (
        pytest.approx(5008.240, abs=1e-3),
        "vacuum",
    )
    assert vacuum.to_medium("air").spectral_axis.value[-1] == pytest.approx(5135.843, abs=1e-5)


def test_every_output_describes_its_input(tmp_path):
    binned = binned_with()
    added = {
        "my note": "Müller's\nrun " * 9,
        "SEEING": np.float32(0.5),
        "NAXIS": 7,
        "REDSHIFT": [1, 2],
    }
    binned.meta.update(added)
    binned.write(tmp_path / "a.fits")
    again = vb.BinnedCube.read(tmp_path / "a.fits")
    assert again.meta == binned.meta
    again.write_maps(tmp_path / "b.fits", again.binning.sn)
    again.export("cube", tmp_path / "c.fits")
    for header in [fits.getheader(tmp_path / f"{name}.fits") for name in "abc"] + [
        again.to_spectral_cube().header
    ]:
        assert {key: header[key] for key in CARDS} == CARDS
        assert header["SEEING"] == 0.5
    assert fits.getval(tmp_path / "c.fits", "META NAXIS") == 7


@pytest.mark.parametrize("order", ["voronoibin, specutils", "specutils, voronoibin"])
def test_specutils_reads_our_file(tmp_path, order):
    pytest.importorskip("specutils", "2")
    vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}, SKY | AWAV | {"BUNIT": "Jy"}), 25).write(
        tmp_path / "a.fits"
    )
    code = f"import {order}; s = specutils.Spectrum.read('a.fits');"
    code += "print(s.flux.shape[1], s.uncertainty.unit)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "130 Jy\n"
    )


def test_maps_from_any_table(tmp_path):
    numbers = np.arange(len(BINNED))
    table = Table({"bin": numbers, "v": 2.0 * numbers, "h": np.c_[numbers, -numbers]})
    frame = pytest.importorskip("pandas").DataFrame(
        {**table["bin", "v"].columns, "h": table["h"].tolist()}
    )
    for values in table, table.as_array(), frame:
        BINNED.write_maps(tmp_path / "a.fits", values, overwrite=True)
        assert np.array_equal(fits.getdata(tmp_path / "a.fits", "V"), 2 * BINNED.binning.labels)
        assert np.array_equal(fits.getdata(tmp_path / "a.fits", "H")[1], -BINNED.binning.labels)
    for values in table[::-1], frame[["v"]].sort_values("v", ascending=False):
        BINNED.write_maps(tmp_path / "b.fits", values, overwrite=True)
        assert np.array_equal(fits.getdata(tmp_path / "b.fits", "V"), 2 * BINNED.binning.labels)
