"""A model of the stars is taken off a cube whose stars and gas are known."""

import pickle

import numpy as np
import pytest
from astropy import units as u

import voronoibin as vb

Z = 0.01
WAVE = np.arange(4750, 5100, 1.0)
Y, X = np.indices((12, 14))
LIGHT = 20 + X + 2.0 * Y
GAS = 30 + 3.0 * X  # it fills the field, and must not be taken for the sky
WINDOW, SIDES = [4851, 4871], [[4790, 4820], [4900, 4930]]


def stars(rest):
    return 1 - 0.4 * np.exp(-((rest - 4861) ** 2) / 72)


def read(crop=slice(None), **options):
    line = np.exp(-((WAVE - 4861 * (1 + Z)) ** 2) / 8) / np.sqrt(8 * np.pi)
    flux = stars(WAVE / (1 + Z))[:, None, None] * LIGHT + line[:, None, None] * GAS
    axis = {"spectral_axis": WAVE * u.AA, "medium": "air"}
    return vb.read_cube(flux[:, crop], variance=1.0, **axis, **options)


def perfect_fit(spectrum):
    rest = spectrum.wavelength / (1 + spectrum.redshift)
    shape = stars(rest / 1.0002793 if spectrum.medium == "vacuum" else rest)
    good = spectrum.goodpixels
    return {"model": shape * spectrum.flux[good].sum() / shape[good].sum()}


def binned(cube, **options):
    return vb.bin_cube(cube, 150, window=[4900, 5000], redshift=Z, **options)


def fitted(result):
    limits = {"wavelength_range": [4750, 5010], "exclude_rest": [WINDOW]}
    return result.fit(perfect_fit, normalise=True, **limits)


@pytest.fixture(scope="module")
def result():
    return binned(read()).log_rebin(40)


@pytest.mark.parametrize(("medium", "removed"), [("air", 0), ("vacuum", Z)])
def test_only_the_gas_is_left_in_every_spaxel(medium, removed):
    result = binned(read()).to_medium(medium).log_rebin(40, redshift=removed)[1:]
    cube = pickle.loads(pickle.dumps(read(background=result.model_cube(fitted(result)))))
    flux = cube.slab(0, len(WAVE))[0]
    np.testing.assert_allclose(flux[60:300].sum(axis=0), GAS, rtol=2e-3)
    assert abs(flux[170:300]).max() < 0.01
    assert np.isnan(flux[:45]).all()
    assert np.isnan(flux[315:]).all()


@pytest.mark.filterwarnings("ignore:the errors may be too large")  # the cube has no noise
@pytest.mark.parametrize("combine", ["sum", "mean"])
def test_equivalent_widths_are_relative_to_the_stars(result, combine, tmp_path):
    cube = read(background=result.model_cube(fitted(result)))
    gas = vb.bin_cube(cube, 30, window=WINDOW, continuum=SIDES, redshift=Z, combine=combine)
    gas.write(tmp_path / "gas.fits")
    labels = gas.binning.labels
    flux, light = (np.bincount(labels[labels >= 0], v[labels >= 0]) for v in (GAS, LIGHT))
    later = vb.BinnedCube.read(tmp_path / "gas.fits").spectral_slab(4820, 5000)
    for each in gas, later.to_medium("vacuum").log_rebin(40, redshift=Z):
        assert f"A model of the stars in {len(result)} bins was subtracted" in each.describe()
        table = each[1:].measure(WINDOW, SIDES)
        np.testing.assert_allclose(table["flux"].value, flux[1:], rtol=3e-3)
        width = table["equivalent_width"].value
        np.testing.assert_allclose(width, (flux / light / (1 + Z))[1:], rtol=3e-3)


@pytest.mark.parametrize("factor", [np.nan, 2])
def test_a_bin_without_a_sound_model_is_masked(result, factor):
    fits = fitted(result)
    fits["model"][2] *= factor
    with pytest.warns(UserWarning, match="1 of .* bins have no model"):
        model = result.model_cube(fits)
    flux = read(background=model).slab(150, 151)[0][0]
    np.testing.assert_array_equal(np.isnan(flux), result.binning.labels == 2)


def test_tables_and_cubes_that_do_not_belong_are_refused(result):
    fits = fitted(result)
    with pytest.raises(ValueError, match="as 'model'"):
        result.model_cube(fits[["bin"]])
    with pytest.raises(ValueError, match="the result that was fitted"):
        result[:2].model_cube(fits)
    with pytest.raises(ValueError, match="the cube that was fitted"):
        read(slice(5), background=result.model_cube(fits))


def test_gas_in_the_fitted_channels_is_not_taken_for_stars(result):
    fits = fitted(result)
    fits["model_fitted"][:] = True  # as when the gas is fitted too, and left out of the model
    flux = read(background=result.model_cube(fits)).slab(200, 300)[0]
    assert abs(flux.sum(axis=(1, 2))).max() < 1e-4 * LIGHT.sum()
