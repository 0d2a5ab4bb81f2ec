"""Stacks of galaxies whose velocities do not include 0."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

import voronoibin as vb

C, REST, KMS = 299792.458, 1.420405752e9, u.km / u.s
Y, X = np.indices((12, 12)) - 5.6
ROTATION, ONE_BIN = 100 * np.tanh(X / 3), np.zeros((12, 12), int)
NGC2903 = Path(__file__).parents[3] / "shared/data/hi_ngc2903.fits"


def galaxy(systemic, ctype="VRAD"):
    speed = systemic + np.arange(-300.0, 300, 10)
    flux = np.exp(-0.5 * ((speed[:, None, None] - systemic - ROTATION) / 20) ** 2)
    unit, first, step = "km/s", speed[0], 10
    if ctype == "FREQ":
        unit, first, step = "Hz", REST * (1 - first / C), -REST * step / C
    cards = {"CTYPE3": ctype, "CUNIT3": unit, "CRPIX3": 1, "CRVAL3": first, "CDELT3": step}
    header = fits.Header(cards | {"RESTFRQ": REST, "BUNIT": "K"})
    return vb.read_cube(fits.HDUList([fits.PrimaryHDU(flux, header)]), sigma=0.3)


@pytest.mark.parametrize("ctype", ["VRAD", "FREQ"])
@pytest.mark.parametrize("systemic", [290, 1500, 150_000])
def test_the_axis_goes_with_the_line(systemic, ctype, tmp_path):
    cube, shift = galaxy(systemic, ctype), {"align": systemic + ROTATION, "align_to": 0}
    binned = vb.bin_cube(cube, 5, window=[-30, 30] * KMS, **shift)
    for stack in binned, vb.coadd(cube, ONE_BIN, **shift), vb.apply_binning(ONE_BIN, cube, **shift):
        speed = stack.spectral_axis.to_value(KMS, u.doppler_radio(REST * u.Hz))
        line, near = np.exp(-0.5 * (speed * (1 - systemic / C) / 20) ** 2), abs(speed) < 150
        np.testing.assert_allclose(stack.flux.value[0, near], line[near], atol=5e-3)
    binned.write(tmp_path / "stack.fits")
    with fits.open(tmp_path / "stack.fits") as hdus:
        header = hdus["FLUX"].header
    saved = header["CRVAL1"] + header["CDELT1"] * (np.arange(60) + 1 - header["CRPIX1"])
    saved = (saved * u.Unit(header["CUNIT1"])).to_value(binned.spectral_axis.unit)
    np.testing.assert_allclose(saved, binned.spectral_axis.value, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(("offset", "to"), [(1500, 1500), (1500, 1400), (0, 0)])
def test_an_axis_that_holds_the_line_is_kept(offset, to):
    cube = galaxy(1500)
    stack = vb.coadd(cube, ONE_BIN, align=offset + ROTATION, align_to=to)
    assert np.array_equal(stack.spectral_axis, cube.spectral_axis)
    assert stack.spectral_axis[np.nanargmax(stack.flux)] == (1500 + to - offset) * KMS


@pytest.mark.parametrize("systemic", [80, 15_000])
def test_the_systemic_velocity_changes_no_bin(systemic):
    cube, window = galaxy(systemic), [systemic - 45, systemic + 45]
    one, other = (vb.bin_cube(cube, 5, window=window, align=ROTATION + v) for v in (0, systemic))
    np.testing.assert_allclose(one.binning.signal, other.binning.signal, rtol=1e-3)
    np.testing.assert_allclose(one.binning.signal, one.binning.signal.mean(), rtol=0.01)


def test_a_moved_axis_of_wavelength_conserves_flux():
    wave, velocity = np.arange(7180, 7260, 0.5), 0.099 * C + ROTATION
    flux = np.exp(-0.5 * ((wave[:, None, None] - 6565 * (1 + velocity / C)) / 2) ** 2)
    cube = vb.read_cube(flux, sigma=0.1, spectral_axis=wave * u.AA, lsf=2.198)
    stack = vb.coadd(cube, ONE_BIN, align=velocity, align_to=0)
    at_rest, spectrum = stack.spectral_axis.value, np.nan_to_num(stack.flux.value[0])
    assert np.average(at_rest, weights=spectrum) == pytest.approx(6565, abs=0.01)
    assert spectrum @ np.gradient(at_rest) == pytest.approx(flux.sum() * 0.5, rel=1e-3)
    np.testing.assert_allclose(stack.lsf.value, 2, rtol=1e-3)


def test_a_first_moment_in_frequency():
    cube, moment = galaxy(1500, "FREQ"), REST * (1 - (1500 + ROTATION) / C) * u.Hz
    stack = vb.coadd(cube, ONE_BIN, align=moment, align_to=0)
    np.testing.assert_allclose(stack.velocity_map.value, 1500 + ROTATION)


def test_a_map_that_misses_the_cube_is_refused():
    with pytest.raises(ValueError, match="off the cube"):
        vb.coadd(galaxy(1500), ONE_BIN, align=ROTATION + 25000, align_to=0)


@pytest.mark.filterwarnings("ignore")  # of the file's old header, among others
@pytest.mark.skipif(not NGC2903.exists(), reason="needs the HI cube of NGC 2903")
def test_a_real_galaxy_against_spectral_cube(tmp_path):
    spectral_cube = pytest.importorskip("spectral_cube")
    cube = spectral_cube.SpectralCube.read(NGC2903)
    moment = cube.with_mask(cube > 5 * cube.mad_std()).moment1()
    moment.write(tmp_path / "moment1.fits")
    shift = {"align": tmp_path / "moment1.fits", "align_to": 0}
    binned = vb.bin_cube(NGC2903, 5, window=[-30, 30] * KMS, **shift)
    assert abs(binned.spectral_axis[np.nansum(binned.flux, axis=0).argmax()]) < 5 * KMS

    ours = vb.apply_binning(np.where(np.isfinite(moment), 0, -1), NGC2903, **shift)
    middle = cube.spectral_axis.mean()
    theirs = pytest.importorskip("spectral_cube.analysis_utilities").stack_spectra(
        cube, moment, v0=middle
    )
    speed = (theirs.spectral_axis - middle).to_value(KMS)
    speed, flux = speed[speed.argsort()], theirs.value[speed.argsort()]
    own = ours.spectral_axis.to_value(KMS)
    near = abs(own) < 40
    np.testing.assert_allclose(
        ours.flux.value[0, near], np.interp(own[near], speed, flux), atol=0.03 * np.nanmax(flux)
    )


def test_one_unit_serves_both_limits_of_a_window_about_zero():
    speed = np.arange(-100.0, 100, 10)
    cube = vb.read_cube(
        speed[:, None, None] + 0 * X, sigma=1, spectral_axis=speed * 1e3 * u.m / u.s
    )
    np.testing.assert_allclose(vb.signal_noise(cube, [-30, 30 * KMS])[0], 0, atol=1e-9)
