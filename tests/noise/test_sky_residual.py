"""A residual of the sky that the whole field shares, and the flag on bins that miss their S/N."""

import noises
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import allow_caution, allow_warnings, shared, warns, write_cube

import voronoibin as vb
from voronoibin.plotting import summary_lines

TRUTH, NOISE = noises.galaxy(), noises.noise("resampled")
SKY = 0.3 * np.random.default_rng(1).standard_normal(400)
SKY -= SKY.mean()
CUBE = noises.cube(TRUTH + NOISE + SKY[:, None, None])


def test_untreated_it_is_measured_and_flagged_but_left_in():
    with warns(
        "too small.*flagged as noisy.*residual of the sky.*leave out sky_residual='none'"
    ) as said:
        binned = vb.bin_cube(CUBE, 15, sky_residual=None)
    assert len(said) == 1
    # There is no blank sky and no sky line, so its size is known and its spectrum is not claimed.
    assert binned.meta["sky_rms"] == pytest.approx(SKY.std(), rel=0.2)
    assert not binned.sky_residual.value.any()
    pulls = np.sqrt(np.mean(noises.misses(binned, TRUTH) ** 2 / binned.variance.value, axis=1))
    assert binned.binning.noisy[pulls > 1.5].mean() > 0.9
    assert binned.binning.noisy[pulls < 1.1].mean() < 0.03


@allow_warnings
@pytest.mark.parametrize("treatment", ["error", "subtract"])
@pytest.mark.parametrize(
    "options",
    [{}, {"weighting": "optimal"}, {"combine": "mean"}, {"min_sn": 12}, {"method": "wvt"}],
)
def test_the_errors_hold_when_it_is_treated(treatment, options, tmp_path):
    binned = vb.bin_cube(CUBE, 12, covariance="auto", sky_residual=treatment, **options)
    np.testing.assert_allclose(noises.pulls(binned, TRUTH), 1, atol=0.15)
    # The bins and the spectra have one model.
    sn = binned.flux.value.mean(axis=1) / np.sqrt(binned.variance.value.mean(axis=1))
    np.testing.assert_allclose(binned.binning.sn, sn, rtol=2e-3)
    assert binned.binning.sn.min() >= options.get("min_sn", 0)
    binned.write(tmp_path / "a.fits")
    again = vb.BinnedCube.read(tmp_path / "a.fits")
    assert again.meta["sky_residual"] == treatment
    np.testing.assert_allclose(again.fit_input(1).noise, binned.fit_input(1).noise)
    redone = vb.coadd(CUBE, again.binning, combine=binned.combine)
    np.testing.assert_allclose(redone.variance, binned.variance)


@allow_warnings
def test_a_hole_keeps_none_of_what_is_subtracted():
    truth = noises.galaxy(floor=0, scale=0.05)
    flux = truth + NOISE / 100 + 10 * SKY[:, None, None]
    flux[100:110, ::3, ::3] = np.nan
    binned = vb.bin_cube(
        noises.cube(flux, 1e-4), n_bins=10, sky_residual="subtract", sky_region=truth[0] < 0.005
    )
    filled = (binned.coverage < 1) & (binned.binning.n_pixels > 100)[:, None]
    left = noises.misses(binned, truth) / binned.binning.n_pixels[:, None]
    assert left[filled].std() < 0.03  # a ninth of the sky would add 0.33


@allow_warnings
@pytest.mark.parametrize("peak", [20, 300, 3000])
def test_the_galaxys_own_lines_are_not_taken_for_sky(peak):
    truth = noises.galaxy(peak=peak)
    truth[200] += 2 * np.sqrt(peak * noises.brightness(peak=peak))  # gas, wider than the stars
    binned = vb.bin_cube(noises.cube(truth + NOISE), peak)
    assert abs(binned.sky_residual.value).max() < 0.6  # the gas is 6 or more, even in the corners


@allow_warnings
@pytest.mark.parametrize("level", [-0.5, 1.0])
def test_blank_sky_gives_the_level_too(level):
    sky = level + SKY / 3
    flux = noises.galaxy(peak=100, floor=0, scale=0.04) + NOISE + sky[:, None, None]
    found = vb.bin_cube(noises.cube(flux), 20, sky_residual="subtract").sky_residual.value
    assert np.sqrt(np.mean((found - sky) ** 2)) < 0.06


@allow_warnings
def test_an_even_source_is_not_guessed_at():
    cube = noises.cube(noises.galaxy(floor=20) / 20 + NOISE)
    assert vb.bin_cube(cube, 50).sky_residual is None
    with warns("has changed nothing.*too evenly bright.*sky_region"):
        treated = vb.bin_cube(cube, 50, sky_residual="subtract")
    np.testing.assert_array_equal(treated.flux, vb.bin_cube(cube, 50).flux)


