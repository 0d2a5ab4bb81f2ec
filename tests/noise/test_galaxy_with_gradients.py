"""No treatment of the noise or of the sky may change what is measured of a galaxy."""

from functools import cache

import noises
import numpy as np
import pytest
from helpers import allow_warnings, warns

import voronoibin as vb

SIDE, CHANNELS = 40, np.arange(500)
Y, X = np.indices((SIDE, SIDE)) - 19.7
RADIUS = np.hypot(X, Y / 0.8)
FIELDS = {"filled": 24 / (1 + (RADIUS / 5) ** 2) ** 0.7, "open": 50 * np.exp(-RADIUS / 2.7)}


def lines(seed, count, shift=0.0, width=1.0):
    """The summed depth of random lines, as (channels, y, x)."""
    rng, place = np.random.default_rng(seed), CHANNELS[:, None, None] - shift
    return sum(
        area / width * np.exp(-0.5 * ((place - centre) / width) ** 2)
        for centre, area in zip(
            rng.uniform(0, 500, count), rng.uniform(0, 0.35, count), strict=True
        )
    )


SKY_LINES = lines(2, 20) / 0.175
VARIANCE = 1 + 1.5 * SKY_LINES


@cache
def galaxy(field):
    """Its outskirts are colder and bluer, with weaker lines. Also the changes to fit for."""
    outward, slope = 1 - np.exp(-RADIUS / 7), np.linspace(-1, 1, 500)[:, None, None]
    continuum = FIELDS[field] * (1 + (0.1 - 0.15 * outward) * slope)
    shift, width = 1.3 * X / np.hypot(RADIUS, 4), 3.4 - 1.5 * outward
    absorbed, hotter = (
        continuum * (1.1 - 0.45 * outward) * lines(1, 50, shift, width + more) for more in (0, 0.1)
    )
    return continuum - absorbed, (hotter - absorbed, absorbed, continuum * slope)


def observe(field, added, treatment, seed=0):
    noise = np.sqrt(VARIANCE) * noises.noise("white", 500, SIDE, seed)
    cube = noises.cube(galaxy(field)[0] + added + noise, VARIANCE)
    return vb.bin_cube(cube, 30, covariance="auto", sky_residual=treatment)


def pulls(binned, field, light=0):
    """The RMS, in the larger good bins, of the errors in dispersion, line strength and colour."""
    (truth, changes), binning, found = galaxy(field), binned.binning, []
    good = binning.flags == 0
    for index in np.flatnonzero(good & (binning.n_pixels >= np.median(binning.n_pixels[good]))):
        spectrum, inside = binned.fit_input(int(index)), binning.labels == index
        design = np.array([v[:, inside].sum(axis=1) for v in (*changes, truth + light)])
        design /= spectrum.noise
        covariance = np.linalg.inv(design @ design.T)
        fitted = covariance @ design @ (spectrum.flux / spectrum.noise - design[-1])
        found.append((fitted / np.sqrt(np.diag(covariance)))[:3])
    return np.sqrt(np.mean(np.square(found), axis=0))


@pytest.mark.filterwarnings("ignore:.*flagged as short", "ignore:the field has no blank sky")
@pytest.mark.parametrize("treatment", [None, "error", "subtract"])
@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("star", [0, 60])
def test_without_a_residual_nothing_changes_and_nothing_is_said(field, treatment, star):
    light = star * np.exp(-((X - 10) ** 2 + (Y - 7) ** 2) / 4) * (1 - lines(3, 70))
    # The error of a measured residual is one draw that all bins share, so several are pooled.
    results = [observe(field, light, treatment, seed) for seed in range(3)]
    assert np.mean([pulls(binned, field, light) ** 2 for binned in results], axis=0).max() < 1.3**2
    assert not any(binned.binning.noisy.any() for binned in results)
    assert max(binned.sky_residual.value.std() for binned in results) < 0.05


@pytest.mark.parametrize("field", FIELDS)
def test_residual_lines_are_named(field):
    with warns("") as said:
        observe(field, 0.8 * SKY_LINES, None)
    assert any("shares a residual of the sky" in str(w.message) for w in said)


@allow_warnings
@pytest.mark.parametrize("tilt", [0, 0.04])
@pytest.mark.parametrize(("field", "way"), [("filled", "whole field"), ("open", "blank sky")])
def test_residual_lines_are_subtracted(field, way, tilt):
    binned = observe(field, SKY_LINES * (0.8 + tilt * X), "subtract")
    assert binned.meta["sky_measured_on"] == way
    assert pulls(binned, field)[:2].max() < 1.7
    assert np.sum(binned.binning.flags == 0) > 0.7 * np.sum(~observe(field, 0, None).binning.short)


def test_a_cold_disc_that_turns_fast_is_not_a_tilted_sky():
    disc = 300 * np.exp(-RADIUS / 12) * (1 - lines(4, 70, 3.5 * X / np.hypot(RADIUS, 4)))
    noise = np.sqrt(VARIANCE) * noises.noise("white", 500, SIDE)
    binned = vb.bin_cube(noises.cube(disc + noise, VARIANCE), 200)
    assert binned.meta["sky_rms"] < 0.02


@allow_warnings
def test_the_check_is_the_same_in_any_unit():
    flux = galaxy("filled")[0] + 0.8 * SKY_LINES + noises.noise("white", 500, SIDE)
    one, other = (vb.bin_cube(noises.cube(flux * c, VARIANCE * c**2), 30) for c in (1, 2.0**-70))
    np.testing.assert_allclose(one.sn_measured, other.sn_measured, rtol=1e-3)


@allow_warnings
def test_masked_spaxels_do_not_reach_the_covariance():
    flux, masked = galaxy("filled")[0] + noises.noise("white", 500, SIDE), X > 5
    flux[:, masked] += 30 * noises.noise("hanning", 500, SIDE)[:, masked]
    binned = vb.bin_cube(noises.cube(flux), 30, covariance="auto", mask=masked)
    np.testing.assert_allclose(binned.noise_factor, 1, atol=0.03)
