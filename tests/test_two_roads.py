"""Two roads to one result give one answer, over seeded combinations of options."""

import re
import shutil

import numpy as np
import pytest
from astropy.io import fits
from helpers import AWAV, SKY, allow_warnings, hdu_list, shell_words
from scipy.ndimage import gaussian_filter

import voronoibin as vb
from voronoibin.cli import main

pytestmark = allow_warnings
seeds = pytest.mark.parametrize("seed", range(8))

REDSHIFT, H_ALPHA = 0.002, 6562.8
WAVE = 6440 + 2.0 * np.arange(120)
Y, X = np.indices((18, 20))
STAR = np.hypot(X - 3, Y - 3) < 2.5
ROTATION = 8.0 * (X - 10)  # km/s
OF_THE_MAPS = ("window", "continuum", "redshift")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A rotating disc with H-alpha and [N II], a bright star, and a residual of the sky."""
    rng = np.random.default_rng(0)
    rest = WAVE[:, None, None] / (1 + REDSHIFT) / (1 + ROTATION / 299792.458)
    lines = sum(
        height * np.exp(-0.5 * ((rest - at) / 2.2) ** 2)
        for at, height in ((6548, 0.8), (H_ALPHA, 5), (6583.4, 2.4))
    )
    flux = 20 * np.exp(-np.hypot(X - 10, Y - 9) / 3) * (1 + lines)
    flux += 3000 * STAR * (WAVE[:, None, None] / H_ALPHA) ** -4
    flux += rng.normal(size=flux.shape) + 0.3 * rng.normal(size=(len(WAVE), 1, 1))
    folder = tmp_path_factory.mktemp("roads")
    cards = SKY | AWAV | {"CRVAL3": WAVE[0]}
    hdu_list({"DATA": flux, "STAT": np.ones_like(flux)}, cards).writeto(folder / "cube.fits")
    fits.writeto(folder / "star.fits", STAR.astype("u1"))
    fits.writeto(folder / "rotation.fits", ROTATION, fits.Header({"BUNIT": "km/s"}))
    return folder


@pytest.fixture
def cube(folder, tmp_path, monkeypatch):
    """The cube's name in the current folder, which the printed command takes it to be in."""
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return "cube.fits"


def draw(seed):
    """A random combination of the options of bin_cube."""
    rng = np.random.default_rng(seed)
    choices = [
        [{}, {"window": [6450, 6520]}, {"window": [6554, 6572], "continuum": "auto"}],
        [{}, {"redshift": REDSHIFT}],
        [{}, {"covariance": None}, {"covariance": vb.GaussianCovariance(0.6)}],
        [{}, {"sky_residual": None}, {"sky_residual": "subtract"}],
        [{}, {}, {"align": "auto"}, {"align": "rotation.fits"}],
        [{}, {"combine": "mean"}],
        [{}, {"weighting": "optimal"}],
        [{}, {"mask": "star.fits"}],
    ]
    return {k: v for among in choices for k, v in among[rng.integers(len(among))].items()}


def only(options, *names):
    return {name: options[name] for name in names if name in options}


def sentences(result, given_bins):
    """Those of the description; for given bins, less how they were made and its references."""
    every = re.split(r"(?<=\.)\s+(?=[A-Z])", result.describe())
    making = r"We made \d+ bins|The \d+ bins were made beforehand|References:"
    return [sentence for sentence in every if not (given_bins and re.match(making, sentence))]


def assert_same(first, second, given_bins=False):
    """The bins, the spectra, a line's measurements and the description all agree."""
    np.testing.assert_array_equal(first.binning.labels, second.binning.labels)
    for name in ("spectral_axis", "flux", "variance", "coverage"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), 1e-6, err_msg=name)
    measured = [result.measure([6554, 6572], rest=H_ALPHA) for result in (first, second)]
    assert measured[0].colnames == measured[1].colnames
    for name in measured[0].colnames:
        columns = (np.asarray(table[name], float) for table in measured)
        np.testing.assert_allclose(*columns, rtol=1e-5, atol=1e-6, err_msg=name)
    assert sentences(first, given_bins) == sentences(second, given_bins)


def printed_command(path, capsys):
    capsys.readouterr()
    main(["info", path])
    return capsys.readouterr().out.split("Command:")[1].splitlines()[0].strip()


def run_again(command):
    assert not main(shell_words(command)[1:])
    return vb.BinnedCube.read("again.fits")


@seeds
def test_a_mask_as_an_array_and_as_a_file(seed, cube):
    options, file = draw(seed), "star.fits"
    options.pop("mask", None)
    expected = vb.bin_cube(cube, 25, mask=file, **options)
    assert (expected.binning.labels[STAR] == -1).all()
    assert_same(expected, vb.bin_cube(cube, 25, mask=STAR, **options))
    assert_same(expected, vb.bin_cube(vb.read_cube(cube, mask=STAR), 25, **options))
    for mask in STAR, file:
        assert_same(expected, vb.bin_cube(vb.read_cube(cube), 25, mask=mask, **options))


@seeds
def test_bin_cube_and_its_stages(seed, cube):
    # signal_noise takes neither of these, and they change the maps of bin_cube.
    options = {k: v for k, v in draw(seed).items() if k not in ("sky_residual", "align")}
    # Its maps bring the sky's error under the covariance that it measured, which None discards.
    no_sky = {}
    if "covariance" in options:
        options["covariance"], no_sky = None, {"sky_residual": None}
    opened = vb.read_cube(cube, **only(options, "mask"))
    maps = vb.signal_noise(opened, **only(options, *OF_THE_MAPS))
    bins = vb.bin_image(*maps, 25, **only(options, "covariance", "weighting"))
    staged = vb.coadd(opened, bins, **only(options, *OF_THE_MAPS, "covariance", "combine"))
    assert_same(vb.bin_cube(cube, 25, **options, **no_sky), staged)


