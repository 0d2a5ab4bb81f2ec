"""With nothing but the data and a target, the errors hold, and every road gives the same ones."""

import noises
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import AWAV, SKY, hdu_list, write_cube
from scipy import ndimage

import voronoibin as vb

CHANNELS, SIDE, TARGET = 200, 40, 12
BEAM = {"BMAJ": 3e-4, "BMIN": 3e-4, "BPA": 0.0}  # three pixels


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def sums(values, labels):
    """A row for each bin, and a column for each plane."""
    return np.transpose([np.bincount(labels.ravel() + 1, plane.ravel())[1:] for plane in values])


def larger_good_bins(binning):
    good = ~binning.short
    return good & (binning.n_pixels >= max(2, np.median(binning.n_pixels[good])))


def residual(size, n=CHANNELS):
    """What is left of the sky: one spectrum, in every spaxel."""
    return np.random.default_rng(7).normal(0, size, (n, 1, 1))


def smoothed(fwhm, n, side, seed=0):
    """Planes of noise of unit variance, as a Gaussian beam leaves it."""
    values = np.random.default_rng(seed).standard_normal((n, side, side))
    values = ndimage.gaussian_filter(values, fwhm / 2.355, mode="wrap", axes=(1, 2))
    return values / values.std()


@pytest.mark.parametrize(
    ("kind", "sky"), [("white", 0), ("resampled", 0), ("hanning", 0), ("resampled", 0.2)]
)
def test_the_errors_and_the_sn_of_a_cube_are_true(kind, sky):
    truth = noises.galaxy(CHANNELS, SIDE, floor=0.1 if sky == 0 else 0, scale=1 / 8)
    flux = truth + noises.noise(kind, CHANNELS, SIDE) + residual(sky)
    binned = vb.bin_cube(noises.cube(flux), TARGET)
    channel, fit = noises.pulls(binned, truth)
    assert channel == pytest.approx(1, abs=0.1)
    if not sky:  # a residual is one draw, which has too few sums of 20 channels
        assert fit == pytest.approx(1, abs=0.13)
    labels, use = binned.binning.labels, larger_good_bins(binned.binning)
    true_sn = sums(truth, labels).mean(axis=1) / noises.misses(binned, truth).std(axis=1)
    assert np.median(true_sn[use]) == pytest.approx(TARGET, rel=0.12)
    np.testing.assert_allclose(binned.flux.value, sums(flux, labels), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("n", "side", "scatter"),
    [(200, 32, 1), (3, 32, 1), (40, 10, 1), (300, 4, 1), (200, 32, 0), (30, 20, 0)],
)
def test_white_noise_and_models_without_noise_keep_their_stated_variance(n, side, scatter):
    truth = noises.galaxy(n, side, peak=12, floor=0.5)
    cube = noises.cube(truth + scatter * noises.noise("white", n, side))
    binned, stated = (
        vb.bin_cube(cube, 15),
        vb.bin_cube(cube, 15, covariance=None, sky_residual=None),
    )
    assert binned.binning.covariance is None
    assert np.sum(~binned.binning.short) == pytest.approx(np.sum(~stated.binning.short), rel=0.04)
    assert rms(np.sqrt(binned.variance.value / binned.binning.n_pixels[:, None])) == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.parametrize("peak", [50, 100])
def test_the_sharp_lines_of_a_model_without_noise_are_not_sky(peak):
    model = noises.cube(noises.galaxy(width=0.9, peak=peak, floor=0.2))
    assert vb.bin_cube(model, 1.2 * peak).binning.shared_noise == 0


@pytest.mark.parametrize("continuum", [0, 10])
def test_gas_that_fills_the_field_is_not_sky(continuum):
    wave, side = 6400 + 1.25 * np.arange(240), 36
    ratios = {6548: 0.13, 6562.8: 1, 6583.4: 0.4}
    shift = 1 + 0.5 * (np.arange(side) - side / 2) / 299792.458
    lines = sum(
        ratio * np.exp(-0.5 * ((wave[:, None, None] - at * shift) / 1.2) ** 2)
        for at, ratio in ratios.items()
    )
    truth = 20 * np.exp(0.35 * smoothed(12, 1, side)) * lines
    truth += noises.galaxy(len(wave), side, peak=continuum, scale=0.3)
    sigma = np.sqrt(1 + 0.3 * truth)  # its photons show in the variance, as a sky line's would
    binned = vb.bin_cube(
        truth + sigma * noises.noise("resampled", len(wave), side), 40, sigma=sigma,
        spectral_axis=wave * u.AA, window=[6557, 6569], continuum=[[6480, 6530], [6610, 6690]],
    )  # fmt: skip
    pulls = (noises.misses(binned, truth) / np.sqrt(binned.variance.value))[~binned.binning.short]
    on_lines = np.min([abs(wave - at) for at in ratios], axis=0) < 2
    assert rms(pulls[:, ~on_lines]) == pytest.approx(1, abs=0.1)
    assert 0.8 < rms(pulls[:, on_lines]) < 1.25


