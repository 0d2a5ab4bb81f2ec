"""Velocities with no template are right or NaN, under troubles that the method does not model."""

import numpy as np
import pytest
from helpers import allow_warnings, warns

import voronoibin as vb

pytestmark = allow_warnings
C = 299792.458
WAVE = np.arange(5100, 5600, 1.25)[:, None, None]
Y, X = np.indices((40, 40)) - 19.6
RADIUS = np.hypot(X, Y / 0.7)
LIGHT, ROTATION = 40 * np.exp(-RADIUS / 5), 150 * np.tanh(RADIUS / 4) * X / RADIUS
SPOT = 70 * np.exp(-((X - 12) ** 2 + (Y - 10) ** 2) / 6)


def stars(velocity):
    rng, fine = np.random.default_rng(1), np.arange(5000, 5700, 0.2)[:, None]
    lines = np.exp(-0.5 * ((fine - rng.uniform(5000, 5700, 120)) / 2.5) ** 2)
    return np.interp(WAVE / (1 + velocity / C), fine[:, 0], 1 - lines @ rng.exponential(0.06, 120))


def gas(velocity):
    return np.exp(-0.5 * ((WAVE - 5300 * (1 + velocity / C)) / 1.5) ** 2)


def binned(flux, target=20, **options):
    noise = np.random.default_rng(0).normal(size=flux.shape)
    cube = vb.read_cube(flux + noise, sigma=1.0, spectral_axis=WAVE.ravel(), spectral_unit="AA")
    return vb.bin_cube(cube, target, sky_residual=None, **options)


def check_rotation(result, table, own):
    truth, seen = result.average(ROTATION), own & (table["velocity_flag"] == 0)
    velocity, error = (table[name].value[seen] for name in ("velocity", "velocity_error"))
    assert seen.sum() > 0.8 * own.sum()
    assert np.polyfit(truth[seen], velocity, 1, w=1 / error)[0] == pytest.approx(1, abs=0.1)
    miss = velocity - truth[seen]
    assert 0.6 < np.std((miss - np.average(miss, weights=error**-2)) / error) < 1.4


@pytest.mark.parametrize("speed", [-3000, 900], ids=["star", "companion"])
def test_an_intruder_gets_nan_under_a_residual_of_the_sky(speed):
    residual = 0.2 * np.random.default_rng(2).normal(size=WAVE.shape)
    result = binned(LIGHT * stars(ROTATION) + SPOT * stars(speed) + residual)
    with warns("unlike the rest"):
        table = result.velocities()
    foreign = result.average(SPOT / (SPOT + LIGHT))
    intruders = (foreign > 0.8) & ~result.binning.short
    assert set(table["velocity_flag"][intruders]) == {3}
    assert np.array_equal(np.isnan(table["velocity"]), table["velocity_flag"] > 0)
    check_rotation(result, table, (foreign < 0.02) & ~result.binning.short)


@pytest.mark.parametrize("window", [None, [5150, 5550]])
def test_gas_that_turns_the_other_way_leaves_the_stars_alone(window):
    result = binned(LIGHT * (stars(ROTATION) + 3 * gas(-ROTATION)), window=window)
    table = result.velocities()
    assert "absorption" in table["velocity"].info.description
    check_rotation(result, table, ~result.binning.short)


def test_the_window_of_a_line_gives_the_gas():
    result = binned(LIGHT * (1 + 3 * gas(ROTATION)), window=[5280, 5320])
    table = result.velocities()
    assert "emission" in table["velocity"].info.description
    check_rotation(result, table, ~result.binning.short)


def test_a_residual_alone_gives_no_velocity():
    result = binned(LIGHT + 0.2 * np.random.default_rng(2).normal(size=WAVE.shape))
    with warns("have no velocity"):
        assert np.isnan(result.velocities()["velocity"]).all()


def test_moonlight_with_the_same_lines_is_counted_as_error():
    result = binned(LIGHT * stars(ROTATION) + 1.5 * (stars(-200) - 1))
    check_rotation(result, result.velocities(), ~result.binning.short)
