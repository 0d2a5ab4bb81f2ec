"""What must hold for any field, any mask and any model of the noise."""

import numpy as np
import pytest
from helpers import allow_warnings, assert_connected_partition, plain_sn
from scipy import ndimage

import voronoibin as vb

pytestmark = [allow_warnings, pytest.mark.parametrize("seed", [*range(36), 50, 170, 194, 403])]


def random_field(seed, noisy=True):
    """Blobs on a patchy noise, under a mask of specks, holes or neither, with a target in reach."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(4, 45, 2)

    def smooth(width):
        values = ndimage.gaussian_filter(rng.standard_normal(shape), width)
        return (values - values.mean()) / values.std()

    signal = np.exp(rng.uniform(0, 2) * smooth(rng.uniform(1, 8)))
    noise = np.sqrt(signal)
    if noisy:
        noise = np.sqrt(signal + rng.choice([0, 1, 10])) * np.exp(0.3 * smooth(3))
        signal = signal + rng.choice([0, 1]) * noise * rng.standard_normal(shape)
    mask = [signal > np.inf, rng.random(shape) < rng.uniform(0, 0.45), smooth(2) > 0.6][seed % 3]
    islands = ndimage.label(~mask)[0] - 1
    best = max(plain_sn(islands, signal, noise).max(), (signal / noise)[~mask].max())
    return signal, noise, mask, best * rng.uniform(0.08, 0.7)


def test_bins_are_a_connected_partition_with_the_reported_sn(seed):
    signal, noise, mask, target = random_field(seed)
    binning = vb.bin_image(signal, noise, target, mask=mask, smooth=False)
    assert np.array_equal(binning.labels < 0, mask)
    assert_connected_partition(binning)
    sn = plain_sn(binning.labels, signal, noise)
    np.testing.assert_allclose(binning.sn, sn, atol=1e-9)
    assert binning.short[sn < 0.8 * target].all()
    # Any other flagged bin is sky that chance has lifted, which needs a target within the noise.
    assert (sn[binning.short] < max(0.8 * target, 3)).all()
    assert np.array_equal(binning.n_pixels, np.bincount(binning.labels[~mask]))


def test_the_floor_holds(seed):
    signal, noise, mask, target = random_field(seed)
    options = [
        {},
        {"target_sn": 1.3 * target},
        {"weighting": "optimal"},
        {"covariance": vb.GaussianCovariance(0.4)},
    ][seed % 4]
    binning = vb.bin_image(signal, noise, min_sn=target, mask=mask, **options)
    assert_connected_partition(binning)
    assert binning.sn.min() >= target
    assert plain_sn(
        binning.labels, binning.weights * signal, binning.weights * noise
    ).min() > target * (1 - 1e-12)
    assert sum(binning.excluded.values()) == (binning.labels < 0).sum()


def test_the_floor_leaves_out_only_islands_that_cannot_reach_it(seed):
    signal, noise, mask, target = random_field(seed, noisy=False)
    islands = ndimage.label(~mask)[0] - 1
    able = np.append(plain_sn(islands, signal, noise) >= target, False)[islands]
    assert np.array_equal(vb.bin_image(signal, noise, min_sn=target, mask=mask).labels >= 0, able)


def test_scale_shift_and_order_change_nothing(seed):
    signal, noise, mask, target = random_field(seed)
    rng = np.random.default_rng(seed)
    xy = np.indices(mask.shape)[::-1].reshape(2, -1).T.astype(float)
    if seed % 4 == 0:
        xy += rng.uniform(-0.2, 0.2, xy.shape)
    signal, noise = np.where(mask, np.nan, signal).ravel(), noise.ravel()
    expected = vb.bin_pixels(xy, signal, noise, target).labels
    scale = 2.0 ** rng.integers(-300, 300)
    assert np.array_equal(vb.bin_pixels(xy, signal * scale, noise * scale, target).labels, expected)
    assert np.array_equal(
        vb.bin_pixels(0.8 * xy + rng.normal(0, 500, 2), signal, noise, target).labels, expected
    )
    order = rng.permutation(len(xy))
    assert np.array_equal(
        vb.bin_pixels(xy[order], signal[order], noise[order], target).labels, expected[order]
    )
    if seed % 4:
        image = vb.bin_image(signal.reshape(mask.shape), noise.reshape(mask.shape), target)
        assert np.array_equal(image.labels.ravel(), expected)
