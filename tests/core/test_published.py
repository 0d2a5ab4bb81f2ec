"""The published methods, against plain NumPy and against the paper's own figures."""

import numpy as np
import pytest
from helpers import allow_warnings, galaxy, plain_sn

import voronoibin as vb

pytestmark = allow_warnings
SIGNAL, NOISE = galaxy()
XY = np.indices(SIGNAL.shape)[::-1].reshape(2, -1).T.astype(float)


def by_rule(binning, xy, stretch=1):
    distance = np.linalg.norm((xy[:, None] - binning.generators) * stretch, axis=2)
    if binning.radii is not None:
        return (distance**2 - binning.radii**2).argmin(axis=1)
    return (distance / (1 if binning.scales is None else binning.scales)).argmin(axis=1)


def accrete_slowly(xy, signal, noise, target, roundness, fraction):
    """Steps (i) to (vi) of section 5.1, as literally as possible."""
    mass, labels, count = (signal / noise) ** 2, np.full(len(xy), -2), 0

    def nearest_unbinned(pixels):
        distance = np.linalg.norm(xy - np.average(xy[pixels], 0, mass[pixels]), axis=1)
        return np.where(labels == -2, distance.round(9), np.inf).argmin()

    def sn(pixels):
        return signal[pixels].sum() / np.linalg.norm(noise[pixels])

    pixels = [mass.argmax()]
    while True:
        labels[pixels] = -1
        while (labels == -2).any():
            grown = [*pixels, nearest_unbinned(pixels)]
            radius = np.linalg.norm(xy[grown] - xy[grown].mean(axis=0), axis=1).max()
            if (
                np.linalg.norm(xy[pixels] - xy[grown[-1]], axis=1).min() > 1
                or radius / np.sqrt(len(grown) / np.pi) - 1 > roundness
                or (
                    sn(pixels) > fraction * target
                    and abs(sn(grown) - target) > abs(sn(pixels) - target)
                )
            ):
                break
            pixels, labels[grown[-1]] = grown, -1
        if sn(pixels) > fraction * target:
            labels[pixels], count = count, count + 1
        if not (labels == -2).any():
            break
        pixels = [nearest_unbinned(labels > -2)]
    centres = np.array([np.average(xy[labels == k], 0, mass[labels == k]) for k in range(count)])
    return np.where(
        labels < 0, np.linalg.norm(xy[:, None] - centres, axis=2).argmin(axis=1), labels
    )


@pytest.mark.parametrize(("roundness", "fraction"), [(0.3, 0.8), (0.6, 0.9)])
def test_accretion_follows_the_paper(roundness, fraction):
    signal = SIGNAL.ravel() * np.random.default_rng(0).uniform(0.95, 1.05, SIGNAL.size)
    keep = np.random.default_rng(1).random(SIGNAL.size) > 0.03
    arguments = XY[keep], signal[keep], NOISE.ravel()[keep], 45
    binning = vb.bin_pixels(*arguments, method="accretion", roundness=roundness, fraction=fraction)
    assert np.array_equal(binning.labels, accrete_slowly(*arguments, roundness, fraction))


@pytest.mark.parametrize("method", ["cvt", "wvt", "power", "lloyd"])
@pytest.mark.parametrize("spaxel", [(1, 1), (2, 0.5)])
def test_generators_reproduce_the_labels_and_place_new_points(method, spaxel):
    binning = vb.bin_image(SIGNAL, NOISE, 40, method=method, spaxel_size=spaxel)
    assert np.array_equal(by_rule(binning, XY, spaxel), binning.labels.ravel())
    np.testing.assert_allclose(binning.sn, plain_sn(binning.labels, SIGNAL, NOISE))
    points = np.random.default_rng(0).uniform(-20, 70, (500, 2))
    assert np.array_equal(binning.assign(points), by_rule(binning, points, spaxel))
    assert binning.assign([[np.nan, 1]]).tolist() == [-1]


@pytest.mark.parametrize("method", ["cvt", "wvt", "power", "lloyd", "accretion", "quadtree"])
def test_every_method_takes_awkward_input(method):
    assert vb.bin_image([[9.0]], 1, 5, method=method).n_bins == 1
    assert vb.bin_image(np.full((3, 5), 9), 1, 5, method=method).n_bins == 15
    signal = np.where(XY[:, 0] == 20, np.nan, SIGNAL.ravel() - 12)
    binning = vb.bin_pixels(XY, signal, NOISE.ravel(), 40, method=method, weighting="optimal")
    assert np.array_equal(binning.labels < 0, np.isnan(signal))
    assert binning.n_pixels.min() > 0
    assert np.array_equal(
        vb.bin_pixels(
            XY,
            signal * 2.0**-200,
            NOISE.ravel() * 2.0**-200,
            40,
            method=method,
            weighting="optimal",
        ).labels,
        binning.labels,
    )
    with pytest.raises(ValueError, match="the best is about 10"):
        vb.bin_image(np.ones((10, 10)), 1, 50, method=method)


