"""A k-d tree of pixels, and their assignment to the cells of a weighted Voronoi diagram."""

import numpy as np


cdef void select(Point* point, int* index, int low, int high, int k, int a) noexcept nogil:
    """Order the points low:high so that those before k come first along axis a."""
    cdef int i, j
    cdef double pivot
    high -= 1
    while low < high:
        pivot, i, j = point[k].x[a], low, high
        while i <= j:
            while point[i].x[a] < pivot:
                i += 1
            while point[j].x[a] > pivot:
                j -= 1
            if i <= j:
                point[i], point[j] = point[j], point[i]
                index[i], index[j] = index[j], index[i]
                i += 1
                j -= 1
        if j < k:
            low = i
        if k < i:
            high = j


cdef void build(Point* point, int* index, Box* boxes, int node, int low, int high) noexcept nogil:
    cdef Box* box = &boxes[node]
    cdef int i, a, widest = 0, middle = low + (high - low) // 2
    for a in range(3):
        box.low[a] = box.high[a] = point[low].x[a]
    for i in range(low, high):
        for a in range(3):
            box.low[a] = min(box.low[a], point[i].x[a])
            box.high[a] = max(box.high[a], point[i].x[a])
    if high - low > LEAF:
        for a in range(3):
            if box.high[a] - box.low[a] > box.high[widest] - box.low[widest]:
                widest = a
        select(point, index, low, high, middle, widest)
        build(point, index, boxes, 2 * node, low, middle)
        build(point, index, boxes, 2 * node + 1, middle, high)


cdef struct Site:
    double x[3]
    double factor, weight


cdef struct Search:
    const Point* point
    const int* index
    const Box* box
    const Site* site
    int* label


cdef inline double furthest2(const Box* box, const double* x) noexcept nogil:
    cdef double gap, total = 0
    cdef int a
    for a in range(3):
        gap = max(x[a] - box.low[a], box.high[a] - x[a])
        total += gap * gap
    return total


cdef void descend(Search* s, int node, int low, int high, int* sites, int n) noexcept nogil:
    """Label the points of a node, passing down only the sites that may claim one of them."""
    cdef int* rivals = sites + n
    cdef const Site* site
    cdef int i, j, best, kept = 0, middle = low + (high - low) // 2
    cdef double claim, least = 1e308
    for j in range(n):
        site = &s.site[sites[j]]
        least = min(least, site.factor * furthest2(&s.box[node], site.x) - site.weight)
    for j in range(n):
        site = &s.site[sites[j]]
        rivals[kept] = sites[j]
        kept += site.factor * nearest2(&s.box[node], site.x) - site.weight <= least
    if kept <= 1:
        for i in range(low, high):
            s.label[s.index[i]] = rivals[0]
    elif high - low > LEAF:
        descend(s, 2 * node, low, middle, rivals, kept)
        descend(s, 2 * node + 1, middle, high, rivals, kept)
    else:
        for i in range(low, high):
            best, least = 0, 1e308
            for j in range(kept):
                site = &s.site[rivals[j]]
                claim = site.factor * distance2(s.point[i].x, site.x) - site.weight
                best += (j - best) * (claim < least)
                least = min(least, claim)
            s.label[s.index[i]] = rivals[best]


cdef class Tree:
    """A tree of at least one point, in up to three dimensions."""

    def __init__(self, points):
        self.n, self.n_nodes = len(points), 2
        while LEAF * <long long>self.n_nodes < 2 * <long long>self.n:
            self.n_nodes *= 2
        padded = np.zeros((self.n, 3))
        padded[:, : points.shape[1]] = points
        cdef double[:, ::1] point = padded, box = np.empty((self.n_nodes, 6))
        cdef int[::1] index = np.arange(self.n, dtype=np.intc)
        self.arrays = (point, index, box)
        self.point, self.index, self.box = <Point*>&point[0, 0], &index[0], <Box*>&box[0, 0]
        with nogil:
            build(self.point, self.index, self.box, 1, 0, self.n)

    def assign(self, generators, scales=None, radii=None):
        """For each point, the generator of least (distance / scale)^2 - radius^2."""
        table = np.zeros((len(generators), 5))
        table[:, : generators.shape[1]] = generators
        table[:, 3] = 1 if scales is None else scales**-2.0
        table[:, 4] = 0 if radii is None else radii**2
        result = np.empty(self.n, np.intc)
        cdef int n = len(generators)
        lists = np.empty(n * (int(self.n_nodes).bit_length() + 2) + 1, np.intc)
        lists[:n] = np.arange(n)
        cdef double[:, ::1] site = table
        cdef int[::1] label = result, sites = lists
        cdef Search s = Search(self.point, self.index, self.box, <Site*>&site[0, 0], &label[0])
        with nogil:
            descend(&s, 1, 0, self.n, &sites[0], n)
        return result