@seeds
def test_bin_cube_and_coadd_of_its_own_bins(seed, cube):
    options = draw(seed)
    direct = vb.bin_cube(cube, 25, **options)
    opened = vb.read_cube(cube, **only(options, "mask"))
    assert_same(direct, vb.coadd(opened, direct.binning, **only(options, "align", "combine")))


@seeds
def test_bin_cube_and_its_own_bins_applied(seed, cube):
    options = draw(seed)
    direct = vb.bin_cube(cube, 25, **options)
    options.pop("weighting", None)  # the bins carry their weights
    assert_same(direct, vb.apply_binning(direct, cube, **options), given_bins=True)


@seeds
def test_the_printed_command_and_python(seed, cube, capsys):
    direct = vb.bin_cube(cube, 25, **draw(seed))
    direct.write("saved.fits")
    assert_same(direct, run_again(printed_command("saved.fits", capsys)))


def test_applied_bins_bring_their_redshift(cube):
    first = vb.bin_cube(cube, 25, window=[6450, 6520], redshift=REDSHIFT)
    fluxes = [r.measure([6554, 6572])["flux"] for r in (first, vb.apply_binning(first, cube))]
    np.testing.assert_allclose(*fluxes, rtol=1e-6)


def test_a_star_masked_by_an_array_does_not_choose_the_side_bands(cube):
    line = {"window": [6554, 6572], "continuum": "auto", "redshift": REDSHIFT}
    signal = vb.bin_cube(cube, 25, mask=STAR, **line).binning.signal
    truth = 20 * np.exp(-np.hypot(X - 10, Y - 9) / 3) * 5 * 2.2 * np.sqrt(2 * np.pi)
    assert signal[~STAR].sum() == pytest.approx(truth[~STAR].sum(), rel=0.05)


def test_a_star_is_not_taken_for_noise_in_a_map_of_a_line(cube):
    assert vb.bin_cube(cube, 25, window=[6554, 6572], continuum="auto").binning.covariance is None


def test_the_command_keeps_a_value_that_is_the_default_of_another_command(cube, capsys):
    vb.bin_cube(cube, 25).write("bins.fits")
    main(["apply", "bins.fits", cube, "--min-valid", "0.5", "-o", "applied.fits"])
    assert "--min-valid 0.5" in printed_command("applied.fits", capsys)


def test_the_command_of_a_resampled_result_does_not_move_the_window(cube, capsys):
    saved = vb.bin_cube(cube, 25, window=[6450, 6520]).log_rebin(120, redshift=0.01)
    saved.write("saved.fits")
    command = printed_command("saved.fits", capsys)
    if command.startswith("voronoibin"):
        np.testing.assert_array_equal(run_again(command).binning.labels, saved.binning.labels)
    else:
        assert command.startswith("none, since")


def test_bins_take_the_beam_of_another_cube_after_coadd_too():
    def radio(fwhm):
        white = np.random.default_rng(fwhm).normal(size=(30, 40, 40))
        noise = gaussian_filter(white, (0, fwhm / 2.355, fwhm / 2.355), mode="wrap")
        disc = 10 * np.exp(-np.hypot(*np.indices((40, 40)) - 20) / 14)
        beam = {"BUNIT": "Jy/beam", "BMAJ": fwhm * 1e-4, "BMIN": fwhm * 1e-4, "BPA": 0}
        hdus = hdu_list({"PRIMARY": disc + noise / noise.std()}, SKY | AWAV | beam)
        return vb.read_cube(hdus, sigma=1.0)

    sharp, blurred = radio(3), radio(7)
    direct = vb.bin_cube(sharp, 15, covariance="beam")
    staged = vb.coadd(sharp, direct.binning)
    factors = [vb.apply_binning(bins, blurred).noise_factor for bins in (direct, staged)]
    np.testing.assert_allclose(*factors, rtol=1e-6)
    assert np.median(factors[0]) > np.median(direct.noise_factor)


def test_steps_that_were_asked_for_and_not_done_are_not_described():
    flux = 5 + np.random.default_rng(0).normal(size=(200, 8, 8))  # even, and without lines
    hdus = hdu_list({"DATA": flux, "STAT": np.ones_like(flux)})
    binned = vb.bin_cube(hdus, 10, sky_residual="subtract", align="auto")
    assert binned.sky_residual is None
    assert "and subtracted" not in binned.describe()
    assert "Each spaxel was shifted" not in binned.describe()


def test_every_road_says_that_the_covariance_was_measured():
    opened = vb.read_cube(vb.mock_galaxy((24, 28), blur=0.7).hdus)
    direct = vb.bin_cube(opened, 40, covariance="auto")
    for result in (
        direct,
        vb.coadd(opened, direct.binning),
        vb.coadd(opened, direct.binning.labels, covariance="auto"),
        vb.apply_binning(direct, opened),
    ):
        assert "measured from the cube" in result.describe()


def test_a_note_named_as_an_option_is_saved_as_a_note(cube):
    binned = vb.bin_cube(cube, 25, along=np.hypot(X - 10, Y - 9))
    binned.meta["ellipse"] = "PA 116, ellipticity 0.4"
    binned.write("rings.fits")
    assert vb.BinnedCube.read("rings.fits").meta["ellipse"] == "PA 116, ellipticity 0.4"
