"""Aligned spectra, against cubes that were built with and without rotation."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import allow_warnings, warns
from scipy import ndimage

import voronoibin as vb
from voronoibin.cube._cube import with_channels
from voronoibin.cube._sources import LazySource
from voronoibin.result._errors import variance_for_fit

pytestmark = allow_warnings
C = 299792.458
WAVE = 5000 + np.arange(320.0)
Y, X = np.indices((36, 36)) - 17.3
LIGHT = 30 * np.exp(-np.hypot(X, Y) / 9)
ROTATION = 200 * np.tanh(X / 9)
BLOCKS = np.arange(36)[:, None] // 12 * 3 + np.arange(36) // 12


def stars(velocity, light=LIGHT):
    rest = WAVE[:, None, None] / (1 + velocity / C)
    centres = np.random.default_rng(1).uniform(5020, 5300, 25)
    depth = sum(0.25 * np.exp(-0.5 * ((rest - centre) / 1.6) ** 2) for centre in centres)
    return light * (1 - depth) / (1 + velocity / C)


def read(flux, seed=None):
    noise = 0 if seed is None else np.random.default_rng(seed).normal(size=flux.shape)
    return vb.read_cube(flux + noise, variance=1.0, spectral_axis=WAVE * u.AA)


def test_a_bin_keeps_its_velocity_and_loses_the_spread(tmp_path):
    vb.coadd(read(stars(ROTATION)), BLOCKS, align=ROTATION).write(tmp_path / "a.fits")
    binned = vb.BinnedCube.read(tmp_path / "a.fits")
    inside = BLOCKS == 4
    mean = np.average(ROTATION[inside], weights=LIGHT[inside])
    spread = np.average((ROTATION[inside] - mean) ** 2, weights=LIGHT[inside]) ** 0.5
    assert binned.table["velocity"][4].value == pytest.approx(mean, abs=0.1)
    assert binned.table["velocity_spread"][4].value == pytest.approx(spread, abs=0.1)
    truth = stars(np.full(X.shape, mean))[:, inside].sum(axis=1)
    np.testing.assert_allclose(binned.flux.value[4], truth, rtol=2e-3)
    np.testing.assert_array_equal(binned.velocity_map.value, ROTATION)
    assert binned.coverage[4, 0] < 0.8
    assert binned.coverage[4, 5:-5].min() == 1


def test_holes_leave_no_dip():
    flux = LIGHT * np.ones((len(WAVE), 1, 1))
    flux[100:103, :, :20] = flux[200, 15, 15] = np.nan
    binned = vb.coadd(read(flux), BLOCKS, align=ROTATION)
    np.testing.assert_allclose(binned.flux.value[4], LIGHT[BLOCKS == 4].sum(), rtol=1e-3)
    assert binned.coverage[4, 101] < 0.6


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("unit", [u.km / u.s, u.GHz, u.cm])
def test_a_stack_has_the_true_line_and_its_flux(unit, step):
    speed = np.arange(-400, 400, 8.0)[::step]
    flux = np.exp(-0.5 * ((speed[:, None, None] - ROTATION) / 20) ** 2)
    axis = (speed * u.km / u.s).to(unit, u.doppler_optical(1.42 * u.GHz))
    cube = vb.read_cube(flux, variance=1.0, spectral_axis=axis)
    stack = vb.coadd(cube, 0 * BLOCKS, align=ROTATION, align_to=0, combine="mean").flux.value[0]
    np.testing.assert_allclose(stack, np.exp(-0.5 * (speed / 20) ** 2), atol=3e-3)


def test_the_errors_of_a_radio_stack():
    speed, rng = np.arange(-1200, 1200, 8.0), np.random.default_rng(0)
    noise = ndimage.gaussian_filter(rng.normal(size=(300, 36, 36)), (0, 2, 2), mode="wrap")
    noise = ndimage.convolve1d(noise, [1, 2, 1], axis=0, mode="wrap")
    cube = vb.read_cube(noise / noise.std(), variance=1.0, spectral_axis=speed * u.km / u.s)
    binned = vb.apply_binning(
        vb.coadd(cube, BLOCKS), cube, covariance="auto", align=ROTATION, align_to=0
    )
    flux = binned.flux.value[:, 30:270]
    assert np.std(flux / binned.variance.value[:, 30:270] ** 0.5) == pytest.approx(1, abs=0.1)
    for_fit = variance_for_fit(binned)[:, 30:270] ** 0.5
    sums = (flux / for_fit).reshape(9, -1, 20).sum(axis=2) / 20**0.5
    assert sums.std() == pytest.approx(1, abs=0.15)


def test_the_window_follows_the_map():
    speed = np.arange(-400, 400, 8.0)
    flux = np.exp(-0.5 * ((speed[:, None, None] - ROTATION) / 20) ** 2)
    cube = vb.read_cube(flux, variance=1.0, spectral_axis=speed * u.km / u.s)
    binned = vb.bin_cube(cube, 5, window=[-30, 30], align=ROTATION, align_to=0)
    at_rest = np.exp(-0.5 * (speed[abs(speed) < 30] / 20) ** 2)
    np.testing.assert_allclose(binned.binning.signal, at_rest.mean(), rtol=0.01)


def scene(name):
    velocity = {"still": 0 * X, "core": ROTATION * np.tanh((np.hypot(X, Y) - 6) / 2)}.get(
        name, ROTATION
    )
    flux = stars(velocity)
    if name == "star":
        flux += stars(np.full(X.shape, -500), 200 * np.exp(-((X - 9) ** 2 + (Y - 8) ** 2) / 3))
    if name == "sky":
        flux[[40, 41, 130, 131, 210, 211]] += 4
    return flux, velocity


@pytest.mark.parametrize("name", ["disc", "still", "core", "star", "sky"])
def test_the_measured_map(name):
    flux, velocity = scene(name)
    binned = vb.bin_cube(read(flux, seed=0), 35, align="auto")
    removed, before = (
        v - binned.binning.paint(binned.average(v)) for v in (binned.velocity_map.value, velocity)
    )
    left = before - np.nan_to_num(removed)
    assert np.nanstd(left) < max(0.5 * np.nanstd(before), 3)


def test_annuli_are_shifted_whole():
    cube = read(stars(ROTATION, 40 * np.exp(-np.hypot(X, Y) / 4)), seed=0)
    rings = vb.bin_cube(cube, min_sn=40, along="radius", align="auto")
    good = rings.binning.paint(~rings.binning.short) == 1
    np.testing.assert_array_equal(np.isfinite(rings.velocity_map), good)
    assert np.std((rings.velocity_map.value - ROTATION)[good]) < 0.3 * ROTATION[good].std()


def test_a_few_bins_of_a_faint_line_get_a_map_that_is_better_than_a_plane():
    speed, turning = np.arange(-400, 400, 10.0), 150 * np.tanh(X / 4)
    flux = LIGHT / 8 * np.exp(-0.5 * ((speed[:, None, None] - turning) / 30) ** 2)
    flux += np.random.default_rng(0).normal(size=flux.shape)
    cube = vb.read_cube(flux, variance=1.0, spectral_axis=speed * u.km / u.s)
    binned = vb.bin_cube(cube, 1.2, window=[-250, 250], align="auto")
    assert np.sum(~binned.binning.short) < 10
    good = binned.binning.paint(~binned.binning.short) == 1
    plane = np.polyval(np.polyfit(X[good], turning[good], 1), X)
    assert np.std((binned.velocity_map.value - turning)[good]) < np.std((plane - turning)[good]) / 2


@pytest.mark.parametrize("kept", ["array", "file", "lazy", "dask"])
def test_a_run_of_channels_has_the_cubes_own_values(kept, tmp_path):
    flux = stars(ROTATION)
    cube = read(flux)
    if kept == "file":
        fits.writeto(tmp_path / "a.fits", flux)
        cube = vb.read_cube(tmp_path / "a.fits", variance=1.0, spectral_axis=WAVE * u.AA)
    if kept == "lazy":
        lazy = LazySource(flux.shape, flux.__getitem__)
        cube = replace(cube, voxels=replace(cube.voxels, flux=lazy))
    if kept == "dask":
        cube = read(pytest.importorskip("dask.array").from_array(flux, (50, 20, 36)))
    run = with_channels(cube, slice(40, 130))
    np.testing.assert_array_equal(run.spectral_axis.value, WAVE[40:130])
    np.testing.assert_array_equal(run.slab(5, 200)[0], flux[45:130])


def test_nothing_is_shifted_without_lines():
    cube = read(LIGHT * np.ones((len(WAVE), 1, 1)), seed=0)
    with warns("found no velocity"):
        binned = vb.bin_cube(cube, 35, align="auto")
    np.testing.assert_allclose(binned.flux, vb.bin_cube(cube, 35).flux, rtol=1e-6)


def test_with_other_options():
    """Whatever else is asked, the spectra lie within their errors of the aligned truth."""
    choices = {
        "weighting": ["uniform", "optimal"],
        "combine": ["sum", "mean"],
        "covariance": [None, "auto"],
        "sky_residual": [None, "error", "subtract"],
        "window": [None, [5100, 5250]],
        "align": [ROTATION, "auto"],
        "align_to": [None, 0],
    }
    every, cube = list(itertools.product(*choices.values())), read(stars(ROTATION), seed=2)
    for i in np.random.default_rng(0).choice(len(every), 12):
        options = dict(zip(choices, every[i], strict=True))
        binned = vb.bin_cube(cube, 35, **options)
        labels = binned.binning.labels
        true = binned.binning.paint(binned.binning.average(ROTATION))
        truth = stars(np.nan_to_num(true) * (options["align_to"] is None))
        truth *= binned.weights
        sums = np.array([truth[:, labels == n].sum(axis=1) for n in range(len(binned))])
        pulls = (binned.flux.value - sums) / binned.variance.value**0.5
        assert 0.8 < pulls[:, 10:-10].std() < 1.15, options


def test_dask_and_threads_agree():
    array = pytest.importorskip("dask.array")
    flux = stars(ROTATION)
    whole = vb.coadd(read(flux), BLOCKS, align=ROTATION, threads=1)
    chunked = vb.coadd(read(array.from_array(flux, (50, 20, 36))), BLOCKS, align=ROTATION)
    np.testing.assert_allclose(chunked.flux, whole.flux, rtol=1e-6)
    np.testing.assert_allclose(chunked.variance, whole.variance, rtol=1e-6)


def test_what_is_refused_or_warned_of(tmp_path):
    cube = read(stars(ROTATION))
    with pytest.raises(ValueError, match="needs the spaxels' velocities"):
        vb.coadd(cube, BLOCKS, align_to=0)
    with pytest.raises(ValueError, match="align has the unit"):
        vb.coadd(cube, BLOCKS, align=ROTATION * u.kg)
    with pytest.raises(ValueError, match="were aligned"):
        vb.coadd(cube, BLOCKS, align=ROTATION).export(
            "dynamite", tmp_path, position_angle=0, pixel_size=1
        )


def test_the_errors_of_the_velocities_of_bins():
    flux, pulls = stars(ROTATION), []
    for seed in range(3, 7):  # the 98 bins of one cube give the width only to 7%
        binned = vb.bin_cube(read(flux, seed=seed), 30)
        table = binned.velocities()
        miss = table["velocity"].value - binned.average(ROTATION)
        pulls.extend((miss - np.median(miss)) / table["velocity_error"].value)
    assert np.std(pulls) == pytest.approx(1, abs=0.1)
