"""Blank sky, cuts, floors, counts, segments and other measures of S/N."""

import _thread
import signal as signals
import threading

import numpy as np
import pytest
from astropy.io import fits
from helpers import allow_warnings, assert_connected_partition, galaxy, plain_sn, shared, warns
from scipy import sparse

import voronoibin as vb

SIGNAL, NOISE = galaxy()
XY = np.indices(SIGNAL.shape)[::-1].reshape(2, -1).T
DISTANCE2 = np.sum((XY[:, None] - XY) ** 2, axis=2)


def source_in_sky(side, seed=0):
    truth = 40 * np.exp(-np.hypot(*np.indices((side, side)) - 40) / 5)
    return truth, truth + np.random.default_rng(seed).standard_normal(truth.shape)


@pytest.mark.parametrize("side", [120, 500])
def test_sky_goes_into_flagged_bins_of_its_own(side):
    truth, image = source_in_sky(side)
    binning = vb.bin_image(image, 1, 20)
    assert binning.labels.min() == 0
    assert_connected_partition(binning)
    good = ~binning.short
    assert good[binning.labels[truth > 2]].all()
    assert not good[binning.labels[truth < 1e-3]].any()
    assert np.median(abs(binning.sn[good & (binning.n_pixels > 10)] - 20)) < 0.4


@allow_warnings
def test_a_faint_galaxy_is_not_lost_to_a_brighter_star_that_fails():
    y, x = np.indices((200, 200))
    disc = np.hypot(x - 140, y - 130) < 30
    image = 0.7 * disc + 8 * (np.hypot(x - 30, y - 30) < 1.2)
    binning = vb.bin_image(image + np.random.default_rng(0).standard_normal(x.shape), 1, 25)
    assert np.mean(~binning.short[binning.labels[disc]]) > 0.7
    assert binning.short[binning.labels[30, 30]]


@allow_warnings
@pytest.mark.parametrize(("signal", "noise"), [(0, 1e4), (-1e4, 1)])
def test_ruinous_pixels_are_set_apart(signal, noise):
    bad = np.random.default_rng(0).random((80, 80)) < 0.01
    binning = vb.bin_image(np.where(bad, signal, 1), np.where(bad, noise, 1), 12)
    assert np.array_equal(binning.short[binning.labels], bad)


@allow_warnings
def test_the_isophote_is_unbiased_and_the_pixel_cut_is_not():
    excess = {"isophote_sn": [], "min_pixel_sn": []}
    for seed in range(10):
        truth, image = source_in_sky(80, seed)
        for cut, found in excess.items():
            kept = vb.bin_image(image, 1, 20, **{cut: 1.5}).labels >= 0
            found.append((image - truth)[kept].sum() / np.sqrt(kept.sum()))
            if cut == "isophote_sn":
                assert (kept != (truth > 1.5)).sum() < 0.12 * kept.sum()
    assert abs(np.mean(excess["isophote_sn"])) < 1
    assert np.mean(excess["min_pixel_sn"]) > 10


def test_the_floor_reports_what_it_drops():
    with warns("2 pixels cannot belong"):
        binning = vb.bin_image([1, 1, np.nan, 1, 1, 1, 1, 1, 1, 1, 1, 1], 1, min_sn=2)
    assert binning.n_bins == 2
    assert binning.excluded["unable to reach min_sn"] == 2


def test_a_floor_that_is_met_exactly_is_met():
    assert vb.bin_image(np.ones((4, 4)), 1, min_sn=2).n_pixels.tolist() == [4] * 4


@allow_warnings
@pytest.mark.parametrize("n_bins", [1, 2, 7, 100, 900, 2000])
@pytest.mark.parametrize("field", [(SIGNAL, NOISE), (np.ones((40, 50)), 1)])
def test_number_of_bins(field, n_bins):
    binning = vb.bin_image(*field, n_bins=n_bins)
    assert abs(binning.n_bins - n_bins) <= max(1, n_bins / 100)
    assert binning.labels.min() == 0
    assert_connected_partition(binning)


@allow_warnings
def test_a_number_of_bins_that_cannot_be_had():
    for options in (
        {"n_bins": 3, "segments": XY[:, 0].reshape(SIGNAL.shape)},
        {"n_bins": 900, "min_sn": 50},
    ):
        with pytest.raises(ValueError, match="the nearest that this field allows"):
            vb.bin_image(SIGNAL, NOISE, **options)
    with pytest.raises(ValueError, match="only 2000 usable pixels"):
        vb.bin_image(SIGNAL, NOISE, n_bins=2001)


