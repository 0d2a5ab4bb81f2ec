"""Neighbour graphs of lattices, and the connected pieces of a labelling."""

from libc.math cimport fabs

import numpy as np


def snap(const double[:] values, double origin, double step, long long stride, long long[::1] key):
    """Add stride times each value's lattice index to key; return the worst miss, in steps."""
    cdef Py_ssize_t p
    cdef long long index
    cdef double place, worst = 0, inverse = 1 / step
    with nogil:
        for p in range(values.shape[0]):
            place = (values[p] - origin) * inverse
            index = <long long>(place + 0.5)
            worst = max(worst, fabs(place - index))
            key[p] += index * stride
    return worst


def lattice(const long long[::1] key, const long long[::1] stride, const double[::1] step):
    """Positions and neighbours of the sites with these increasing keys.

    Axes come slowest first, and each must end in an unused place so that rows do not wrap.
    Also returns the number of links along each axis.
    """
    cdef int n = key.shape[0], axes = stride.shape[0], p, a, total = 0
    pixels = np.zeros((n, 4), np.float32)
    starts, neighbours = np.empty(n + 1, np.intc), np.empty(2 * axes * <Py_ssize_t>n + 1, np.intc)
    links = np.zeros(axes, np.int64)
    cdef float[:, ::1] pixel = pixels
    cdef int[::1] first = starts, neighbour = neighbours
    cdef long long[::1] linked = links
    cdef long long rest, index, row_start = 0, row_end = -1
    cdef int below[3]
    cdef int above[3]
    cdef float row[3]
    below[:] = [0, 0, 0]
    above[:] = [0, 0, 0]
    with nogil:
        for p in range(n):
            first[p] = total
            if key[p] >= row_end:  # dividing is slow, so do it once a row
                rest = key[p]
                for a in range(axes - 1):
                    index = rest // stride[a]
                    rest -= index * stride[a]
                    row[a] = index * step[a]
                row_start = key[p] - rest
                row_end = row_start + stride[axes - 2] if axes > 1 else key[n - 1] + 1
            row[axes - 1] = (key[p] - row_start) * step[axes - 1]
            pixel[p, 3] = 1
            for a in range(axes):
                pixel[p, axes - 1 - a] = row[a]
                while key[below[a]] < key[p] - stride[a]:
                    below[a] += 1
                if key[below[a]] == key[p] - stride[a]:
                    neighbour[total] = below[a]
                    total += 1
                    linked[a] += 1
                while above[a] < n - 1 and key[above[a]] < key[p] + stride[a]:
                    above[a] += 1
                if key[above[a]] == key[p] + stride[a]:
                    neighbour[total] = above[a]
                    total += 1
        first[n] = total
    return pixels, starts, neighbours[:total], links


def restrict(const int[::1] first, const int[::1] neighbour, const int[::1] region):
    """The graph of the nodes whose region is not negative, less the links between regions."""
    kept = np.asarray(region) >= 0
    cdef int[::1] number = np.cumsum(kept, dtype=np.intc)
    starts, neighbours = np.empty(kept.sum() + 1, np.intc), np.empty(neighbour.shape[0], np.intc)
    cdef int[::1] new_first = starts, new_neighbour = neighbours
    cdef int p, k, total = 0
    with nogil:
        for p in range(region.shape[0]):
            if region[p] >= 0:
                new_first[number[p] - 1] = total
                for k in range(first[p], first[p + 1]):
                    if region[neighbour[k]] == region[p]:
                        new_neighbour[total] = number[neighbour[k]] - 1
                        total += 1
        new_first[new_first.shape[0] - 1] = total
    return starts, neighbours[:total]


def pieces(const int[::1] first, const int[::1] neighbour, const int[::1] label):
    """Number the connected pieces of equal label from 0; negative labels get -1."""
    result = np.arange(label.shape[0], dtype=np.intc)
    cdef int[::1] parent = result
    cdef int p, q, k, a, b, n = 0
    with nogil:
        for p in range(label.shape[0]):
            if label[p] >= 0:
                for k in range(first[p], first[p + 1]):
                    q = neighbour[k]
                    if q < p and label[q] == label[p]:
                        a, b = root(&parent[0], p), root(&parent[0], q)
                        parent[max(a, b)] = min(a, b)
        # A parent always precedes its child, so it has its final number by then.
        for p in range(label.shape[0]):
            if label[p] < 0:
                parent[p] = -1
            elif parent[p] == p:
                parent[p] = n
                n += 1
            else:
                parent[p] = parent[parent[p]]
    return result
