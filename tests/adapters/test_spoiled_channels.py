"""With no window, the channels that sky lines spoil are left out, and no others."""

import numpy as np
import pytest
from astropy import units as u

import voronoibin as vb
from voronoibin._options._table import MeasureOptions
from voronoibin.adapters._signal_noise import measure_spectrum
from voronoibin.adapters._window import window_channels
from voronoibin.coadder._field_spectra import MeanSpectrum, cleanest_windows
from voronoibin.result._frames import measured_channels

WAVE = np.arange(6000, 6500, 1.25)
SKY_LINES = [100, 250, 256]
Y, X = np.indices((16, 16)) - 7.6
LIGHT = 10 * np.exp(-np.hypot(X, Y) / 4)


def lines_at(centres, width=1.0):
    channels = np.arange(len(WAVE))[:, None, None]
    return sum(np.exp(-0.5 * ((channels - centre) / width) ** 2) for centre in centres)


def inputs(model=LIGHT, variance=None):
    variance = 1 + 40 * lines_at(SKY_LINES) if variance is None else variance
    variance = variance * np.ones((len(WAVE), *LIGHT.shape))
    noise = np.random.default_rng(0).normal(size=variance.shape)
    return model + np.sqrt(variance) * noise, variance


def cube_of(flux, variance, axis=WAVE * u.AA):
    return vb.read_cube(flux, variance=variance, spectral_axis=axis)


def kept(cube):
    return window_channels(cube.coordinates.axis, vb.signal_noise(cube)[0].provenance.window)


@pytest.mark.parametrize("axis", [WAVE * u.AA, WAVE[::-1] / 1e10 * u.m])
@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_maps_are_those_of_the_channels_clear_of_sky_lines(axis, statistic):
    flux, variance = inputs()
    cube = cube_of(flux, variance, axis)
    clear = abs(np.arange(len(WAVE))[:, None] - SKY_LINES).min(axis=1) > 5
    np.testing.assert_array_equal(kept(cube), clear)
    signal, noise = vb.signal_noise(cube, statistic=statistic)
    np.testing.assert_allclose(signal, getattr(np, statistic)(flux[clear], axis=0))
    np.testing.assert_allclose(noise, 1, rtol=1e-5)
    options, window = MeasureOptions(statistic=statistic), signal.provenance.window
    alone = measure_spectrum(
        cube.coordinates.axis, options, flux[:, 3, 3], variance[:, 3, 3], window
    )
    np.testing.assert_allclose(alone, [signal[3, 3], noise[3, 3]])


def test_a_sky_line_is_found_despite_its_residual_and_an_empty_middle():
    flux, variance = inputs(LIGHT + 5 * lines_at(SKY_LINES))
    flux[:, 1:14] = np.nan
    assert not kept(cube_of(flux, variance))[SKY_LINES].any()


def test_sky_lines_are_found_in_an_estimate_of_the_noise():
    with pytest.warns(vb.VoronoibinWarning, match="noise is estimated"):
        used = kept(cube_of(inputs()[0], None))
    assert not used[SKY_LINES].any()
    assert used.mean() > 0.85


def test_a_noisy_end_is_left_out():
    variance = 1 + np.exp((np.arange(len(WAVE)) - 330) / 12)[:, None, None]
    used = kept(cube_of(*inputs(variance=variance)))
    assert used[:335].all()
    assert not used[350:].any()


@pytest.mark.parametrize("continuum", [0, 1, 30])
@pytest.mark.parametrize("centre", [200, 200 + X], ids=["still", "rotating"])
@pytest.mark.parametrize("gas", [100, 30 * LIGHT], ids=["everywhere", "disc"])
def test_the_photons_of_the_source_spoil_nothing(continuum, centre, gas):
    model = continuum * LIGHT + gas * lines_at([centre], 2)
    flux, variance = inputs(model, 1 + model)
    assert kept(cube_of(flux, variance)).all()
    with pytest.warns(vb.VoronoibinWarning, match="noise is estimated"):
        assert kept(cube_of(flux, None)).all()


def test_steps_and_scatter_in_the_variance_spoil_nothing():
    step = np.where(WAVE < 6200, 1, 2.5)[:, None, None]
    scatter = np.random.default_rng(1).uniform(0.5, 2, (len(WAVE), 1, 1))
    assert kept(cube_of(*inputs(variance=step))).all()
    assert kept(cube_of(*inputs(variance=scatter))).all()


@pytest.mark.parametrize("unit", [u.MHz, u.km / u.s])
def test_a_radio_cube_keeps_every_channel(unit):
    assert kept(cube_of(*inputs(), WAVE * unit)).all()


def test_dask_and_stacked_spectra_agree():
    da = pytest.importorskip("dask.array")
    flux, variance = inputs()
    expected = vb.signal_noise(cube_of(flux, variance))[0]
    lazy = cube_of(*(da.from_array(v, (150, 8, 16)) for v in (flux, variance)))
    np.testing.assert_allclose(vb.signal_noise(lazy)[0], expected)
    stacked = vb.read_cube(
        flux.reshape(len(WAVE), -1).T,
        variance=variance.reshape(len(WAVE), -1).T,
        positions=np.column_stack([X.ravel(), Y.ravel()]),
        spectral_axis=WAVE * u.AA,
    )
    np.testing.assert_allclose(vb.signal_noise(stacked)[0], expected.ravel())


def test_what_was_left_out_is_saved_and_follows_the_axis(tmp_path):
    variance = 1 + 40 * lines_at(SKY_LINES) + 50 * (WAVE >= 6450)[:, None, None]
    result = vb.bin_cube(cube_of(*inputs(variance=variance)), 20)
    result.write(tmp_path / "binned.fits")
    saved = vb.BinnedCube.read(tmp_path / "binned.fits")
    assert saved.provenance.window == result.provenance.window
    assert saved.provenance.window.left_out.in_words() == (
        "332 of 400 channels, leaving out sky lines and noisy stretches"
    )
    assert measured_channels(saved) == slice(0, 360)
    moved = saved.log_rebin(60, redshift=0.1)
    last = moved.spectral_axis[measured_channels(moved)][-1]
    assert last.value == pytest.approx(6449 / 1.1, abs=1.5)


def test_a_window_with_a_sky_line_is_not_the_cleanest():
    spectrum = MeanSpectrum(np.linspace(1, 9, 400), np.ones(400), np.ones(400))
    assert cleanest_windows(spectrum, 50)[0][0].stop > 360
    spoiled = np.arange(400) == 360
    assert all(part.stop <= 360 for part, _ in cleanest_windows(spectrum, 50, spoiled))