def test_no_bin_crosses_a_segment():
    segments = (np.hypot(*(XY - 22).T) // 9).clip(0, 2).reshape(SIGNAL.shape) - 1
    binning = vb.bin_image(SIGNAL, NOISE, 30, segments=segments)
    assert len(set(zip(binning.labels.flat, segments.flat, strict=True))) == binning.n_bins
    assert binning.labels.min() == 0


@pytest.mark.parametrize("form", ["gaussian", "table", "matrix", "upper", "lower"])
@pytest.mark.parametrize("weighting", ["uniform", "optimal"])
def test_pairwise_covariance(form, weighting):
    rho = np.exp(-DISTANCE2 / 2.0) * (DISTANCE2 < 40)
    covariance = {
        "gaussian": lambda: vb.GaussianCovariance(1),
        "table": lambda: vb.MeasuredCovariance(
            np.exp(-np.sum((np.indices((13, 13)) - 6) ** 2, 0) / 2)
        ),
        "matrix": lambda: sparse.csr_matrix(rho),
        "upper": lambda: sparse.coo_array(np.triu(rho)),
        "lower": lambda: sparse.csc_array(np.tril(rho, -1)),
    }[form]()
    mask = XY.sum(axis=1).reshape(SIGNAL.shape) % 23 + XY[:, 0].reshape(SIGNAL.shape) % 5 == 0
    binning = vb.bin_image(SIGNAL, NOISE, 25, covariance=covariance, mask=mask, weighting=weighting)
    expected = plain_sn(binning.labels, binning.weights * SIGNAL, binning.weights * NOISE, rho)
    np.testing.assert_allclose(binning.sn, expected, rtol=1e-6)
    assert binning.scatter < 0.04


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (sparse.identity(3), "each of the 4 pixels"),
        (2 * sparse.identity(4), "must hold correlations"),
        (sparse.diags([0.1, 1, 0.3], [-1, 0, 1], (4, 4)), "not symmetric"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(ValueError, match=message):
        vb.bin_image(np.ones(4), 1, 1, covariance=matrix)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), np.r_[:2000, :2000:9]])
def test_sn_func_gets_indices_into_the_callers_arrays(order):
    xy, signal = XY[order], SIGNAL.ravel()[order].copy()
    signal[::37] = np.nan

    def flux(index):
        assert (type(index), index.ndim, index.dtype.kind) == (np.ndarray, 1, "i")
        assert len(set(index)) == len(index) > 0
        return signal[index].sum()

    binning = vb.bin_pixels(xy, signal, 1, 3000, sn_func=flux)
    use = binning.labels >= 0
    np.testing.assert_allclose(binning.sn, np.bincount(binning.labels[use], signal[use]))
    assert np.std(binning.sn[binning.n_pixels >= 10]) < 0.025 * 3000


def test_trouble_in_sn_func_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        vb.bin_image(SIGNAL, NOISE, 30, sn_func=lambda index: 1 / (5 - len(index)))
    with pytest.raises(ValueError, match="one finite number, but gave nan"):
        vb.bin_image(SIGNAL, NOISE, 30, sn_func=lambda index: np.nan)
    with pytest.raises(ValueError, match="cannot be combined"):
        vb.bin_image(SIGNAL, NOISE, 30, sn_func=len, covariance="manga")


def test_an_interrupt_stops_a_kernel_midway(request):
    from voronoibin.core.methods.refined import _growth

    # A job started in the background ignores the signal.
    before = signals.signal(signals.SIGINT, signals.default_int_handler)
    request.addfinalizer(lambda: signals.signal(signals.SIGINT, before))

    seen, accrete = [], _growth.accrete

    def interrupted(bins, *arguments):
        seen.append(bins)
        threading.Timer(0.01, _thread.interrupt_main).start()
        return accrete(bins, *arguments)

    # The wide covariance makes accretion take seconds.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_growth, "accrete", interrupted)
        with pytest.raises(KeyboardInterrupt):
            vb.bin_image(np.ones((1500, 1500)), 1, 3, covariance=vb.GaussianCovariance(3))
    assert (seen[0].labels < 0).any()


