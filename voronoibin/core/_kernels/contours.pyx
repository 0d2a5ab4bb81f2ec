"""The tree of a map's contours.

A contour is a connected set of nodes at or above some level, and its parent is the next fainter
contour that encloses it. Contours are numbered depth first, so contour c and all those inside it
are the numbers from c up to c + size[c]. The rim of a contour is the part in none of its children.
"""

from .graph cimport root

import numpy as np


def nest(const int[::1] first, const int[::1] neighbour, const unsigned char[::1] level):
    """Return the contour on whose rim each node lies, and each contour's parent, size and level.

    The parent of an outermost contour is -1.
    """
    cdef int n = level.shape[0]
    cdef int[::1] order = brightest_first(level)
    cdef int[::1] group = np.arange(n, dtype=np.intc)  # union-find over the nodes met so far
    cdef int[::1] outermost = np.full(n, -1, np.intc)  # of each group; -1 while it is growing
    cdef int[::1] enclosed = np.empty(n, np.intc)  # contours that the present level touches
    rims, parents, levels = np.empty(n, np.intc), np.empty(n, np.intc), np.empty(n, np.uint8)
    cdef int[::1] rim = rims, parent = parents
    cdef unsigned char[::1] height = levels
    cdef int i, k, p, q, own, other, start = 0, stop, n_enclosed, count = 0
    with nogil:
        while start < n:
            stop, n_enclosed = start, 0
            while stop < n and level[order[stop]] == level[order[start]]:
                p = own = order[stop]
                stop += 1
                for k in range(first[p], first[p + 1]):
                    q = neighbour[k]
                    if level[q] < level[p] or (level[q] == level[p] and q > p):
                        continue  # not met yet
                    other = root(&group[0], q)
                    if outermost[other] >= 0:
                        # Until this level is complete, any of its nodes stands for the parent.
                        enclosed[n_enclosed], parent[outermost[other]] = outermost[other], p
                        n_enclosed += 1
                        outermost[other] = -1
                    if level[other] > level[own] or (level[other] == level[own] and other < own):
                        own, other = other, own  # the older root stays, which keeps paths short
                    group[other] = own
            for i in range(start, stop):
                own = root(&group[0], order[i])
                if outermost[own] < 0:
                    outermost[own], parent[count], height[count] = count, -1, level[order[i]]
                    count += 1
                rim[order[i]] = outermost[own]
            for i in range(n_enclosed):
                parent[enclosed[i]] = rim[parent[enclosed[i]]]
            start = stop
    number, size = depth_first(parents[:count])
    by_number = np.empty(count, np.intc)
    by_number[number] = np.arange(count)
    renumbered = np.append(number, np.intc(-1))
    return number[rims], renumbered[parents[by_number]], size[by_number], levels[by_number]


cdef brightest_first(const unsigned char[::1] level):
    """The nodes by falling level, and within a level by position."""
    cdef int[::1] place = np.zeros(257, np.intc)
    result = np.empty(level.shape[0], np.intc)
    cdef int[::1] order = result
    cdef int p
    with nogil:
        for p in range(level.shape[0]):
            place[256 - level[p]] += 1
        for p in range(256):
            place[p + 1] += place[p]
        for p in range(level.shape[0]):
            order[place[255 - level[p]]] = p
            place[255 - level[p]] += 1
    return result


cdef depth_first(const int[::1] parent):
    """The depth-first number and the size of each contour, of which children precede parents."""
    cdef int c, n = parent.shape[0], outside = 0
    numbers, sizes = np.empty(n, np.intc), np.ones(n, np.intc)
    cdef int[::1] number = numbers, size = sizes, vacant = np.empty(n, np.intc)
    with nogil:
        for c in range(n):
            if parent[c] >= 0:
                size[parent[c]] += size[c]
        for c in range(n - 1, -1, -1):
            if parent[c] < 0:
                number[c] = outside
                outside += size[c]
            else:
                number[c] = vacant[parent[c]]
                vacant[parent[c]] += size[c]
            vacant[c] = number[c] + 1
    return numbers, sizes


def sum_inside(const int[::1] parent, values):
    """For each contour, the sum of the rows of values of itself and of all inside it."""
    result = np.array(values, float, order="C")
    cdef double[:, ::1] total = result
    cdef int c, k
    with nogil:
        for c in range(parent.shape[0] - 1, -1, -1):
            if parent[c] >= 0:
                for k in range(total.shape[1]):
                    total[parent[c], k] += total[c, k]
    return result


def max_inside(const int[::1] parent, values):
    """For each contour, the greatest of the values of itself and of all inside it."""
    result = np.array(values, float)
    cdef double[::1] most = result
    cdef int c
    with nogil:
        for c in range(parent.shape[0] - 1, -1, -1):
            if parent[c] >= 0:
                most[parent[c]] = max(most[parent[c]], most[c])
    return result


def profiles(
    const int[::1] contours, const int[::1] size, const unsigned char[::1] level,
    const double[:, ::1] values, int n_levels,
):
    """The values inside each contour, summed by level, with shape (columns, contours, levels).

    Levels count from the contour's own, and n_levels must cover the deepest.
    """
    result = np.zeros((values.shape[1], contours.shape[0], n_levels))
    cdef double[:, :, ::1] total = result
    cdef int i, c, k
    with nogil:
        for i in range(contours.shape[0]):
            for c in range(contours[i], contours[i] + size[contours[i]]):
                for k in range(values.shape[1]):
                    total[k, i, level[c] - level[contours[i]]] += values[c, k]
    return result
