"""Logarithmic resampling, and the hand-over to a fit."""

import sys

import numpy as np
import pytest
from astropy import units as u
from helpers import write_cube

import voronoibin as vb

C = 299792.458
WAVE = 5000 + 1.25 * np.arange(400)


def spectra(flux, variance=1, wave=WAVE):
    """A bin for each row."""
    flux = np.atleast_2d(flux)
    cube = vb.read_cube(flux.T[:, None], variance=variance, spectral_axis=wave * u.AA)
    return vb.coadd(cube, np.arange(len(flux))[None])


@pytest.mark.parametrize("velscale", [30, 70 * u.km / u.s, 200])
@pytest.mark.parametrize("order", [1, -1])
def test_flux_is_conserved_and_a_line_stays_put(velscale, order):
    line = np.exp(-0.5 * ((WAVE - 5230) / 5) ** 2)
    result = spectra([line[::order], np.full(400, 3)], wave=WAVE[::order]).log_rebin(velscale)
    wave, step = result.spectral_axis.value, u.Quantity(velscale, u.km / u.s).value / C
    np.testing.assert_allclose(np.diff(np.log(wave)), step)
    flux = result.flux.value[0] * wave * 2 * np.sinh(step / 2)
    assert flux.sum() == pytest.approx(1.25 * line.sum())
    assert np.average(wave, weights=flux) == pytest.approx(5230, abs=0.01)
    np.testing.assert_allclose(result.flux[1], 3)


@pytest.mark.parametrize("velscale", [30, 72, 200])
def test_the_formal_error_of_a_fit_is_right(velscale):
    result = spectra(np.random.default_rng(0).standard_normal((3000, 400))).log_rebin(velscale)
    shape, ivar = (
        np.exp(-0.5 * ((result.spectral_axis.value - 5230) / 12) ** 2),
        1 / result.variance.value,
    )
    pulls = (result.flux.value * ivar) @ shape / np.sqrt(ivar @ shape**2)
    assert pulls.std() == pytest.approx(1, abs=0.04)


def test_gaps_stay_gaps():
    flux = np.where(abs(WAVE - 5200) < 10, np.nan, 1)
    for source in spectra(flux), spectra(flux[np.isfinite(flux)], wave=WAVE[np.isfinite(flux)]):
        result = source.log_rebin(60)
        offset, lost = abs(result.spectral_axis.value - 5200), np.isnan(result.flux[0])
        assert lost[offset < 9.3].all()
        assert not lost[offset > 10].any()
        assert np.array_equal(np.isnan(result.variance[0]), lost)
        np.testing.assert_allclose(result.flux[0, ~lost], 1)
        fit = result.fit_input(0)
        assert np.array_equal(fit.goodpixels, np.flatnonzero(~lost))
        assert np.isfinite([fit.flux, fit.noise]).all()


def test_a_logarithmic_grid_is_left_as_it_is():
    flux = np.random.default_rng(0).standard_normal(400)
    flux[50] = np.nan
    result = spectra(flux, wave=4000 * 10 ** (1e-4 * np.arange(400))).log_rebin(
        C * 1e-4 * np.log(10)
    )
    np.testing.assert_allclose(result.flux[0], flux, atol=1e-6)


def test_rest_frame_from_the_command_line(cli):
    flags = "--target-sn 25 --window 2510 2550 --redshift 1 --velscale 120 --rest-frame -o b.fits"
    assert cli("bin", write_cube("a.fits"), *flags.split())[0] == 0
    saved, observed = (
        vb.BinnedCube.read("b.fits"),
        vb.bin_cube("a.fits", 25, window=[5020, 5100]).log_rebin(120),
    )
    assert u.allclose(2 * saved.spectral_axis, observed.spectral_axis)
    np.testing.assert_allclose(saved.flux, observed.flux)
    assert (saved.meta["rest_frame"], saved.medium) == (1, "air")
    assert saved.fit_input(0).velscale == pytest.approx(120)


def test_errors():
    with pytest.raises(ValueError, match=r"about 71\.\d km/s wide"):
        spectra(WAVE).log_rebin(0.07)
    with pytest.raises(ValueError, match="call log_rebin"):
        spectra(WAVE).fit_input(0)


def test_specutils(monkeypatch):
    result = spectra(np.where(np.eye(3, 400), np.nan, 2), 4)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "specutils", None)
        with pytest.raises(ImportError, match="pip install specutils"):
            result.to_specutils()
    pytest.importorskip("specutils")
    spectrum = result.to_specutils()
    assert np.array_equal(spectrum.mask, np.eye(3, 400))
    assert (spectrum.uncertainty.array[~spectrum.mask] == 2).all()
    assert np.array_equal(spectrum.spectral_axis.value, WAVE)


def test_ppxf_recovers_the_kinematics_with_honest_errors():
    ppxf = pytest.importorskip("ppxf.ppxf").ppxf
    mock = vb.mock_galaxy()
    binned = vb.bin_cube(mock.hdus, 50, window=[5100, 5500]).log_rebin(70)
    star = (
        spectra(mock.template(mock.wavelength), wave=mock.wavelength.value)
        .log_rebin(70)
        .fit_input(0)
    )
    labels, light = binned.binning.labels.ravel(), mock.brightness.ravel()
    velocity, second = (
        np.bincount(labels, light * moment.ravel()) / np.bincount(labels, light)
        for moment in (mock.velocity, mock.velocity**2 + mock.dispersion**2)
    )
    found = []
    for i in range(binned.binning.n_bins):
        s = binned.fit_input(i)
        fit = ppxf(
            star.flux,
            s.flux,
            s.noise,
            s.velscale,
            [0, 150],
            goodpixels=s.goodpixels[15:-15],
            degree=-1,
            quiet=True,
        )
        found.append([*fit.sol, fit.error[0]])
    v, sigma, error = np.transpose(found)
    assert abs(np.mean(v - velocity)) < 3
    assert abs(np.mean(sigma - np.sqrt(second - velocity**2))) < 3
    assert np.std((v - velocity) / error) == pytest.approx(1, abs=0.2)
