"""Each operation on a result carries along all that later calculations need."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest
from astropy import units as u
from helpers import AWAV, SKY, allow_warnings, galaxy, hdu_list

import voronoibin as vb

pytestmark = allow_warnings
CARDS = SKY | AWAV | {"BUNIT": "MJy/sr", "CDELT3": 1.0}
LIGHT = galaxy((16, 20), peak=6, scale=0.1)[0]


@cache
def result(kind):
    rng, options = np.random.default_rng(0), {"window": [4960, 5050], "redshift": 0.02}
    if kind == "counts":
        hdus = hdu_list({"DATA": rng.poisson(LIGHT / 20, (240, 16, 20))}, CARDS)
        return vb.bin_cube(hdus, n_bins=6, poisson=1, **options)
    flux = LIGHT + rng.normal(size=(240, 16, 20)) + 0.3 * rng.normal(size=(240, 1, 1))
    hdus = hdu_list({"DATA": flux, "STAT": np.ones_like(flux)}, CARDS)
    return vb.bin_cube(hdus, 5, covariance="auto", sky_residual="error", combine=kind, **options)


def saved(binned, path):
    binned.write(path, overwrite=True)
    return vb.BinnedCube.read(path)


def trimmed(binned, _):
    return binned.spectral_slab(
        *np.array([5030, 5200]) / (1.02 if "rest_frame" in binned.meta else 1)
    )


STEPS = {
    "select": lambda binned, _: binned[[2, 0]],
    "trim": trimmed,
    "medium": lambda binned, _: binned.to_medium("vacuum"),
    "resample": lambda binned, _: binned.log_rebin(150, redshift=0.02),
    "unit": lambda binned, _: binned.to_flux_density(),
    "save": saved,
}
# A grid is logarithmic in one medium only, so that is changed first.
ORDERS = [order for order in permutations(STEPS) if order.index("medium") < order.index("resample")]


@pytest.mark.parametrize("kind", ["sum", "mean", "counts"])
def test_any_order_gives_a_fit_the_same_input(kind, tmp_path):
    fits = []
    for number in np.random.default_rng(1).choice(len(ORDERS), 12, replace=False):
        binned = result(kind)
        for step in ORDERS[number]:
            binned = STEPS[step](binned, tmp_path / "a.fits")
        fits.append(
            binned.fit_input(0, wavelength_range=[4950, 5080], exclude_observed=[5100, 5110])
        )
    for fit in fits[1:]:
        for one, other in zip(fit, fits[0], strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-4 * np.median(fit.noise))
        assert fit.redshift == pytest.approx(0, abs=1e-12)


def test_the_error_of_counts_is_their_scatter_on_any_grid_and_in_any_unit():
    counts = np.random.default_rng(0).poisson(0.3, (2000, 12, 12))
    binned = vb.bin_cube(hdu_list({"DATA": counts}, CARDS | {"CDELT3": 0.25}), 1.0, poisson=1)
    for converted in binned, binned.to_flux_density():
        fit = converted.log_rebin(300).fit_input(0)
        assert np.median(fit.noise) == pytest.approx(fit.flux.std(), rel=0.15)


def test_notes_in_meta_are_kept_and_steer_nothing(tmp_path):
    binned = result("sum").log_rebin(150)
    before = binned.fit_input(0, exclude_rest=[5000, 5010])
    notes = {"rest_frame": True, "redshift": "high", "poisson": 1e-9}
    binned.meta.update(notes)
    for each in binned, saved(binned, tmp_path / "a.fits"):
        assert each.meta.items() >= notes.items()
        after = each.fit_input(0, exclude_rest=[5000, 5010])
        np.testing.assert_array_equal(after.goodpixels, before.goodpixels)
        np.testing.assert_allclose(after.noise, before.noise)


def test_a_redshift_that_only_bands_use_is_kept(mock):
    bands = [{"window": [5000, 5100] * u.AA, "sn": 20}]
    binned = vb.bin_cube(mock.hdus, 30, redshift=0.02, bands=bands).log_rebin(70)
    assert binned.fit_input(0).redshift == pytest.approx(0.02)
