"""Lines are measured rightly, or not at all, where the data are not ideal."""

import numpy as np
import pytest
from astropy import units as u
from helpers import allow_warnings

import voronoibin as vb

pytestmark = allow_warnings
WAVE = np.arange(6300, 6700, 1.25)
WINDOW = [6554, 6572]
RADIUS = np.hypot(*(np.indices((30, 30)) - 14.6))


def line(centre=6563):
    return np.exp(-0.5 * ((WAVE - centre) / 1.5) ** 2)[:, None, None] / (1.5 * np.sqrt(2 * np.pi))


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=(len(WAVE), 30, 30))


def cube_of(flux):
    return vb.read_cube(flux, sigma=1.0, spectral_axis=WAVE[: len(flux)] * u.AA)


def pulls(binned, table, truth):
    labels = binned.binning.labels
    true = np.bincount(labels[labels >= 0], truth[labels >= 0])
    return (table["flux"].value - true) / table["flux_error"].value


def test_optimal_weights_give_the_flux_only_of_the_line_that_was_binned():
    gas = 60 * np.exp(-RADIUS / 12)
    cube = cube_of(12 * np.exp(-RADIUS / 6) + gas * line() + noise())
    on_stars = vb.bin_cube(cube, 20, window=[6410, 6530], weighting="optimal")
    with pytest.raises(ValueError, match="uniform weighting"):
        on_stars.measure(WINDOW)
    table = on_stars.measure(WINDOW, rest=6563)
    assert np.isnan(table["flux"][on_stars.binning.n_pixels > 1]).all()
    assert np.median(table["velocity"][~on_stars.binning.short].value) == pytest.approx(0, abs=2)
    on_gas = vb.bin_cube(cube, 12, window=WINDOW, continuum="auto", weighting="optimal")
    assert abs(pulls(on_gas, on_gas.measure(WINDOW), gas).mean()) < 0.3


@pytest.mark.parametrize("continuum", ["auto", [6480, 6540]])
def test_side_bands_on_one_side_follow_a_slope(continuum):
    cube = cube_of((30 - 0.02 * (WAVE - 6563)[:, None, None] + 50 * line() + noise())[:230])
    signal, error = vb.signal_noise(cube, WINDOW, continuum=continuum)
    binned = vb.coadd(cube, np.arange(900).reshape(30, 30))
    measured = pulls(binned, binned.measure(WINDOW, continuum), np.full((30, 30), 50))
    for found in measured, (signal - 50) / error:
        assert (found.mean(), found.std()) == pytest.approx((0, 1), abs=0.1)


def test_a_curved_continuum_does_not_drive_the_side_bands_away():
    flux = 30 - 1.5e-4 * (WAVE[:, None, None] - 6563) ** 2 + 50 * line() + noise()
    row = vb.coadd(cube_of(flux), np.zeros((30, 30), int)).measure(WINDOW)[0]
    assert row["flux"].value == pytest.approx(900 * 50, rel=0.15)  # far bands give 35% more


@pytest.mark.parametrize("missing", [[204], [210], [210, 211], [217]])
def test_a_missing_channel_without_a_continuum(missing):
    flux = 200 + 5000 * line() + noise()
    flux[missing] = np.nan
    row = vb.coadd(cube_of(flux), np.zeros((30, 30), int)).measure(WINDOW, None)[0]
    truth = 900 * (5000 + 200 * 14 * 1.25)
    assert abs(row["flux"].value - truth) < 2 * row["flux_error"].value < 0.4 * truth


@pytest.mark.parametrize(
    ("ripple", "gas", "factor"), [(0, 0, 1), (0, 4, 1), (0.75, 0, np.sqrt(1 + 14 * 0.75**2))]
)
def test_blank_bins_widen_the_errors_only_for_noise(ripple, gas, factor):
    offsets = ripple * noise(1)[0] * (WAVE > 6500)[:, None, None]
    flux = 40.0 * (RADIUS < 3) + gas * line() + offsets + noise()
    binning = vb.bin_cube(cube_of(flux), 10, window=[6310, 6490], sky_residual="none").binning
    assert binning.short.sum() >= 20
    table = vb.coadd(cube_of(flux), binning).measure(WINDOW, None)
    found = table["flux_error"].value / (1.25 * np.sqrt(14 * binning.n_pixels))
    assert found == pytest.approx(factor, rel=0.35 if ripple else 1e-6)


@pytest.mark.parametrize(("scatter", "noisy"), [(1, 0), (2, 1)])
def test_bright_lines_are_not_taken_for_noise(scatter, noisy):
    lines = 0.13 * line(6548) + line() + 0.4 * line(6583)
    cube = cube_of(50 + 1000 * lines + scatter * noise())
    binned = vb.bin_cube(cube, 5, window=WINDOW, continuum="auto", covariance="none")
    assert binned.binning.noisy.mean() == pytest.approx(noisy, abs=0.15 if noisy else 0.005)