def image_errors(binning, image, fwhm):
    """The stated errors of the larger bins over the true ones, which other draws give."""
    use = larger_good_bins(binning)
    true = sums(smoothed(fwhm, 40, len(image), seed=99), binning.labels)[use]
    stated = sums([image], binning.labels)[use, 0] / binning.sn[use]
    return 1 / rms(true / stated[:, None])


@pytest.mark.parametrize("fwhm", [0, 1.5, 3])
def test_an_image_is_measured_on_its_blank_sky(fwhm):
    image = noises.brightness(200, peak=25, floor=0, scale=0.06) + smoothed(fwhm, 1, 200)[0]
    assert image_errors(vb.bin_image(image, 1.0, 15), image, fwhm) == pytest.approx(1, abs=0.1)


def test_an_image_without_blank_sky_takes_its_beam(cli):
    image = noises.brightness(60, floor=0.2) + smoothed(3, 1, 60)[0]
    fits.writeto("image.fits", image, fits.Header(SKY | BEAM))
    status, said, _ = cli("bin", "image.fits", "--sigma", 1, "--target-sn", 12, "-o", "bins.fits")
    assert (status, "from the beam" in said) == (0, True)
    assert image_errors(vb.read_binning("bins.fits"), image, 3) == pytest.approx(1, abs=0.07)


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    """The file of a resampled cube with a residual of the sky, and what one call makes of it."""
    flux = noises.galaxy(CHANNELS, SIDE, floor=0, scale=1 / 8) + residual(0.2)
    flux += noises.noise("resampled", CHANNELS, SIDE)
    path = tmp_path_factory.mktemp("observed") / "cube.fits"
    path = write_cube(path, {"DATA": flux, "STAT": np.ones_like(flux)})
    binned = vb.bin_cube(path, TARGET)
    assert binned.binning.shared_noise == pytest.approx(0.2, rel=0.25)
    assert binned.noise_factor.max() > 1.5
    return path, binned


def assert_same(found, expected):
    np.testing.assert_array_equal(found.binning.labels, expected.binning.labels)
    np.testing.assert_allclose(found.flux.value, expected.flux.value, rtol=1e-6)
    np.testing.assert_allclose(found.variance.value, expected.variance.value, rtol=1e-6)
    np.testing.assert_allclose(found.binning.sn, expected.binning.sn, rtol=1e-6)
    last = expected.binning.n_bins - 1
    for_fit = (binned.log_rebin(120).fit_input(last).noise for binned in (found, expected))
    np.testing.assert_allclose(*for_fit, rtol=1e-6)


def in_stages(path, edit=lambda values: values):
    cube = vb.read_cube(path)
    signal, noise = vb.signal_noise(cube)
    return vb.coadd(cube, vb.bin_image(edit(signal), noise, TARGET))


def rebuilt(values):
    return np.where(np.isfinite(values), values, np.nan)


def with_dask(path, _):
    array = pytest.importorskip("dask.array")
    flux = array.from_array(fits.getdata(path, "DATA").astype(float), chunks=(70, 16, 25))
    return vb.bin_cube(flux, TARGET, variance=1.0, spectral_axis=vb.read_cube(path).spectral_axis)


ROADS = {
    "stages": lambda path, _: in_stages(path),
    "stages, with a rebuilt signal": lambda path, _: in_stages(path, rebuilt),
    "coadd with labels": lambda path, first: vb.coadd(vb.read_cube(path), first.binning.labels),
    "coadd with bins": lambda path, first: vb.coadd(vb.read_cube(path), first.binning),
    "apply labels": lambda path, first: vb.apply_binning(first.binning.labels, path),
    "apply a result": lambda path, first: vb.apply_binning(first, path),
    "dask": with_dask,
}


@pytest.mark.parametrize("road", ROADS)
def test_every_road_gives_one_answer(observed, road):
    assert_same(ROADS[road](*observed), observed[1])


def test_bins_of_maps_that_were_both_rebuilt_get_the_errors_of_their_cube(observed):
    cube = vb.read_cube(observed[0])
    binning = vb.bin_image(*map(rebuilt, vb.signal_noise(cube)), TARGET)
    assert_same(vb.coadd(cube, binning), vb.apply_binning(binning.labels, cube))