@pytest.mark.parametrize("method", ["cvt", "wvt", "power", "accretion"])
def test_the_accreting_methods_share_the_sn_model(method):
    law = vb.LogCovariance(1.62)
    built_in = vb.bin_image(SIGNAL, NOISE, 20, method=method, covariance=law)

    def sn(index):
        return SIGNAL.flat[index].sum() / np.linalg.norm(NOISE.flat[index]) / law.factor(len(index))

    assert np.array_equal(
        vb.bin_image(SIGNAL, NOISE, 20, method=method, sn_func=sn).labels, built_in.labels
    )
    assert abs(vb.bin_image(SIGNAL, NOISE, n_bins=60, method=method).n_bins - 60) <= 1


@pytest.mark.parametrize("shape", [(4000,), (150, 150), (30, 30, 30)])
def test_lloyd_ends_on_the_centroids_of_the_right_power_of_the_density(shape):
    density = 1 + 5 * np.indices(shape)[0] / shape[0]
    binning = vb.bin_image(
        density, np.sqrt(density), n_bins=24, method="lloyd", seed=3, max_iter=5000
    )
    weights = density.ravel() ** (1 + 2 / len(shape))
    for label, generator in enumerate(binning.generators):
        members = binning.labels.ravel() == label
        np.testing.assert_allclose(
            np.average(binning.positions[members], 0, weights[members]), generator, atol=1e-5
        )
    assert binning.sn.std() < 0.08 * binning.sn.mean()


def test_lloyd_starts():
    given = vb.bin_image(
        SIGNAL, NOISE, method="lloyd", generators=[[10, 10], [30.3, 30], [99, 99]], max_iter=0
    )
    assert given.generators.tolist() == [[10, 10], [30.3, 30]]
    first, again, other = (
        vb.bin_image(SIGNAL, NOISE, 40, method="lloyd", seed=seed) for seed in (1, 1, 2)
    )
    assert np.array_equal(first.labels, again.labels)
    assert not np.array_equal(first.labels, other.labels)


def test_slit_by_hand():
    # The 9 is a bin, the 4 and the 3.5 each take a 3, and the 1s join the bins beside them.
    flux = np.array([1.0, 3, 4, 9, 3.5, 3, 1])
    assert vb.bin_image(flux, np.sqrt(flux), np.sqrt(6), method="slit").labels.tolist() == [
        0,
        0,
        0,
        1,
        2,
        2,
        2,
    ]


def test_quadtree_by_hand():
    signal = np.ones((4, 6))
    signal[0, 0] = 5
    labels = vb.bin_image(signal, 1, 2.1, method="quadtree").labels
    expected = np.array(
        [[0, 1, 4, 4, 7, 7], [2, 3, 4, 4, 7, 7], [5, 5, 6, 6, 7, 7], [5, 5, 6, 6, 7, 7]]
    )
    assert len(set(zip(labels.flat, expected.flat, strict=True))) == labels.max() + 1 == 8


def test_a_bin_across_a_gap_is_flagged():
    signal = np.ones((3, 5))
    signal[:, 3] = np.nan
    assert vb.bin_image(signal, 1, 3, method="cvt").flags.tolist() == [vb.BinFlag.SPLIT]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"method": "cvt", "min_sn": 20},
            "cannot honour min_sn; leave it out, or use the method refined",
        ),
        ({"method": "wvt", "segments": SIGNAL > 100}, "cannot honour segments"),
        ({"method": "quadtree", "max_iter": 3}, "cannot honour max_iter"),
        ({"roundness": 0.3}, "'refined' cannot honour roundness"),
        ({"method": "lloyd", "covariance": "manga"}, "cannot honour covariance"),
        ({"method": "lloyd", "generators": [1, 2]}, "points in 2 dimensions"),
        ({"method": "cvt", "fraction": 80}, "between 0 and 1"),
        ({"method": "slit"}, "needs pixels along a line"),
    ],
)
def test_options_that_cannot_be_honoured(options, message):
    with pytest.raises(ValueError, match=message):
        vb.bin_image(SIGNAL, NOISE, 30, **options)


def test_interpolation_recovers_a_plane():
    binning = vb.bin_image(SIGNAL, NOISE, 40)
    values = binning.centroids @ [2, -3]
    values[5] = np.nan
    image = binning.interpolate(values)
    inside = np.isfinite(image)
    assert 0.6 < inside.mean() < 1
    np.testing.assert_allclose(image[inside], (XY @ [2, -3])[inside.ravel()], atol=1e-9)
    np.testing.assert_array_equal(
        vb.bin_image(np.ones(4), 1, 1.4).interpolate([0, 4]), [np.nan, 1, 3, np.nan]
    )
    with pytest.raises(ValueError, match="not defined by generators"):
        binning.assign(XY)
