import numpy as np
import pytest
from helpers import AWAV, SKY, hdu_list, noisy_cube, warns, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()


@pytest.mark.parametrize("order", [1, -1])
def test_the_other_arm_gets_the_same_weights_and_covariance(cli, order):
    first = vb.bin_cube(write_cube("blue.fits"), 15, weighting="optimal", covariance="califa")
    first.write("a.fits")
    write_cube(
        "red.fits",
        {"DATA": 2 * FLUX[:40], "STAT": 4 * VARIANCE[:40]},
        SKY | AWAV | {"CRVAL3": 7000},
    )
    assert cli("apply", *["a.fits", "red.fits"][::order], "-o", "b.fits")[::2] == (0, "")
    second = vb.BinnedCube.read("b.fits")
    np.testing.assert_allclose(second.flux, 2 * first.flux[:, :40])
    np.testing.assert_allclose(second.variance, 4 * first.variance[:, :40])
    np.testing.assert_allclose(
        second.binning.sn, second.flux.mean(axis=1) / np.sqrt(second.variance.mean(axis=1))
    )
    assert (
        "never overwritten" in cli("apply", "a.fits", "red.fits", "-o", "a.fits", "--overwrite")[2]
    )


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
