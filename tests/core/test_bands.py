"""Several bands at once, and limits of size, against plain NumPy."""

import numpy as np
import pytest
from helpers import allow_warnings
from scipy import ndimage

import voronoibin as vb

Y, X = np.indices((36, 44))
BLUE, RED = 0.6 + 0.08 * X, 4 - 0.08 * X


def plain_sn(binning, signal, noise, covariance=None):
    values = []
    for number in range(binning.n_bins):
        inside = binning.labels == number
        error = (binning.weights * noise)[inside]
        variance = np.sum(error**2)
        if isinstance(covariance, vb.LogCovariance):
            variance *= (1 + covariance.alpha * np.log10(inside.sum())) ** 2
        elif covariance is not None:
            y, x = np.nonzero(inside)
            apart = (y - y[:, None]) ** 2 + (x - x[:, None]) ** 2
            variance = error @ np.exp(-apart / (2 * covariance.sigma**2)) @ error
        values.append((binning.weights * signal)[inside].sum() / np.sqrt(variance))
    return np.array(values)


def test_a_case_by_hand():
    binning = vb.bin_pixels(range(8), [2] * 4 + [1] * 4, 1, min_sn=2, bands=[([1] * 8, 1, 1.4)])
    assert binning.labels.tolist() == [0, 0, 1, 1, 2, 2, 2, 2]
    np.testing.assert_allclose(binning.band_sn, [[2**0.5], [2**0.5], [2]])
    assert binning.table["limiting_band"].tolist() == [0, 0, -1]
    assert vb.bin_pixels(range(8), [2] * 8, 1, 2).band_sn.shape == (8, 0)


def test_as_many_bins_as_the_same_rule_in_python():
    def rule(index):
        return min(BLUE.ravel()[index].sum(), 1.25 * RED.ravel()[index].sum()) / len(index) ** 0.5

    ours = vb.bin_image(BLUE, 1, min_sn=5, bands=[(RED, 1, 4)])
    assert ours.n_bins >= 0.98 * vb.bin_image(BLUE, 1, min_sn=5, sn_func=rule).n_bins
    limiting = ours.paint(ours.limiting_band)
    assert (limiting[:, :10] == -1).all()
    assert (limiting[:, -8:] == 0).all()


@allow_warnings
@pytest.mark.parametrize("seed", range(120))
def test_floors_and_limits_hold_with_any_other_options(seed):
    rng = np.random.default_rng(seed)

    def maybe(*choices):
        return rng.choice(np.array(choices, object)) if rng.random() < 0.5 else None

    def blob():
        radius = np.hypot(X - rng.uniform(15, 30), Y - rng.uniform(12, 24))
        noise = rng.uniform(0.8, 1.2, X.shape)
        light = rng.uniform(8, 25) * np.exp(-radius / rng.uniform(5, 15))
        return light + rng.uniform(0, 1) * noise * rng.normal(size=X.shape), noise

    (signal, noise), bands = blob(), [(*blob(), rng.uniform(3, 9)) for _ in range(seed % 3)]
    least, most = maybe(2, 5, 12), maybe(12, 20, 70)
    goal = [{"min_sn": 8}, {"target_sn": 8}, {"target_sn": 12, "min_sn": 6}, {"min_sn": 4}][
        seed % 4
    ]
    options = {
        "covariance": maybe(vb.LogCovariance(0.4), vb.GaussianCovariance(0.6)),
        "segments": None if seed % 5 else X > 20,
        "mask": None if seed % 7 else rng.random(X.shape) < 0.15,
        "weighting": maybe("optimal") or "uniform",
        "smooth": False,  # so that the flags refer to the measured S/N
    }
    binning = vb.bin_image(
        signal, noise, bands=bands, min_pixels=least, max_pixels=most, **goal, **options
    )
    floor, good = goal.get("min_sn"), ~binning.short
    assert good.any()
    assert floor or (binning.labels >= 0).sum() == X.size - sum(binning.excluded.values())
    assert binning.n_pixels.max() <= (most or np.inf)
    assert binning.n_pixels[slice(None) if floor else good].min() >= (least or 1)
    for number, (values, sigma, need) in enumerate(bands):
        expected = plain_sn(binning, values, sigma, options["covariance"])
        np.testing.assert_allclose(binning.band_sn[:, number], expected, 1e-3)
        assert (binning.band_sn[:, number] >= (need if floor else 0.8 * need * good))[
            good | bool(floor)
        ].all()
    assert binning.sn[good | bool(floor)].min() >= (floor or 0.8 * goal["target_sn"])
    for number in range(binning.n_bins):
        inside = binning.labels == number
        assert ndimage.label(inside)[1] == 1
        assert options["segments"] is None or len(set(options["segments"][inside])) == 1


