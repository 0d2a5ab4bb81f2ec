from libc.limits cimport LLONG_MAX


cdef enum:
    # The longest run. Each place in a run has a sum of its own, a lane, so that the processor can
    # take several at once.
    LANES = 64
    LEAST_LANES = 6  # a shorter stretch is quicker without them


cdef struct Run:
    # Entries of a stencil that lie side by side along a row of the grid.
    int start, length  # in rho
    int offset, sideways  # of the first entry: in grid, and in columns alone


cdef struct Bounds:
    # Bounds on the places of a bin's pixels in a stencil's grid. They need not be tight.
    long long first, last
    long long left, right  # columns


cdef struct Pairs:
    # Correlation between pixels: rows of a sparse matrix or, on a lattice, one stencil for all.
    const double* noise
    const long long* first  # matrix: where each row starts; NULL for a stencil
    const int* column  # matrix: the other pixel
    const double* rho
    const Run* run  # the stencil, in the order of its offsets
    int n_runs
    bint in_order  # whether the pixels are numbered in the order of their places
    long long width  # of grid
    const long long* site  # each pixel's place in grid
    const int* grid  # the pixel at each place, or -1; padded so that no offset leaves it


cdef class Correlation:
    cdef Pairs pairs
    cdef object arrays


cdef inline Bounds no_box() noexcept nogil:
    return Bounds(LLONG_MAX // 2, -1, LLONG_MAX // 2, -1)


cdef inline Bounds whole_box() noexcept nogil:
    return Bounds(0, LLONG_MAX // 2, 0, LLONG_MAX // 2)


cdef inline void enclose(Pairs* c, Bounds* box, int p) noexcept nogil:
    """Widen the box to hold pixel p. Only a stencil has a use for it."""
    if c and c.site:
        box.first, box.last = min(box.first, c.site[p]), max(box.last, c.site[p])
        box.left = min(box.left, c.site[p] % c.width)
        box.right = max(box.right, c.site[p] % c.width)


cdef inline void add_products(
    double* lane, const double* rho, const double* noise, const int* label, int b, Py_ssize_t n
) noexcept nogil:
    """Add rho * noise to each of n lanes, where the label is b."""
    cdef double own
    cdef Py_ssize_t i
    for i in range(n):
        own = noise[i]  # read whatever the label, so that the loop needs no branch
        lane[i] += rho[i] * (own if label[i] == b else 0)


cdef inline double linked_noise(Pairs* c, const int* label, int p, int b, Bounds box) noexcept nogil:
    """The covariance of pixel p with the other pixels labelled b, of those in the box."""
    cdef double lane[LANES]
    cdef double total = 0
    cdef long long k, site, column, begin, end
    cdef const Run* run
    cdef const int* pixel
    cdef const double* rho
    cdef int i, q, used = 0
    if c.first:
        for k in range(c.first[p], c.first[p + 1]):
            q = c.column[k]
            if label[q] == b:
                total += c.rho[k] * c.noise[q]
        return total * c.noise[p]
    column = c.site[p] % c.width
    for i in range(c.n_runs):
        run = &c.run[i]
        site = c.site[p] + run.offset
        if site > box.last:
            break
        if site + run.length <= box.first:
            continue
        begin = max(box.left - column - run.sideways, 0)
        end = min(box.right + 1 - column - run.sideways, box.last + 1 - site, run.length)
        pixel, rho = c.grid + site, c.rho + run.start
        if c.in_order and end - begin >= LEAST_LANES:
            q = pixel[begin]
            if q >= 0 and pixel[end - 1] - q == end - 1 - begin:  # none is masked
                while used < end - begin:
                    lane[used] = 0
                    used += 1
                add_products(lane, rho + begin, c.noise + q, label + q, b, end - begin)
                continue
        for k in range(begin, end):
            q = pixel[k]
            if q >= 0 and label[q] == b:
                total += rho[k] * c.noise[q]
    for i in range(used):
        total += lane[i]
    return total * c.noise[p]


cdef inline double pair_share(Pairs* c, const int* label, int p, Bounds box) noexcept nogil:
    """A term for pixel p whose sum over its bin is what correlation adds to the bin's variance."""
    if c.first:
        return linked_noise(c, label, p, label[p], box)
    box.last = c.site[p] - 1  # a stencil is symmetric, so each pair need be met only once
    return 2 * linked_noise(c, label, p, label[p], box)
