cdef inline int root(int* parent, int p) noexcept nogil:
    """The root of p in a union-find forest, halving the path on the way."""
    while parent[p] != p:
        parent[p] = parent[parent[p]]
        p = parent[p]
    return p
