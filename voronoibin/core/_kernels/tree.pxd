cdef enum:
    LEAF = 16  # a node with no more points than this is not divided

cdef struct Point:
    double x[3]

cdef struct Box:
    double low[3]
    double high[3]


cdef class Tree:
    # Node 1 is the root, and node i has the children 2i and 2i + 1, which halve its points.
    cdef int n, n_nodes
    cdef Point* point  # in the tree's order
    cdef int* index  # of each of those in the caller's order
    cdef Box* box
    cdef object arrays


cdef inline double distance2(const double* a, const double* b) noexcept nogil:
    cdef double x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2]
    return x * x + y * y + z * z


cdef inline double nearest2(const Box* box, const double* x) noexcept nogil:
    """Squared distance to the nearest point of the box."""
    cdef double gap, total = 0
    cdef int a
    for a in range(3):
        gap = x[a] - min(max(x[a], box.low[a]), box.high[a])
        total += gap * gap
    return total