@allow_warnings
def test_bins_that_are_drawn_without_it_still_get_true_errors():
    binned = vb.bin_cube(CUBE, 10, method="lloyd")
    np.testing.assert_allclose(noises.pulls(binned, TRUTH), 1, atol=0.15)
    assert np.median(binned.binning.sn / binned.sn_measured) == pytest.approx(1, abs=0.1)


def test_options_that_cannot_honour_it(cli):
    for options in {"method": "lloyd"}, {"sn_func": len}:
        with pytest.raises(ValueError, match="sky_residual"):
            vb.bin_cube(CUBE, 10, sky_residual="subtract", **options)
    write_cube("a.fits", {"DATA": np.ones((9, 9))}, {})
    flags = ["--sigma", "1", "--target-sn", "3", "-o", "b.fits", "--sky-residual", "subtract"]
    assert "--sky-residual does not apply" in cli("bin", "a.fits", *flags)[2]


@pytest.mark.parametrize("width", [0.9, 1.7])
@pytest.mark.parametrize("noise", [0, 1])
def test_sharp_lines_and_templates_raise_no_alarm(width, noise):
    flux = noises.galaxy(width=width, peak=500, floor=0.2) + noise * noises.noise("white")
    assert not vb.bin_cube(noises.cube(flux), 600).binning.flags.any()


def test_large_bins_decide_though_most_are_single_spaxels():
    flux = noises.brightness(peak=300, floor=0.003, scale=0.1) + noises.noise("hanning", seed=3)
    with warns("too small.*try covariance='auto'"):
        binning = vb.bin_cube(noises.cube(flux), 10, covariance=None, sky_residual=None).binning
    assert np.median(binning.n_pixels) == 1


@allow_caution
def test_the_flag_belongs_to_one_cube():
    first = vb.bin_cube(CUBE, 15, covariance=None, sky_residual=None)
    assert first.binning.noisy.any()
    assert not vb.coadd(
        noises.cube(TRUTH + noises.noise("white")), first.binning
    ).binning.noisy.any()


@allow_warnings
@pytest.mark.parametrize("window", [(4800, 5000), (5100, 5500), (5950, 6250), (7500, 8000)])
def test_abell_478(window):
    cube = vb.read_cube(shared("muse_abell478.fits"))
    binned = vb.bin_cube(cube, 20, window=window)
    assert binned.binning.flags[binned.sn_measured < 0.7 * binned.binning.sn].all()
    binned = vb.bin_cube(cube, 4, window=window, covariance="auto", sky_residual="error")
    assert np.median(binned.binning.sn / binned.sn_measured) == pytest.approx(1, abs=0.25)


@allow_warnings
def test_an_even_floor_without_lines_is_not_subtracted():
    flux = noises.brightness(scale=0.05, floor=0.05) + noises.noise("white")
    assert abs(vb.bin_cube(noises.cube(flux), 20).sky_residual.value.mean()) < 0.02


@allow_warnings
def test_the_lines_of_abell_478_are_not_taken_for_sky():
    binned = vb.bin_cube(shared("muse_abell478.fits"), 20, window=[5100, 5500])
    on_lines = abs(binned.spectral_axis.value - 7130) < 40  # H alpha and [N II], 100 a spaxel
    assert abs(binned.sky_residual.value[on_lines]).max() < 5


@allow_warnings
def test_the_nebula_that_fills_a_kmos_field_is_not_sky():
    binned = vb.bin_cube(shared("kmos_gum43.fits.gz"), n_bins=8, sky_residual="subtract")
    for line in 2.1218, 2.1661, 2.4066:  # H2 and Brackett gamma, 150 to 200 a spaxel
        on_line = abs(binned.spectral_axis.value - line) < 6e-4
        assert abs(binned.sky_residual.value[on_line]).max() < 5


def test_what_is_in_doubt_after_subtracting_flags_the_bins_and_stops_no_run():
    options = {"window": [5100, 5500], "sky_residual": "subtract", "covariance": "auto"}
    with warns("") as said:
        binned = vb.bin_cube(shared("muse_abell478.fits"), 20, **options)
    assert any("flagged as short" in str(w.message) for w in said)
    assert "the sky's residual keeps" in summary_lines(binned)["Limited"]
    window = abs(binned.spectral_axis.value - 5300) <= 200
    flux, variance = (v.value[:, window].mean(axis=1) for v in (binned.flux, binned.variance))
    np.testing.assert_allclose(binned.binning.sn, flux / np.sqrt(variance), rtol=0.01)
    assert binned.binning.short.all()