@allow_warnings
@pytest.mark.parametrize("seed", range(12))
def test_limits_on_scattered_and_repeated_points_and_with_a_function(seed):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(-20, 20, (900, 2)).round(seed % 2 * 6)
    signal = 9 * np.exp(-np.hypot(*xy.T) / 5) + 0.2 * rng.normal(size=900)
    rule = (lambda index: signal[index].sum() / len(index) ** 0.5) if seed % 3 else None
    goal = {"min_sn" if seed % 4 < 2 else "target_sn": 6}
    binning = vb.bin_pixels(xy, signal, 1, min_pixels=4, max_pixels=15, sn_func=rule, **goal)
    assert binning.n_pixels.max() <= 15
    assert binning.n_pixels[~binning.short].min() >= 4
    assert binning.sn[~binning.short].min() >= goal.get("min_sn", 4.8)


@pytest.mark.parametrize("goal", [{}, {"min_sn": 3}])
def test_a_number_of_bins(goal):
    binning = vb.bin_image(BLUE, 1, n_bins=50, bands=[(RED, 1, 6)], max_pixels=150, **goal)
    assert abs(binning.n_bins - 50) <= 1
    assert binning.n_pixels.max() <= 150
    assert binning.band_sn.min() >= (6 if goal else 4.8)
    with pytest.raises(ValueError, match="bands or limits of size bound their number"):
        vb.bin_image(BLUE, 1, n_bins=400, bands=[(RED, 1, 12)], **goal)


@allow_warnings
def test_bins_stop_where_a_band_ends():
    line = 6.0 * (X < 20) + np.random.default_rng(0).normal(size=X.shape)
    binning = vb.bin_image(RED + 3, 1, min_sn=5, bands=[(line, 1, 10)])
    assert (binning.labels[:, :18] >= 0).all()
    assert (binning.labels[:, 24:] == -1).all()


@allow_warnings
def test_a_point_source_is_widened_to_the_least_size():
    star = 60 * np.exp(-((X - 20) ** 2 + (Y - 18) ** 2) / 2)
    star += np.random.default_rng(0).normal(size=X.shape)
    binning = vb.bin_image(star, 1, 20, min_pixels=50)
    assert not binning.short[binning.labels[18, 20]]
    assert binning.n_pixels.min() >= 50
    assert binning.sn.max() > 30  # it has taken in little more sky than it had to


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": (RED, 1, 4)}, "list of .signal, noise, sn."),
        ({"bands": [(RED[1:], 1, 4)]}, "signal of band 0"),
        ({"bands": [(RED, 1, 0)]}, "sn of band 0"),
        ({"bands": [(RED, 1, 4), (RED, 1, 4000)]}, "in band 1; the best is about"),
        ({"bands": [(RED * np.nan, 1, 4)]}, "without valid data in band 0"),
        ({"bands": [(RED, 1, 4)], "method": "wvt"}, "cannot honour bands"),
        ({"bands": [(RED, 1, 4)], "sn_func": len}, "cannot be combined with bands"),
        ({"min_pixels": 5, "max_pixels": 4}, "min_pixels .5. is above"),
        ({"min_pixels": 10**12}, "lower min_pixels"),
        ({"max_pixels": 2, "min_sn": 10}, "raise max_pixels"),
    ],
)
def test_what_cannot_be_honoured(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        vb.bin_image(BLUE, 1, 10, **options)
