"""The published methods and the replacements on irregular points, and beside blank regions.

With Poisson noise (S/N)^2 is additive, so the right number of bins is its total over the target's.
"""

import numpy as np
import pytest
from helpers import allow_warnings

import voronoibin as vb
from voronoibin.compat import PowerBin, voronoi_2d_binning

pytestmark = allow_warnings
METHODS = ["accretion", "cvt", "wvt", "power"]


def patterns(n=3600):
    rng = np.random.default_rng(0)
    y, x = np.indices((60, 60)).reshape(2, -1)
    hexagonal = np.column_stack([x + y % 2 / 2, y * np.sqrt(0.75)])
    dithers = np.array([[0, 0], [0.12, 0.02], [0.03, 0.13]])
    return {
        "uniform": rng.uniform(size=(n, 2)),
        "clustered": rng.normal(size=(n, 2)) * rng.exponential(size=(n, 1)),
        "jittered": np.column_stack([x, y]) + rng.normal(0, 0.3, (n, 2)),
        "hexagonal": hexagonal,
        "dithered": (hexagonal[: n // 3, None] + dithers).reshape(-1, 2),
        "line": rng.normal(size=(n, 1)),
        "tilted line": rng.uniform(size=(n, 1)) * [3, 4],
        "volume": rng.uniform(size=(n, 3)),
    }


PATTERNS = patterns()


@pytest.mark.parametrize("size", [5, 30, 200])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_irregular_points_make_the_right_number_of_bins(pattern, size):
    xy = PATTERNS[pattern]
    for method in METHODS:
        binning = vb.bin_pixels(xy, np.ones(len(xy)), 1, np.sqrt(size), method=method)
        sn = np.sqrt(np.bincount(binning.labels) / size)
        assert len(sn) == pytest.approx(len(xy) / size, rel=0.17 if size > 100 else 0.1)
        assert np.median(sn) == pytest.approx(1, abs=0.11)
        assert sn.std() < 0.2
        if method != "accretion":
            assert np.array_equal(binning.assign(xy), binning.labels)


@pytest.mark.parametrize("pixelsize", [None, 0.04])
def test_the_replacements_on_random_points(pixelsize):
    xy, one = PATTERNS["uniform"][:1500], np.ones(1500)
    for n_pixels in (
        PowerBin(xy, one, 30, pixelsize=pixelsize, verbose=0).npix,
        voronoi_2d_binning(*xy.T, one, one, np.sqrt(30), pixelsize=pixelsize, plot=False)[6],
    ):
        assert len(n_pixels) == pytest.approx(50, rel=0.1)
        assert np.median(n_pixels) == pytest.approx(30, rel=0.1)


Y, X = (np.indices((50, 50)).reshape(2, -1) - 25) * 0.2
XY, RADIUS = np.column_stack([X, Y]), np.hypot(X, Y / 0.7)
CAPACITIES = {
    name: lit * 400 * np.exp(-RADIUS)
    for name, lit in {
        "border": RADIUS < 2.5,
        "wide border": RADIUS < 1.2,
        "half": X > 0,
        "moat": (RADIUS < 1) | (RADIUS > 2),
        "islands": np.hypot(abs(X) - 2, Y) < 1.2,
    }.items()
}


def assert_even(labels, capacity, target):
    total = np.bincount(labels, capacity) / target
    assert total.min() > 0.3
    assert total.std() < 0.3
    assert len(total) == pytest.approx(capacity.sum() / target, rel=0.2)


@pytest.mark.parametrize("regul", [True, False])
@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("field", CAPACITIES)
def test_powerbin_beside_zero_capacity(field, as_function, regul):
    capacity = CAPACITIES[field]
    spec = (lambda index: capacity[index].sum()) if as_function else capacity
    result = PowerBin(XY, spec, 800, verbose=0, regul=regul)
    assert_even(result.bin_num, capacity, 800)
    power = np.sum((XY[:, None] - result.xybin) ** 2, axis=2) - result.rbin**2
    assert np.array_equal(power.argmin(axis=1), result.bin_num)


@pytest.mark.parametrize("options", [{}, {"wvt": False}, {"cvt": False}])
@pytest.mark.parametrize("field", CAPACITIES)
def test_vorbin_beside_zero_signal(field, options):
    signal = CAPACITIES[field]
    labels, x, y, *_, scale = voronoi_2d_binning(
        X, Y, signal, np.sqrt(signal + 1e-6), np.sqrt(800), plot=False, **options
    )
    assert_even(labels, signal, 800)
    assert np.array_equal((np.hypot(X[:, None] - x, Y[:, None] - y) / scale).argmin(axis=1), labels)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("field", CAPACITIES)
def test_no_bin_is_blank_where_blank_pixels_have_noise(field, method):
    signal = np.sqrt(CAPACITIES[field])
    binning = vb.bin_image(signal.reshape(50, 50), 1, 20, method=method)
    assert np.bincount(binning.labels.ravel(), signal).min() > 0
    assert binning.n_bins > 0.5 * np.sum(signal**2) / 400


def test_zero_signal_is_not_blank_to_a_function_that_ignores_it():
    signal = CAPACITIES["border"]
    labels = vb.bin_pixels(XY, signal, 1, 50, method="wvt", sn_func=len).labels
    assert np.mean(np.bincount(labels, signal) == 0) > 0.5
