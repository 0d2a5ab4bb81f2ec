import noises
import numpy as np
import pytest
from helpers import (
    AWAV,
    SKY,
    allow_caution,
    allow_warnings,
    hdu_list,
    noisy_cube,
    warns,
    write_cube,
)

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()


@pytest.mark.parametrize("order", [1, -1])
@allow_caution
def test_the_other_arm_gets_the_same_weights_and_the_covariance_that_is_given(cli, order):
    first = vb.bin_cube(write_cube("blue.fits"), 15, weighting="optimal", covariance="califa")
    first.write("a.fits")
    write_cube(
        "red.fits",
        {"DATA": 2 * FLUX[:40], "STAT": 4 * VARIANCE[:40]},
        SKY | AWAV | {"CRVAL3": 7000},
    )
    files = ["a.fits", "red.fits"][::order]
    assert cli("apply", *files, "-o", "own.fits")[::2] == (0, "")
    assert vb.read_binning("own.fits").covariance is None  # this cube's noise is independent
    assert cli("apply", *files, "--covariance", "califa", "-o", "b.fits")[::2] == (0, "")
    second = vb.BinnedCube.read("b.fits")
    np.testing.assert_allclose(second.flux, 2 * first.flux[:, :40])
    np.testing.assert_allclose(second.variance, 4 * first.variance[:, :40])
    np.testing.assert_allclose(
        second.binning.sn, second.flux.mean(axis=1) / np.sqrt(second.variance.mean(axis=1))
    )
    assert (
        "never overwritten" in cli("apply", "a.fits", "red.fits", "-o", "a.fits", "--overwrite")[2]
    )


@allow_caution
def test_a_finer_flipped_grid_is_matched_on_the_sky():
    first = vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}), 25)
    flux, variance = (values.repeat(2, 1).repeat(2, 2)[..., ::-1] for values in (FLUX, VARIANCE))
    cards = SKY | AWAV | {"CDELT1": 5e-5, "CDELT2": 5e-5, "CRPIX1": 27.5, "CRPIX2": 5.5}
    second = vb.apply_binning(first, hdu_list({"DATA": flux, "STAT": variance}, cards))
    np.testing.assert_allclose(second.flux, 4 * first.flux)
    np.testing.assert_allclose(second.table["ra"], first.table["ra"], rtol=1e-10)


def test_bins_outside_the_other_cube_keep_their_rows(tmp_path):
    first = vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}), 25)
    with warns("have no data in this cube"):
        second = vb.apply_binning(
            first, hdu_list({"DATA": FLUX[:, :5], "STAT": VARIANCE[:, :5]}), combine="mean"
        )
    seen = np.isin(np.arange(first.binning.n_bins), first.binning.labels[:5])
    assert np.array_equal(np.isfinite(second.flux).all(axis=1), seen)
    assert np.array_equal(second.binning.short, ~seen)
    second.write(tmp_path / "a.fits")
    assert vb.read_binning(tmp_path / "a.fits").n_bins == len(seen)
    with pytest.raises(ValueError, match="no spaxel of the cube lies in a bin"):
        vb.apply_binning(
            first, hdu_list({"DATA": FLUX, "STAT": VARIANCE}, SKY | AWAV | {"CRVAL2": 20})
        )
    with pytest.raises(ValueError, match="celestial WCS to match them by"):
        vb.apply_binning(first, FLUX[:, :5], variance=1)


def test_the_window_does_not_decide_which_spaxels_are_summed():
    first = vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}), 25)
    flux = FLUX.copy()
    flux[:30, :, :7] = np.nan
    second = vb.apply_binning(
        first, hdu_list({"DATA": flux, "STAT": VARIANCE}), window=[5000, 5040]
    )
    np.testing.assert_allclose(second.flux[:, 30:], first.flux[:, 30:])


def on_sky(flux, side, angle=0.0):
    """A cube with spaxels of this side, centred on one point and turned by an angle."""
    cos, sin, (_, ny, nx) = np.cos(angle), np.sin(angle), flux.shape
    cards = SKY | AWAV | {"CRPIX1": (nx + 1) / 2, "CRPIX2": (ny + 1) / 2}
    cards |= {"CDELT1": -1e-4 * side, "CDELT2": 1e-4 * side}
    cards |= {"PC1_1": cos, "PC1_2": -sin, "PC2_1": sin, "PC2_2": cos}
    return hdu_list({"DATA": flux, "STAT": np.ones_like(flux)}, cards)


@allow_warnings
@pytest.mark.parametrize("side", [0.65, 1, 1.7])
@pytest.mark.parametrize("angle", [0, 0.5])
def test_another_grid_conserves_flux_by_overlap(side, angle, tmp_path):
    first = vb.bin_cube(on_sky(np.ones((20, 13, 13)), 1), 2)
    even = vb.apply_binning(first, on_sky(np.full((20, 32, 32), side**2), side, angle))
    np.testing.assert_allclose(even.flux, first.flux, rtol=1e-3)
    again = vb.apply_binning(even, on_sky(np.full((20, 32, 32), side**2), side, angle))
    np.testing.assert_allclose(again.flux, first.flux, rtol=1e-3)
    assert np.isfinite(even.binning.interpolate(even.binning.sn)).any()
    star = np.zeros((20, 32, 32), ">f4")
    star[:, 16, 17] = 7
    binned = vb.apply_binning(first, on_sky(star, side, angle))
    np.testing.assert_allclose(binned.flux.sum(axis=0), 7, rtol=1e-3)
    mean = vb.apply_binning(first, on_sky(np.ones((20, 32, 32)), side, angle), combine="mean")
    mean.write(tmp_path / "a.fits")
    painted = vb.BinnedCube.read(tmp_path / "a.fits").to_spectral_cube().unmasked_data[0].value
    np.testing.assert_allclose(painted[mean.binning.labels >= 0], 1)


@allow_warnings
@pytest.mark.parametrize("kind", ["white", "hanning"])
def test_divided_spaxels_have_the_right_errors(kind):
    first = vb.bin_cube(on_sky(np.ones((20, 20, 20)), 1), 3)
    flux = 1 + noises.noise(kind, 300, 44)
    flux[np.random.default_rng(0).random(flux.shape) < 0.01] = np.nan
    binned = vb.apply_binning(first, on_sky(flux, 0.7, 0.3), covariance="auto")
    true = first.binning.n_pixels[:, None] / 0.7**2
    pulls = (binned.flux.value - true) / np.sqrt(binned.variance.value)
    assert np.sqrt(np.mean(pulls**2)) == pytest.approx(1, abs=0.05)


@allow_warnings
def test_measured_noise_is_not_handed_on():
    light = noises.brightness(30, 10, floor=0.1)
    blue = noises.cube(light + 1.4 * noises.noise("hanning", 200, 30))
    first = vb.bin_cube(blue, 8, covariance="auto")
    assert first.binning.covariance.scale > 1.3
    red = vb.apply_binning(first, noises.cube(light + noises.noise("white", 200, 30, seed=1)))
    np.testing.assert_allclose(
        noises.pulls(red, np.broadcast_to(light, (200, 30, 30))), 1, atol=0.07
    )
    noiseless = noises.cube(light * np.ones((200, 1, 1)))
    assert vb.apply_binning(first, noiseless).binning.covariance is None
    too_small = noises.cube(light + noises.noise("white", 3, 30))
    model = vb.apply_binning(first, too_small).binning.covariance
    np.testing.assert_array_equal(model.correlation, first.binning.covariance.correlation)
    assert (model.scale, model.spectral) == (1, ())
