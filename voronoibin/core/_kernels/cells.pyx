# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Sums of signal and variance in square cells, on ever coarser scales."""

from libc.math cimport sqrt

import numpy as np


def extent(const float[:, ::1] nodes):
    """The greatest coordinate along each axis."""
    cdef float x = 0, y = 0, z = 0
    cdef int p
    with nogil:
        for p in range(nodes.shape[0]):
            x, y, z = max(x, nodes[p, 0]), max(y, nodes[p, 1]), max(z, nodes[p, 2])
    return np.array([x, y, z])


def cells(const float[:, ::1] nodes, double per_unit, const int[::1] shape):
    """The flat index of the cell that holds each node; the first axis varies fastest."""
    result = np.empty(nodes.shape[0], np.uintc)
    cdef unsigned int[::1] cell = result
    cdef Py_ssize_t index
    cdef int p, a
    with nogil:
        for p in range(nodes.shape[0]):
            index = 0
            for a in range(shape.shape[0] - 1, -1, -1):
                index = index * shape[a] + min(<int>(nodes[p, a] * per_unit), shape[a] - 1)
            cell[p] = index
    return result


def own_sn(const double[::1] signal, const double[::1] variance):
    """The S/N of each node, as float32."""
    result = np.empty(signal.shape[0], np.float32)
    cdef float[::1] sn = result
    cdef int p
    with nogil:
        for p in range(signal.shape[0]):
            sn[p] = min(signal[p] / sqrt(variance[p]), 1e30) if variance[p] > 0 else 0
    return result


def deposit(
    const unsigned int[::1] cell, const unsigned char[::1] use, const double[::1] signal,
    const double[::1] variance, double[:, ::1] sums,
):
    """Add the signal, the variance and 1 of each node in use to the sums of its cell."""
    cdef int p
    with nogil:
        for p in range(cell.shape[0]):
            if use[p]:
                sums[cell[p], 0] += signal[p]
                sums[cell[p], 1] += variance[p]
                sums[cell[p], 2] += 1


def collect(
    const unsigned int[::1] cell, const unsigned char[::1] use, const float[::1] values,
    float[::1] out,
):
    """Give each node in use the value of its cell."""
    cdef int p
    with nogil:
        for p in range(cell.shape[0]):
            if use[p]:
                out[p] = values[cell[p]]


def detect(const double[:, :, :, ::1] sums, double significant):
    """The S/N per node in the window around each cell; 0 where the window's is not significant.

    The sums of those other cells are returned too, in cells twice as wide.
    """
    cdef Py_ssize_t nz = sums.shape[0], ny = sums.shape[1], nx = sums.shape[2], x, y, z, i, j, k
    result = np.zeros((nz, ny, nx), np.float32)
    coarse = np.zeros(((nz + 1) // 2, (ny + 1) // 2, (nx + 1) // 2, 3))
    cdef float[:, :, ::1] found = result
    cdef double[:, :, :, ::1] rest = coarse
    cdef double signal, variance, count
    with nogil:
        for z in range(nz):
            for y in range(ny):
                for x in range(nx):
                    if sums[z, y, x, 2] == 0:
                        continue
                    signal = variance = count = 0
                    for k in range(max(z - 1, 0), min(z + 2, nz)):
                        for j in range(max(y - 1, 0), min(y + 2, ny)):
                            for i in range(max(x - 1, 0), min(x + 2, nx)):
                                signal += sums[k, j, i, 0]
                                variance += sums[k, j, i, 1]
                                count += sums[k, j, i, 2]
                    if signal > 0 and signal * signal >= significant * significant * variance:
                        found[z, y, x] = signal / sqrt(variance * count)
                    else:
                        for i in range(3):
                            rest[z // 2, y // 2, x // 2, i] += sums[z, y, x, i]
    return result, coarse
