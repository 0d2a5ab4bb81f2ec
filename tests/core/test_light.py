"""The pieces that find a field's light, each against SciPy or a known truth."""

import numpy as np
import pytest
from scipy import ndimage, spatial

from voronoibin.core._kernels.cells import interpolate
from voronoibin.core._kernels.hull import intruders
from voronoibin.core.edge._contours import Contours
from voronoibin.core.edge._grid import blur, coarsen, enlarge
from voronoibin.core.edge._scatter import FLAT, measure_scatter
from voronoibin.core.mesh._mesh import image_lattice, lattice_mesh


def grid_mesh(shape):
    return lattice_mesh(image_lattice(shape, (1.0,) * len(shape)), trust=True)


@pytest.mark.parametrize("shape", [(60,), (17, 23), (5, 6, 7)])
def test_contours_are_the_connected_parts_above_each_level(shape):
    image = np.random.default_rng(0).random(shape).astype("f4") ** 2
    contours = Contours.of(grid_mesh(shape), image.ravel())
    level = contours.level[contours.annulus].reshape(shape)
    annulus_sums = contours.sum_in_annuli(image.ravel())[:, None]
    total, brightest = contours.sum_inside(annulus_sums)[:, 0], contours.max_inside(contours.level)
    for number in range(len(contours)):
        inside = contours.fill(np.array([number])).reshape(shape) == 0
        parts = ndimage.label(level >= contours.level[number])[0]
        assert np.array_equal(inside, parts == parts[inside][0])
        assert total[number] == pytest.approx(image[inside].sum(dtype=float))
        assert brightest[number] == level[inside].max()
        ((_, profile),) = contours.profiles(np.array([number]), annulus_sums)
        expected = [image[inside & (level <= k)].sum(dtype=float) for k in np.unique(level[inside])]
        np.testing.assert_allclose(profile[0, 0], expected)


@pytest.mark.parametrize("shape", [(1,), (9000,), (3, 8), (130, 70), (4, 1, 7)])
def test_the_pyramid(shape):
    images = expected = np.random.default_rng(0).random((2, *shape)).astype("f4")
    for axis in range(1, images.ndim):
        expected = ndimage.convolve1d(
            expected, np.array([1, 4, 6, 4, 1]) / 16, axis, mode="constant"
        )
    np.testing.assert_allclose(blur(images.copy()), expected, rtol=1e-6)
    assert coarsen(images)[1].sum() == pytest.approx(images[1].sum())
    np.testing.assert_allclose(enlarge(np.ones(coarsen(images).shape[1:]), shape), np.ones(shape))


def test_interpolation():
    rng = np.random.default_rng(0)
    image, places = rng.random((6, 9)).astype("f4"), rng.uniform(-1, 10, (200, 4)).astype("f4")
    expected = ndimage.map_coordinates(image, places.T[1::-1] - 0.5, order=1, mode="nearest")
    np.testing.assert_allclose(interpolate(image, places), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_intruders_are_the_other_pixels_in_the_hull(seed):
    blobs = ndimage.label(
        ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(30, 40)), 2) > 0
    )[0]
    inside = (blobs == np.bincount(blobs[blobs > 0]).argmax()).ravel()
    mesh, members = grid_mesh(blobs.shape), np.flatnonzero(inside).astype(np.intc)
    faces = spatial.ConvexHull(mesh.nodes[members, :2]).equations
    in_hull = (mesh.nodes[:, :2] @ faces[:, :2].T + faces[:, 2] < 1e-9).all(axis=1)
    start = np.array([0, len(members)], np.intc)
    found = intruders(
        mesh.nodes, mesh.first, mesh.neighbour, inside.astype(np.intc), members, start
    )
    assert found.tolist() == [(in_hull & ~inside).sum()]


@pytest.mark.parametrize("sigma", [0.05, 1, 3])
def test_the_scatter_is_measured_beside_a_source(sigma):
    source = 100 * np.exp(-np.hypot(*np.indices((200, 200)) - 100) / 6)
    image = source + np.random.default_rng(0).normal(0, sigma, source.shape)
    law = measure_scatter(np.array([image, image * 0 + 1, image * 0 + 1], "f4"), FLAT)
    np.testing.assert_allclose(law(np.array([1, 16])), sigma, rtol=0.12)


def test_the_scatter_shows_a_correlation_that_was_not_stated():
    image = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(400, 400)), 2, mode="wrap"
    )
    image /= image.std()
    law = measure_scatter(np.array([image, image * 0 + 1, image * 0 + 1], "f4"), FLAT)
    expected = image.reshape(50, 8, 50, 8).sum(axis=(1, 3)).std() / 8
    assert law(1) == pytest.approx(1, abs=0.1)
    assert law(64) == pytest.approx(expected, rel=0.12)