def test_the_command_and_a_batch_give_that_answer(observed, cli, tmp_path):
    path, expected = observed
    assert cli("bin", path, "--target-sn", TARGET, "-o", "one.fits")[0] == 0
    assert_same(vb.BinnedCube.read("one.fits"), expected)
    with fits.open(path) as hdus:
        hdus.writeto("copy.fits")
    assert cli("bin", path, "copy.fits", "--target-sn", TARGET, "--out-dir", "out")[0] == 0
    first, second = (tmp_path / "out").glob("c*.fits")
    assert_same(vb.BinnedCube.read(first), expected)
    assert_same(vb.BinnedCube.read(second), expected)


def tiny(cards=None, primary=None, names=("DATA", "STAT")):
    """Three channels of 3 x 3 spaxels, of unit variance."""
    images = dict(zip(names, (np.full((3, 3, 3), 9.0), np.ones((3, 3, 3))), strict=True))
    return hdu_list(images, SKY | AWAV | (cards or {}), primary)


def test_a_cube_too_small_to_measure_is_independent_if_its_file_says_nothing():
    binned = vb.bin_cube(tiny(), n_bins=1)
    assert binned.binning.covariance is None
    np.testing.assert_allclose(binned.variance.value, 9)


def test_a_cube_too_small_to_measure_takes_its_beam():
    places = np.indices((3, 3)).reshape(2, -1)
    squared_distance = np.sum((places[:, :, None] - places[:, None]) ** 2, axis=0)
    rho = 0.5 ** (squared_distance / (2 * 1.5**2))  # the beam convolved with itself
    np.testing.assert_allclose(vb.bin_cube(tiny(BEAM), n_bins=1).variance.value, rho.sum(), 1e-3)


def test_a_cube_too_small_to_measure_takes_its_matrix():
    hdus = tiny(primary={"INSTRUME": "MaNGA"}, names=("FLUX", "IVAR"))
    cells = {"INDXI_C1": 1, "INDXI_C2": 0, "INDXJ_C1": 2, "INDXJ_C2": 0}
    columns = [fits.Column(key, "J", array=[value]) for key, value in cells.items()]
    columns.append(fits.Column("RHOIJ", "D", array=[0.5]))
    hdus.append(fits.BinTableHDU.from_columns(columns, name="GCORREL"))
    np.testing.assert_allclose(vb.bin_cube(hdus, n_bins=1).variance.value, 9 + 2 * 0.5)


def test_a_cube_too_small_to_measure_takes_its_instruments_law():
    binned = vb.bin_cube(tiny(primary={"INSTRUME": "MaNGA"}, names=("FLUX", "IVAR")), n_bins=1)
    # Westfall et al. (2019).
    np.testing.assert_allclose(binned.variance.value, 9 * (1 + 1.62 * np.log10(9)) ** 2, 1e-6)


def test_a_target_that_the_sky_puts_out_of_reach_gives_short_bins_with_their_true_sn(cli):
    truth = noises.brightness(SIDE, peak=8, floor=0, scale=1 / 10) * np.ones((CHANNELS, 1, 1))
    flux = truth + noises.noise("white", CHANNELS, SIDE) + residual(0.5)
    write_cube("cube.fits", {"DATA": flux, "STAT": np.ones_like(flux)})
    status, said, _ = cli("bin", "cube.fits", "--target-sn", 25, "-o", "out.fits")
    assert status == 0
    assert said.startswith("Limited:     the sky's residual keeps")
    binned = vb.BinnedCube.read("out.fits")
    assert binned.binning.short.all()
    true_sn = sums(truth, binned.binning.labels)[:, 0] / noises.misses(binned, truth).std(axis=1)
    assert true_sn.max() > 3
    np.testing.assert_allclose(binned.binning.sn, true_sn, rtol=0.15, atol=0.15)


def test_a_correlation_that_drifts_with_wavelength_is_not_blamed_on_the_sky():
    wave = np.arange(4750, 6000, 2.5)
    white, shift = noises.noise("white", len(wave)), np.linspace(0, 1, len(wave))[:, None, None]
    noise = shift * white + (1 - shift) * np.roll(white, 1, axis=2)  # a correction for refraction
    sigma = np.hypot(shift, 1 - shift) * np.ones_like(noise)
    flux = noises.brightness(peak=18, floor=0) + noise
    binned = vb.bin_cube(flux, 30, window=[5150, 5550], sigma=sigma, spectral_axis=wave * u.AA)
    inside, use = binned.flux.value[:, abs(wave - 5350) < 200], larger_good_bins(binned.binning)
    for sn in inside.mean(axis=1) / inside.std(axis=1), binned.table["sn_measured"]:
        assert np.median((sn / binned.binning.sn)[use]) == pytest.approx(1, abs=0.12)
    assert not binned.binning.noisy.any()
