"""How far bins in a plane are from being convex."""

from libc.stdlib cimport qsort

import numpy as np

cdef struct Point:
    double x, y


cdef int left_to_right(const void* first, const void* second) noexcept nogil:
    cdef const Point* a = <const Point*>first
    cdef const Point* b = <const Point*>second
    if a.x != b.x:
        return 1 if a.x > b.x else -1
    return (a.y > b.y) - (a.y < b.y)


cdef inline double turn(Point a, Point b, Point c) noexcept nogil:
    """Positive if c lies to the left of the line from a to b."""
    return (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x)


cdef int convex_hull(Point* point, int n, Point* corner) noexcept nogil:
    """Andrew's monotone chain. Returns the number of corners, of which the last is the first."""
    cdef int i, lower, count = 0
    qsort(point, n, sizeof(Point), left_to_right)
    for i in range(n):
        while count > 1 and turn(corner[count - 2], corner[count - 1], point[i]) <= 0:
            count -= 1
        corner[count] = point[i]
        count += 1
    lower = count
    for i in range(n - 2, -1, -1):
        while count > lower and turn(corner[count - 2], corner[count - 1], point[i]) <= 0:
            count -= 1
        corner[count] = point[i]
        count += 1
    return count


cdef inline bint encloses(const Point* corner, int count, Point p) noexcept nogil:
    cdef int i
    for i in range(count - 1):
        if turn(corner[i], corner[i + 1], p) < 0:
            return False
    return True


def intruders(
    const float[:, ::1] nodes, const int[::1] first, const int[::1] neighbour,
    const int[::1] label, const int[::1] members, const int[::1] start,
):
    """For each bin, the number of other nodes that lie within its convex hull.

    The nodes of the i-th bin are members[start[i]:start[i + 1]], and share one label.
    """
    cdef int n_bins = start.shape[0] - 1, largest = np.diff(start).max(initial=0)
    result = np.zeros(n_bins, np.intc)
    cdef int[::1] found = result, queue = np.empty(nodes.shape[0], np.intc)
    cdef int[::1] seen_by = np.zeros(nodes.shape[0], np.intc)
    cdef double[:, ::1] points = np.empty((largest + 1, 2))
    cdef double[:, ::1] corners = np.empty((2 * largest + 1, 2))
    cdef Point* point = <Point*>&points[0, 0]
    cdef Point* corner = <Point*>&corners[0, 0]
    cdef int b, i, k, p, q, own, n_edge, n_corners, tail
    cdef bint interior
    with nogil:
        for b in range(n_bins):
            own, n_edge = label[members[start[b]]], 0
            for i in range(start[b], start[b + 1]):
                p = members[i]
                interior = first[p + 1] - first[p] >= 4  # fewer neighbours mean the field's border
                for k in range(first[p], first[p + 1]):
                    interior &= label[neighbour[k]] == own
                if not interior:
                    point[n_edge], queue[n_edge] = Point(nodes[p, 0], nodes[p, 1]), p
                    n_edge += 1
            n_corners = convex_hull(point, n_edge, corner)
            if n_corners < 4:  # a line
                continue
            i, tail = 0, n_edge
            while i < tail:  # walk outwards from the edge, as far as the hull
                p = queue[i]
                i += 1
                for k in range(first[p], first[p + 1]):
                    q = neighbour[k]
                    if label[q] != own and seen_by[q] != b + 1:
                        seen_by[q] = b + 1
                        if encloses(corner, n_corners, Point(nodes[q, 0], nodes[q, 1])):
                            queue[tail] = q
                            tail += 1
            found[b] = tail - n_edge
    return result
