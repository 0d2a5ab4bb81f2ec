"""The errors of binned spectra, against a known truth."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import allow_caution, allow_warnings, array_cube, hdu_list, shared, write_cube
from scipy import ndimage, sparse

import voronoibin as vb

MOCK = vb.mock_galaxy((44, 50))
MODEL, VARIANCE = MOCK.model, MOCK.hdus["STAT"].data
KERNELS = {
    "white": np.ones((1, 1)),
    "gaussian": np.exp(-0.5 * np.sum((np.indices((11, 11)) - 5) ** 2, axis=0) / 1.2**2),
    "box": np.ones((3, 3)),
}
BOX = vb.MeasuredCovariance(np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1]) / 9)


def observed(kind, truth=MODEL):
    noise = np.random.default_rng(1).standard_normal((601, 54, 60))
    noise = ndimage.convolve(noise, KERNELS[kind][None] / np.linalg.norm(KERNELS[kind]))
    return truth + np.sqrt(VARIANCE) * noise[:, 5:-5, 5:-5]


def pull_widths(binned, truth=MODEL, where=True):
    """For small, medium and large bins."""
    labels, weights = binned.binning.labels.ravel(), binned.weights.ravel()
    true = np.transpose([np.bincount(labels, weights * plane.ravel()) for plane in truth])
    pulls = np.where(where, (binned.flux.value - true) / np.sqrt(binned.variance.value), np.nan)
    size = np.digitize(binned.binning.n_pixels, [5, 25])
    return [np.sqrt(np.nanmean(pulls[size == i] ** 2)) for i in range(3)]


@pytest.mark.parametrize("weighting", ["uniform", "optimal"])
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    ("kind", "model"),
    [("white", None), ("gaussian", vb.GaussianCovariance(1.2 * np.sqrt(2))), ("box", BOX)],
)
def test_pulls_under_the_true_model(kind, model, missing, weighting):
    mask = np.random.default_rng(2).random(MODEL.shape) < missing
    target = 45 if model is None else 22
    binned = vb.bin_cube(
        observed(kind), target, variance=VARIANCE, mask=mask, covariance=model, weighting=weighting
    )
    np.testing.assert_allclose(
        pull_widths(binned, where=binned.coverage < 1 if missing else True), 1, atol=0.05
    )


@pytest.mark.parametrize("model", [None, BOX])
@allow_caution
def test_measured_sn_is_that_of_the_spectrum(model):
    flux = observed("box", np.broadcast_to(MOCK.brightness, MODEL.shape))
    binned = vb.bin_cube(flux, 22, variance=VARIANCE, covariance=model)
    ratio = binned.sn_measured * binned.flux.value.std(axis=1) / binned.flux.value.mean(axis=1)
    assert ratio.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("kind", KERNELS)
@pytest.mark.parametrize("residual", [0, 4])
@allow_caution
def test_auto_is_not_misled_by_lines_or_sky(kind, residual):
    rng, (y, x) = np.random.default_rng(3), np.indices(MODEL.shape[1:]) / 50
    sky = residual * rng.standard_normal(601) * np.where(rng.random(601) < 0.1, 1, 0.1)
    truth = MODEL + sky[:, None, None] * np.sqrt(VARIANCE.min()) * (1 + 0.5 * np.sin(5 * x + 2 * y))
    # The sky is part of the truth here, so that the pulls test the covariance alone.
    binned = vb.bin_cube(
        observed(kind, truth), 45 if kind == "white" else 22, variance=VARIANCE, sky_residual=None
    )
    np.testing.assert_allclose(pull_widths(binned, truth), 1, atol=0.1)
    if kind == "white":
        assert (binned.noise_factor == 1).all()


def test_auto_finds_a_variance_that_is_too_small():
    binned = vb.bin_cube(observed("box"), 22, variance=VARIANCE / 1.69, covariance="auto")
    assert binned.binning.covariance.scale == pytest.approx(1.3, rel=0.02)
    assert vb.bin_cube(np.ones((100, 9, 9)), 3, variance=1).binning.covariance is None
    too_small = vb.bin_cube(observed("box")[:3], 3, variance=VARIANCE[:3])
    assert (too_small.binning.covariance, too_small.meta["covariance"]) == (None, "unmeasured")


@allow_caution
def test_auto_on_a_real_blank_field():
    cube = vb.read_cube(shared("muse_blank_field.fits"))
    squares = vb.coadd(cube, np.arange(36).reshape(6, 6).repeat(5, 0).repeat(5, 1), covariance=None)

    def width(binned):
        flux = binned.flux.value
        return np.std((flux - ndimage.uniform_filter1d(flux, 101)) / np.sqrt(binned.variance.value))

    assert width(squares) > 1.15
    assert width(vb.apply_binning(squares, cube)) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    ("covariance", "whole", "part"),
    [
        (vb.LogCovariance(1), 3 * (1 + np.log10(3)) ** 2, 2 * (1 + np.log10(2)) ** 2),
        (sparse.diags([1, 0.5], [0, 1], (3, 3)), 3 + 4 * 0.5, 2),
    ],
)
def test_covariance_by_hand_with_the_middle_spaxel_missing(covariance, whole, part):
    flux = np.ones((3, 1, 3))
    flux[1, 0, 1] = np.nan
    binned = vb.bin_cube(array_cube(flux, 1), n_bins=1, covariance=covariance)
    np.testing.assert_allclose(binned.variance[0], [whole, part * 1.5**2, whole])


@allow_warnings
def test_optimal_weights_under_a_bright_sky():
    truth = np.broadcast_to(MOCK.brightness**2 / 400, MODEL.shape)
    flux = truth + 10 * np.random.default_rng(0).standard_normal(MODEL.shape)
    uniform, optimal = (
        vb.bin_cube(flux, 20, variance=100, weighting=w) for w in ("uniform", "optimal")
    )
    sound = ~optimal.binning.short
    predicted = np.sqrt(np.bincount(optimal.binning.labels.ravel(), truth[0].ravel() ** 2 / 100))
    reached = (optimal.flux.value.mean(axis=1) / optimal.flux.value.std(axis=1))[sound] / predicted[
        sound
    ]
    # Three times the error of a scatter measured from this many values.
    assert reached.mean() == pytest.approx(1, abs=3 / np.sqrt(2 * 601 * len(reached)))
    assert sound.sum() > (~uniform.binning.short).sum()


def test_manga_uses_the_files_matrix_nearest_the_window(tmp_path):
    hdus = hdu_list(
        {"FLUX": np.ones((40, 2, 3)), "IVAR": np.ones((40, 2, 3))}, primary={"INSTRUME": "MaNGA"}
    )
    assert vb.bin_cube(hdus, 1, covariance="MaNGA").binning.covariance == vb.LogCovariance(
        1.62, 100
    )
    for name, rho in ("GCORREL", 0.5), ("RCORREL", 0.9):  # between (x, y) = (1, 0) and (2, 0)
        cells = {"INDXI_C1": 1, "INDXI_C2": 0, "INDXJ_C1": 2, "INDXJ_C2": 0}
        columns = [fits.Column(key, "J", array=[value]) for key, value in cells.items()]
        hdus.append(
            fits.BinTableHDU.from_columns(
                [*columns, fits.Column("RHOIJ", "D", array=[rho])], name=name
            )
        )
    binned = vb.bin_cube(hdus, n_bins=1, covariance="manga")
    assert (binned.meta["correlation"], binned.binning.covariance[1, 2]) == ("GCORREL", 0.5)
    np.testing.assert_allclose(binned.variance, 7)


def test_the_summary_names_the_option_to_try(cli):
    write_cube("a.fits", {"DATA": observed("box"), "STAT": VARIANCE})
    flags = "bin", "a.fits", "--target-sn", 22, "-o", "b.fits", "--overwrite"
    assert "try --covariance auto" in cli(*flags, "--covariance", "none")[1]
    out = cli(*flags)[1]
    assert "neighbours of 0.67" in out
    assert "Caution" not in out
    assert fits.getval("b.fits", "COVMODEL") == "measured"