@allow_warnings
def test_a_given_region_of_sky_gives_its_level_and_tilt(cli):
    y, x = np.indices((48, 48))
    region = (abs(x - 23.5) > 19) | (abs(y - 23.5) > 19)
    truth = noises.galaxy() * ~region
    flux = truth + noises.noise("white") + (5 + 3 * SKY[:, None, None]) * (1 + x / 48)
    binned = vb.bin_cube(noises.cube(flux), 15, sky_residual="subtract", sky_region=region)
    np.testing.assert_allclose(noises.pulls(binned, truth), 1, atol=0.1)
    binned.write("a.fits")
    again = vb.BinnedCube.read("a.fits")
    assert again.meta["sky_measured_on"] == "sky region"
    np.testing.assert_allclose(vb.coadd(noises.cube(flux), again.binning).flux, binned.flux)

    write_cube("cube.fits", {"DATA": flux, "STAT": np.ones_like(flux)})
    fits.writeto("sky.fits", region.astype("u1"))
    flags = ["--target-sn", 15, "--sky-residual", "subtract", "--sky-region", "sky.fits"]
    assert (
        "in the given sky region, and subtracted"
        in cli("bin", "cube.fits", *flags, "-o", "b.fits")[1]
    )
    np.testing.assert_allclose(
        vb.BinnedCube.read("b.fits").sky_residual.value, binned.sky_residual.value
    )


def test_a_region_of_sky_must_hold_data():
    with pytest.raises(ValueError, match="sky_region holds no spaxel"):
        vb.bin_cube(CUBE, 15, sky_region=np.zeros((48, 48)))


@pytest.mark.parametrize("peak", [10, 30, 100])
def test_the_faint_gas_of_a_rotating_disc_is_not_sky(peak):
    y, x = np.indices((60, 60)) - 29.6
    radius, speed = np.hypot(x, y / 0.6), np.arange(-500.0, 500, 10)
    offset = speed[:, None, None] - 220 * np.tanh(radius / 4) * x / radius
    gas = peak * np.exp(-radius / 12 - 0.5 * (offset / 30) ** 2)
    flux = gas + np.random.default_rng(0).normal(size=gas.shape)
    axis = speed * u.km / u.s
    binned = vb.bin_cube(flux, 2, variance=1.0, spectral_axis=axis, window=[-300, 300])
    assert abs(binned.sky_residual).max() < 0.02  # the gas in the faintest tiles is over 0.1


@allow_warnings
def test_without_blank_sky_or_sky_lines_nothing_is_subtracted_and_all_is_counted():
    counted, subtracted = (vb.bin_cube(CUBE, 12, sky_residual=t) for t in ("error", "subtract"))
    np.testing.assert_array_equal(subtracted.flux, counted.flux)
    np.testing.assert_allclose(subtracted.variance, counted.variance)
    for text in subtracted.describe(), summary_lines(subtracted)["Sky"]:
        assert "subtracted only on sky lines, and elsewhere counted as error" in text


def in_open_field(added, treatment, variance=1.0):
    """Three rings of a galaxy with a line at 5300 A, amid blank sky; and its true cube."""
    wave, radius = np.arange(5000, 5500, 1.25), np.hypot(*(np.indices((60, 60)) - 29.6))
    spectrum = 25 + 150 * np.exp(-0.5 * ((wave - 5300) / 1.5) ** 2)
    truth = spectrum[:, None, None] * np.exp(-radius / 3)
    variance = variance * np.ones(truth.shape)
    flux = truth + added + np.sqrt(variance) * np.random.default_rng(0).normal(size=truth.shape)
    options = {"along": "radius", "edges": [0, 5, 10, 15], "sky_residual": treatment}
    return vb.bin_cube(flux, variance=variance, spectral_axis=wave * u.AA, **options), truth


@allow_warnings
@pytest.mark.parametrize("treatment", ["error", "subtract"])
@pytest.mark.parametrize("level", [0.1, -0.3])
def test_a_level_that_stays_in_the_flux_is_kept_as_an_error(level, treatment, tmp_path):
    in_open_field(level, treatment)[0].write(tmp_path / "a.fits")
    again = vb.BinnedCube.read(tmp_path / "a.fits")
    left = level - (again.sky_residual.value.mean() if treatment == "subtract" else 0)
    np.testing.assert_allclose(again.error_terms.level.value, abs(left), atol=0.015)


@allow_warnings
@pytest.mark.parametrize("treatment", ["error", "subtract"])
def test_a_sky_line_under_the_galaxys_line_is_counted(treatment):
    sky = np.exp(-0.5 * (np.arange(400) - 240.5) ** 2)[:, None, None]
    binned, truth = in_open_field(sky, treatment, 1 + 4 * sky)
    table = binned.measure([5290, 5310], [[5200, 5260], [5340, 5400]])
    in_ring = truth[:, binned.binning.labels == 2].sum(axis=1)
    miss = table["flux"].value[2] - 1.25 * np.sum(in_ring - in_ring[0])
    assert 0.5 < miss / table["flux_error"].value[2] < 1.5
