"""Sums over channels and over bins, from floats in either byte order."""

import numpy as np
import pytest

from voronoibin.adapters._window_sums import add_channels
from voronoibin.coadder._bin_sums import sum_runs

TYPES = ["<f4", ">f4", "=f8"]
pytestmark = [
    pytest.mark.parametrize("flux_type", TYPES),
    pytest.mark.parametrize("variance_type", TYPES),
    pytest.mark.parametrize("damaged", [False, True]),
]


def voxels(flux_type, variance_type, damaged):
    """Flux and variance as the kernels take them; then as doubles, zero where not valid."""
    rng = np.random.default_rng(0)
    flux, variance = rng.normal(1, 3, (9, 40)), rng.uniform(1, 2, (9, 40))
    if damaged:
        flux.flat[rng.choice(360, 12)] = [np.nan, np.inf, -np.inf] * 4
        variance.flat[rng.choice(360, 16)] = [np.nan, np.inf, 0, -1] * 4
        flux[4] = np.nan
    stored = flux.astype(flux_type), variance.astype(variance_type)
    valid = np.isfinite(flux) & np.isfinite(variance) & (variance > 0)
    # An unsigned integer stands for a float32 of the other byte order.
    raw = [a.view(a.dtype.name if a.dtype.isnative else np.uintc) for a in stored]
    return raw, *(np.where(valid, a.astype(float), 0) for a in stored), valid


def test_sums_over_channels(flux_type, variance_type, damaged):
    raw, flux, variance, valid = voxels(flux_type, variance_type, damaged)
    width = np.array([0, 0.3, 1, 1, 1, 2, 0, 1, 0.5])
    sums, live = np.ones((40, 3)), np.zeros(9, np.uint8)
    add_channels(*raw, width, sums, live)
    np.testing.assert_allclose(sums.T, 1 + width @ np.array([flux, variance, valid]), atol=1e-12)
    assert np.array_equal(live, valid.any(axis=1) & (width > 0))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("marking", [False, True])
def test_sums_over_bins(flux_type, variance_type, damaged, weighted, marking):
    raw, flux, variance, valid = voxels(flux_type, variance_type, damaged)
    runs = np.array([[0, 7, 1], [7, 8, 0], [11, 30, 2], [33, 40, 1]], np.intp)
    member = np.zeros((4, 40))
    for start, stop, label in runs:
        member[label, start:stop] = 1
    signal = np.linspace(-1, 5, 40)
    weight = np.linspace(0, 2, 40) if weighted else np.ones(40)
    sums, holes = np.ones((2, 9, 4)), np.ones((36, 5))
    missing = np.zeros((9, 5), np.uint8) if marking else None
    n_holes = sum_runs(*raw, runs, weight, signal, sums, holes, missing, weighted)
    terms = weight * flux, weight**2 * variance, weight * signal * ~valid, weight * ~valid, ~valid
    expected = np.array([member @ term.T for term in terms])
    np.testing.assert_allclose(sums.swapaxes(1, 2), expected[:2], atol=1e-12)
    bins, channels = np.nonzero(expected[4])
    assert n_holes == len(bins)
    assert (n_holes > 0) == damaged
    holes = np.reshape(sorted(holes[:n_holes].tolist()), (-1, 5))
    np.testing.assert_allclose(holes.T, [bins, channels, *expected[2:, bins, channels]])
    if marking:
        assert np.array_equal(np.unpackbits(missing, axis=1), ~valid & member.any(axis=0))