@allow_warnings
def test_kids_image_with_its_sky():
    image, sigma, segments = (
        fits.getdata(shared(f"kids_{name}.fits")) for name in ("image", "sigma", "segments")
    )
    binning = vb.bin_image(image, sigma, 30)
    assert (
        (plain_sn(binning.labels, image.astype(float), sigma.astype(float)) >= 24) | binning.short
    ).all()
    central = segments == segments[77, 104]
    assert image[central & ~binning.short[binning.labels]].sum() > 0.95 * image[central].sum()


@allow_warnings
def test_manga_with_its_matrix_has_no_bin_under_the_floor():
    table, pairs = (fits.getdata(shared("manga_7815-3702_sn.fits.gz"), hdu) for hdu in (1, 2))
    signal, variance = (table[name].reshape(42, 42).T for name in ("SIGNAL", "VARIANCE"))
    i, j = (42 * pairs[f"INDX{k}_C2"] + pairs[f"INDX{k}_C1"] for k in "IJ")
    upper = sparse.coo_array((pairs["RHOIJ"].astype(float), (i, j)), shape=(1764, 1764)).toarray()
    rho = np.maximum(upper, upper.T)
    survey = fits.getdata(shared("manga_7815-3702_maps.fits.gz"), "BINID")[0]
    noise = np.sqrt(variance.clip(0))
    binning = vb.bin_image(
        signal, noise, min_sn=10, covariance=sparse.csr_array(rho), mask=survey < 0
    )
    # One of the 773 shares no edge with another, and is too faint to be a bin.
    assert np.argwhere((binning.labels < 0) & (survey >= 0)).tolist() == [[28, 8]]
    assert plain_sn(binning.labels, signal, noise, rho).min() >= 10


@allow_warnings
def test_a_source_between_the_floor_and_the_target_is_kept():
    _, image = source_in_sky(160)
    image += 12 * np.exp(-np.hypot(*np.indices(image.shape) - 130) / 2)
    binning = vb.bin_image(image, 1, 50, min_sn=10)
    assert binning.labels[130, 130] >= 0
    assert binning.sn.min() >= 10
    assert vb.bin_image(np.pad([[10]], 15), 1, 20, min_sn=6).labels[15, 15] == 0


@allow_warnings
@pytest.mark.parametrize("n_bins", [3, 10, 40])
def test_sky_does_not_use_up_the_number_of_bins(n_bins):
    binning = vb.bin_image(source_in_sky(200)[1], 1, n_bins=n_bins)
    assert abs(binning.n_bins - n_bins) <= 1
    assert binning.short.sum() == 1


def test_the_search_for_a_number_of_bins_fails_cleanly():
    with pytest.raises(ValueError, match="needs some positive signal"):
        vb.bin_image(np.zeros((5, 5)), 1, n_bins=3)
    with pytest.raises(ValueError, match="the nearest that this field allows is 3"):
        vb.bin_image([5, np.nan, 5, np.nan, 5], 1, n_bins=1, min_sn=1)


@allow_warnings
def test_sky_is_set_apart_under_sn_func_too():
    truth, image = source_in_sky(110)
    binning = vb.bin_image(image, 1, 40, sn_func=lambda i: image.flat[i].sum() / np.sqrt(len(i)))
    assert binning.short[binning.labels[truth < 1e-3]].all()
    assert abs((~binning.short).sum() - (~vb.bin_image(image, 1, 40).short).sum()) <= 2


def test_labels_too_large_for_a_float():
    segments = np.array([[0, 0, 1, 1]] * 2) + 2**60
    with pytest.raises(ValueError, match="the best is about 2"):
        vb.bin_image(np.ones((2, 4)), 1, 2.5, segments=segments)


@allow_warnings
@pytest.mark.parametrize("goal", ["min_sn", "target_sn"])
@pytest.mark.parametrize("level", [0.5, 2, 6])
def test_a_bright_pixel_is_not_sunk_by_its_correlated_neighbours(goal, level):
    signal = np.pad([[26.0]], 1, constant_values=level)
    binning = vb.bin_image(signal, 1, covariance=vb.LogCovariance(1.62), **{goal: 25})
    assert binning.sn[binning.labels[1, 1]] >= 25
