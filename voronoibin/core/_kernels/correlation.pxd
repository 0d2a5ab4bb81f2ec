cdef struct Pairs:
    # Correlation between pixels: rows of a sparse matrix or, on a lattice, one stencil for all.
    const double* noise
    const long long* first  # matrix: where each row starts; NULL for a stencil
    const int* column  # matrix: the other pixel; stencil: its offset in grid
    const double* rho
    int size  # of the stencil
    const long long* site  # each pixel's place in grid
    const int* grid  # the pixel at each place, or -1; padded so that no offset leaves it


cdef class Correlation:
    cdef Pairs pairs
    cdef object arrays


cdef inline double linked_noise(Pairs* c, const int* label, int p, int b) noexcept nogil:
    """The covariance of pixel p with the other pixels labelled b."""
    cdef double total = 0
    cdef long long k
    cdef int q
    if c.first:
        for k in range(c.first[p], c.first[p + 1]):
            q = c.column[k]
            if label[q] == b:
                total += c.rho[k] * c.noise[q]
    else:
        for k in range(c.size):
            q = c.grid[c.site[p] + c.column[k]]
            if q >= 0 and label[q] == b:
                total += c.rho[k] * c.noise[q]
    return total * c.noise[p]
