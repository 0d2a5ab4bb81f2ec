"""Noise that is correlated along wavelength."""

import noises
import numpy as np
import pytest
from helpers import allow_warnings, shared

import voronoibin as vb

TRUTH = noises.galaxy()


@pytest.fixture(scope="module", params=noises.KERNELS)
def case(request):
    flux = TRUTH + noises.noise(request.param)
    return request.param, vb.bin_cube(noises.cube(flux), 10, covariance="auto")


def test_it_is_measured_and_scales_nothing(case):
    kind, binned = case
    model = binned.binning.covariance
    if kind == "white":
        assert model is None
    else:
        assert model.spectral == pytest.approx(noises.true_rho(kind), abs=0.025)
        assert model.scale == pytest.approx(1, abs=0.03)
    assert not binned.binning.flags.any()


def test_one_channel_and_sums_of_many_are_both_right(case):
    np.testing.assert_allclose(noises.pulls(case[1], TRUTH), 1, atol=0.06)


def test_it_is_allowed_for_once_however_the_spectra_travel(case, tmp_path):
    kind, binned = case
    expected = binned.variance.value[3].mean() * (1 + 2 * noises.true_rho(kind).sum())
    step = binned.fit_input(3).velscale
    results = binned, binned.log_rebin(step), binned.log_rebin(step).log_rebin(step)
    for result in results:
        result.write(tmp_path / "a.fits", overwrite=True)
        again = vb.BinnedCube.read(tmp_path / "a.fits")
        if kind == "white":
            assert again.binning.covariance is None
        else:
            assert again.binning.covariance.spectral == pytest.approx(
                binned.binning.covariance.spectral
            )
        np.testing.assert_allclose(again.fit_input(3).noise, result.fit_input(3).noise)
        assert np.mean(again.fit_input(3).noise ** 2) == pytest.approx(expected, rel=0.05)


def test_ngist_gets_it_on_both_grids(case, tmp_path):
    h5py = pytest.importorskip("h5py")
    binned = case[1]
    spectrum = binned.fit_input(3)
    needs = {"velscale": spectrum.velscale, "pixel_size": 1, "redshift": 0}
    for path in binned.export("ngist", tmp_path / "a" / "a", **needs)[2:]:
        with h5py.File(path) as file:
            assert file["ESPEC"][:, 3].mean() == pytest.approx(spectrum.noise.mean(), rel=1e-3)


@allow_warnings
def test_the_error_of_a_line():
    line = 2 * np.exp(-0.5 * ((np.arange(120) - 60) / 2) ** 2)[:, None, None]
    wave = noises.wavelengths(120).value
    bands = {"window": wave[[55, 65]], "continuum": wave[[[0, 45], [75, 119]]]}
    cube = noises.cube(line + noises.noise("hanning", 120, 70))
    binning = vb.bin_cube(cube, 2, covariance="auto", **bands).binning
    assert binning.signal.std() / binning.noise.mean() == pytest.approx(1, abs=0.07)


@allow_warnings
def test_a_real_smoothed_cube_keeps_its_errors():
    binned = vb.bin_cube(shared("hi_ngc6946.fits"), 3, sigma=0.00055, covariance="auto")
    assert binned.binning.covariance.scale == 1
    assert binned.binning.covariance.spectral[0] == pytest.approx(0.74, abs=0.04)


@allow_warnings
def test_sums_of_ten_channels_in_a_real_blank_field():
    cube = vb.read_cube(shared("muse_blank_field.fits"))
    squares = vb.coadd(cube, np.arange(36).reshape(6, 6).repeat(5, 0).repeat(5, 1))
    binned = vb.apply_binning(squares, cube, covariance="auto")
    binned = binned.log_rebin(299792 * 1.25 / binned.spectral_axis.value.mean())
    flux, variance = (
        v.value[:, :490].reshape(36, -1, 10).sum(2) for v in (binned.flux, binned.variance)
    )
    pulls = (flux - flux.mean(axis=1, keepdims=True)) / np.sqrt(variance)
    assert pulls.std() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("spectral", [[1.5], [[0.1]], [np.nan]])
def test_a_bad_correlation_is_refused(spectral):
    with pytest.raises(ValueError, match="spectral must list correlations"):
        vb.MeasuredCovariance([[1]], spectral=spectral)
