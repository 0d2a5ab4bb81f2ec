"""The cells of a regular grid that hold the nodes of a mesh."""

import numpy as np

# Blurring goes a piece at a time, to stay in the cache. A piece is the longer of these two, which
# change only the speed: judge by benchmarks/scaling.py.
cdef enum:
    PIECE_ROWS = 8  # its length in rows
    PIECE_VALUES = 4096  # its length in values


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


def interpolate(const float[:, ::1] image, const float[:, ::1] nodes):
    """The image at each node, linearly between the centres of cells of unit side."""
    result = np.empty(nodes.shape[0], np.float32)
    cdef float[::1] out = result
    cdef int p, i, j, right, above, last_x = image.shape[1] - 1, last_y = image.shape[0] - 1
    cdef float x, y
    with nogil:
        for p in range(nodes.shape[0]):
            x = min(max(nodes[p, 0] - 0.5, 0), last_x)
            y = min(max(nodes[p, 1] - 0.5, 0), last_y)
            i, j = min(<int>x, last_x), min(<int>y, last_y)
            right, above, x, y = min(i + 1, last_x), min(j + 1, last_y), x - i, y - j
            out[p] = (1 - y) * ((1 - x) * image[j, i] + x * image[j, right]) + y * (
                (1 - x) * image[above, i] + x * image[above, right]
            )
    return result


def blur_lines(float[::1] values, Py_ssize_t length, Py_ssize_t stride):
    """Convolve a flattened array, in place, with (1, 4, 6, 4, 1) / 16 along one axis.

    That axis has this length and stride, and beyond its ends the array is taken as zero.
    """
    cdef Py_ssize_t i, block, start, stop, size = length * stride, reach = 2 * stride
    cdef Py_ssize_t step = max(PIECE_ROWS * stride, PIECE_VALUES)
    # The values of a piece as they were, with those within reach on either side.
    cdef float[::1] old = np.zeros(step + 2 * reach, np.float32)
    cdef float centre = 6 / 16.0, near = 4 / 16.0, far = 1 / 16.0
    with nogil:
        for block in range(values.shape[0] // size):
            start, stop = block * size, (block + 1) * size
            for i in range(reach):
                old[i] = 0
            while start < stop:
                for i in range(min(step, stop - start) + reach):
                    old[reach + i] = values[start + i] if start + i < stop else 0
                for i in range(min(step, stop - start)):
                    values[start + i] = (
                        centre * old[i + reach]
                        + near * (old[i + stride] + old[i + reach + stride])
                        + far * (old[i] + old[i + 2 * reach])
                    )
                start += step
                for i in range(reach):
                    old[i] = old[step + i]
