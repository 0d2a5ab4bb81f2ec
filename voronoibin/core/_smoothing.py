"""Smoothed maps: where to seed bins, where there is only sky, and where an isophote lies."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ._kernels import cells
from ._mesh import Mesh


def _cells(mesh: Mesh, side: float) -> tuple[Array, tuple[int, ...]]:
    """Each node's place in an array of cells at least this wide, and that array's shape."""
    extent = cells.extent(mesh.nodes)[: mesh.dimensions]
    if np.prod(extent / side + 1) > min(16 * len(mesh), 2**32):
        # Close up the empty space between distant groups, which would need a vast array.
        nodes = mesh.nodes.copy()
        for axis in range(mesh.dimensions):
            places, index = np.unique(nodes[:, axis], return_inverse=True)
            nodes[:, axis] = np.cumsum(np.minimum(np.diff(places, prepend=places[0]), 32))[index]
        mesh = replace(mesh, nodes=nodes)
        extent = cells.extent(nodes)[: mesh.dimensions]
        while np.prod(extent / side + 1) > min(16 * len(mesh), 2**32):
            side *= 2
    shape = (extent / side).astype(np.intc) + 1
    return cells.cells(mesh.nodes, 1 / side, shape), tuple(shape[::-1].tolist())


def brightness(mesh: Mesh, signal: Array, variance: Array, significant: float) -> Array:
    """S/N per node, averaged over the smallest window in which the signal is significant.

    It is 0 for blank sky, where no window will do. What is found at one scale is taken out
    before the next, so that a bright source does not lend its signal to the sky around it.
    """
    result = cells.own_sn(signal, variance)
    faint = (result < significant) & (result > -6)
    result[result < significant] = 0
    if faint.any():
        cell, shape = _cells(mesh, 2.0)
    # Pixels of very different depth are averaged apart, or a few noisy ones would hide the rest.
    while faint.any():
        some = slice(None, None, np.count_nonzero(faint) // 5000 | 1)
        sample = variance[some][faint[some] & (signal[some] != 0)]
        alike = faint & (variance <= 100 * np.median(sample)) if len(sample) else faint
        sums = np.zeros((*(1,) * (3 - len(shape)), *shape, 3))
        cells.deposit(cell, alike.view(np.uint8), signal, variance, sums.reshape(-1, 3))
        cells.collect(cell, alike.view(np.uint8), _coarsen(sums, significant).ravel(), result)
        faint = faint & ~alike
    return result


def _coarsen(sums: Array, significant: float) -> Array:
    """The brightness of each cell, from its sums of signal, variance and count."""
    found, rest = cells.detect(sums, significant)
    if max(found.shape) <= 2 or not rest.any():
        return found
    wider = _coarsen(rest, significant)
    for axis, length in enumerate(found.shape):
        wider = wider.take(np.arange(length) // 2, axis)
    return np.where(found > 0, found, wider)


def inside_isophote(mesh: Mesh, signal: Array, noise: Array, sn: float) -> Array:
    """Which pixels lie within the isophote along which the S/N per pixel is about ``sn``.

    A pixel is judged by the pixels around it and never by its own value, so those that are
    kept are not the ones that noise happened to raise.
    """
    from scipy.ndimage import gaussian_filter

    cell, shape = _cells(mesh, 1.0)
    cell = mesh.spread(cell)
    width = float(np.clip(2.5 / sn, 1.5, 12))  # in two dimensions, an S/N of about 9 at the edge
    spike = np.zeros(2 * int(4 * width + 1) + 1)
    spike[len(spike) // 2] = 1
    own = gaussian_filter(spike, width, mode="constant").max() ** len(shape)

    def around(values: Array) -> Array:
        image = np.bincount(cell, values, int(np.prod(shape))).reshape(shape)
        return np.asarray(
            gaussian_filter(image, width, mode="constant").ravel()[cell] - own * values
        )

    weight = around(np.ones_like(signal))
    smooth = np.divide(around(signal), weight, out=signal.copy(), where=weight > 1e-6 * own)
    nearest = np.argsort(np.abs(smooth / noise - sn), kind="stable")[: max(5, len(signal) // 50)]
    return np.asarray(smooth >= sn * np.median(noise[nearest]))
