"""Sums over the pairs of a wide covariance, against a dense matrix."""

import numpy as np
import pytest

import voronoibin as vb
from voronoibin.core.methods.refined._growth import grow_bins
from voronoibin.core.model import _covariance
from voronoibin.core.model._covariance import pair_kernel, pair_matrix


def dense(covariance, xy):
    offsets = (xy[:, None] - xy).reshape(-1, xy.shape[1])
    return covariance.at(offsets).reshape(len(xy), -1)


def grid(shape):
    return np.indices(shape).reshape(len(shape), -1).T[:, ::-1].astype(float)


@pytest.mark.parametrize("shape", [(300,), (7, 150), (30, 30), (6, 9, 14)])
@pytest.mark.parametrize("sigma", [0.1, 1.5, 14])
@pytest.mark.parametrize("layout", ["whole", "masked", "shuffled", "scattered"])
def test_sums_within_bins(shape, sigma, layout):
    rng, xy, covariance = np.random.default_rng(0), grid(shape), vb.GaussianCovariance(sigma)
    if layout == "masked":
        xy = xy[rng.random(len(xy)) < 0.95]
    elif layout == "shuffled":
        xy = rng.permutation(xy)
    elif layout == "scattered":
        xy += rng.uniform(-0.4, 0.4, xy.shape)
    noise = rng.uniform(1, 3, len(xy))
    labels = np.linalg.norm(xy[:, None] - rng.choice(xy, 4), axis=2).argmin(axis=1)
    labels[rng.choice(len(xy), 6)] = [-1, -1, 0, 1, 2, 3]  # bins need not be in one piece
    links = dense(covariance, xy) - np.eye(len(xy))
    expected = [(own := noise * (labels == b)) @ links @ own for b in range(4)]
    kernel = pair_kernel(covariance, xy, np.arange(len(xy)), noise)
    np.testing.assert_allclose(kernel.within_bins(labels.astype(np.intc), 4), expected)


@pytest.mark.parametrize("target", [4, 9, 12])
def test_running_sums_stay_exact(target, monkeypatch):
    checked = []

    def grow_and_check(model, mesh, *args, **options):
        bins = grow_bins(model, mesh, *args, **options)
        exact = model.sn(mesh.spread(bins.labels))
        np.testing.assert_allclose(bins.sums["ratio"] * target, exact, rtol=1e-9)
        checked.append(bins.n_bins)
        return bins

    monkeypatch.setattr("voronoibin.core.methods.refined._trials.grow_bins", grow_and_check)
    rng, (y, x) = np.random.default_rng(1), np.indices((60, 70))
    signal = 12 * np.exp(-np.hypot(x - 30, y - 25) / 30)
    signal[rng.random(signal.shape) < 0.02] = np.nan
    noise = rng.uniform(0.8, 1.2, signal.shape)
    vb.bin_image(signal, noise, target, covariance=vb.GaussianCovariance(3))
    assert max(checked) > 3


def test_a_matrix_made_in_pieces(monkeypatch):
    monkeypatch.setattr(_covariance, "_PAIRS_AT_ONCE", 50)
    xy, covariance = np.random.default_rng(0).uniform(0, 20, (150, 2)), vb.GaussianCovariance(1.3)
    xy[7] = xy[8]
    found = pair_matrix(covariance, xy, np.arange(len(xy)))
    np.testing.assert_allclose(found.toarray(), dense(covariance, xy))
