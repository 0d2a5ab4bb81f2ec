# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The cells of a regular grid that hold the nodes of a mesh."""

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


def deposit(const unsigned int[::1] cell, const float[::1] values, float[::1] sums):
    """Add the value of each node to the sum of its cell."""
    cdef int p
    with nogil:
        for p in range(cell.shape[0]):
            sums[cell[p]] += values[p]
