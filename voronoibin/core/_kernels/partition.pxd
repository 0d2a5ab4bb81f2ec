# The state that the binning kernels share, and the few ways to change it.

cimport cython
from libc.math cimport cbrt, sqrt

from .correlation cimport Correlation, Pairs, linked_noise

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address)
    #endif
    #define NO_CELL (-0x1p127f)
    """
    const float NO_CELL  # the weight of a bin that has no part in the diagram
    void prefetch(const void* address) noexcept nogil


cdef enum:
    BATCH = 4096
    FREE = -1  # the label of a pixel in no bin
    MAX_DEGREE = 64

cdef struct Pixel:
    float x, y, z
    float area  # the local spacing, squared

cdef struct Bin:
    double signal, variance  # sums over the pixels
    double shared  # the variance added by correlated pairs
    double x, y, z  # geometric centroid
    double moment  # of inertia, about the centroid
    double area
    double ratio  # S/N over the target
    int n  # distinct positions
    int count  # pixels, with duplicates
    int anchor  # any one member
    int stamp

cdef struct Cell:
    # A cell of a power diagram, which claims the pixels of least |x - generator|^2 - weight.
    float x, y, z, weight

cdef struct State:
    int n_pixels, n_bins, capacity, dimensions
    const Pixel* pixel
    const int* first  # the neighbours of p are neighbour[first[p]:first[p + 1]]
    const int* neighbour
    const double* signal
    const double* variance
    const int* count  # NULL unless some positions hold several pixels
    int* label
    int* seen  # equal to stamp for pixels that the current walk has met
    int* members
    unsigned char* edge  # nonzero for every pixel that may touch another bin
    Bin* bin
    Cell* cell
    int stamp
    double target
    double floor  # the least ratio allowed; 0 for none
    const double* law  # noise factor by pixel count; NULL for none
    int law_size
    Pairs* pairs  # NULL without pairwise correlation
    void* owner
    double (*custom)(void*, int) noexcept nogil  # S/N of members[:n]; NULL for the built-in
    int (*poll)(void*) except -1 nogil  # raises on Ctrl-C, or if the custom measure failed


cdef class Partition:
    cdef State s
    cdef object arrays, bins, cells, sn_func, error, members
    cdef Correlation correlation
    cdef readonly object labels
    cdef int reserve(self, int capacity) except -1


cdef inline int pixel_count(State* s, int p) noexcept nogil:
    return s.count[p] if s.count else 1


@cython.cdivision(True)
cdef inline double sn_ratio(State* s, double signal, double variance, int count) noexcept nogil:
    """S/N over the target, from a bin's sums."""
    if variance <= 0:
        return 0
    cdef double noise = sqrt(variance) * s.target
    if s.law:
        noise *= s.law[count if count < s.law_size else s.law_size - 1]
    return signal / noise


@cython.cdivision(True)
cdef inline double custom_ratio(State* s, int n) noexcept nogil:
    return s.custom(s.owner, n) / s.target


cdef inline double shared_variance(State* s, int p, int b) noexcept nogil:
    """What pixel p adds to the variance of bin b by being correlated with its members."""
    return 2 * linked_noise(s.pairs, s.label, p, b) if s.pairs else 0


cdef inline double to_centroid(State* s, int p, Bin* b) noexcept nogil:
    """Squared distance."""
    cdef const Pixel* q = &s.pixel[p]
    cdef double x = q.x - b.x, y = q.y - b.y, z = q.z - b.z
    return x * x + y * y + z * z


cdef inline float power(const Pixel* q, Cell* c) noexcept nogil:
    cdef float x = q.x - c.x, y = q.y - c.y, z = q.z - c.z
    return x * x + y * y + z * z - c.weight


cdef inline float separation(Cell* u, Cell* v) noexcept nogil:
    """Squared distance between two generators."""
    cdef float x = u.x - v.x, y = u.y - v.y, z = u.z - v.z
    return x * x + y * y + z * z


@cython.cdivision(True)
cdef inline double ball_radius2(State* s, double n) noexcept nogil:
    """Squared radius, in pixels, of a ball of n pixels."""
    if s.dimensions == 2:
        return 0.3183099 * n
    return 0.25 * n * n if s.dimensions == 1 else 0.3848347 * cbrt(n * n)


cdef inline int new_stamp(State* s) noexcept nogil:
    cdef int p
    if s.stamp == 2147483647:
        for p in range(s.n_pixels):
            s.seen[p] = 0
        for p in range(s.n_bins):
            s.bin[p].stamp = 0
        s.stamp = 0
    s.stamp += 1
    return s.stamp


cdef inline int edge_batch(State* s, int start, int* batch) noexcept nogil:
    """List the edge pixels among the BATCH from start, and return their number.

    The list is padded, so that look_ahead may read past its end.
    """
    cdef int p, n = 0
    for p in range(start, min(start + <long long>BATCH, s.n_pixels)):
        batch[n] = p
        n += s.edge[p] != 0
    for p in range(n, n + 16):
        batch[p] = start
    return n


cdef inline void look_ahead(State* s, const int* batch) noexcept nogil:
    """Edges are too sparse for the processor to foresee, so ask for their memory early."""
    prefetch(&s.first[batch[16]])
    prefetch(&s.pixel[batch[16]])
    prefetch(&s.label[batch[16]])
    prefetch(&s.neighbour[s.first[batch[8]]])
    prefetch(&s.signal[batch[8]])
    prefetch(&s.variance[batch[8]])


cdef inline int gather(State* s, int b) noexcept nogil:
    """List the pixels of bin b in s.members, and return their number."""
    if s.bin[b].n == 0:
        return 0
    cdef int i = 0, n = 1, k, p, q, stamp = new_stamp(s)
    s.members[0] = s.bin[b].anchor
    s.seen[s.members[0]] = stamp
    while i < n:
        p = s.members[i]
        i += 1
        for k in range(s.first[p], s.first[p + 1]):
            q = s.neighbour[k]
            if s.label[q] == b and s.seen[q] != stamp:
                s.seen[q] = stamp
                s.members[n] = q
                n += 1
    return n


cdef inline void measure(State* s, int b) noexcept nogil:
    """Bring the ratio of bin b up to date."""
    cdef Bin* t = &s.bin[b]
    if t.n == 0:
        t.ratio = 0
    elif s.custom:
        t.ratio = custom_ratio(s, gather(s, b))
    else:
        t.ratio = sn_ratio(s, t.signal, t.variance + t.shared, t.count)


cdef inline double ratio_after(State* s, int b, int p, int sign) noexcept nogil:
    """The ratio that bin b would have on gaining (sign 1) or losing (-1) pixel p."""
    cdef Bin* t = &s.bin[b]
    cdef int i, n
    if t.n + sign == 0:
        return 0
    if s.custom:
        n = gather(s, b)
        if sign > 0:
            s.members[n] = p
        else:
            for i in range(n):
                if s.members[i] == p:
                    s.members[i] = s.members[n - 1]
        return custom_ratio(s, n + sign)
    return sn_ratio(
        s,
        t.signal + sign * s.signal[p],
        t.variance + t.shared + sign * (s.variance[p] + shared_variance(s, p, b)),
        t.count + sign * pixel_count(s, p),
    )


@cython.cdivision(True)
cdef inline void accumulate(State* s, Bin* t, int p, int sign) noexcept nogil:
    """Add pixel p to the running sums of t, or take it out."""
    cdef const Pixel* q = &s.pixel[p]
    t.n += sign
    if t.n == 0:
        t.signal = t.variance = t.shared = t.moment = t.area = t.ratio = 0
        t.count = 0
        return
    cdef double x = q.x - t.x, y = q.y - t.y, z = q.z - t.z, step = sign / <double>t.n
    t.moment += (x * x + y * y + z * z) * (t.n - sign) * step
    t.x += x * step
    t.y += y * step
    t.z += z * step
    t.area += sign * q.area
    t.signal += sign * s.signal[p]
    t.variance += sign * s.variance[p]
    t.count += sign * pixel_count(s, p)


cdef inline void move(State* s, int p, int b) noexcept nogil:
    """Give pixel p to bin b; either side may be FREE. Ratios are left to the caller."""
    cdef int k, q, a = s.label[p]
    if a != FREE:
        s.bin[a].shared -= shared_variance(s, p, a)
        accumulate(s, &s.bin[a], p, -1)
    if b != FREE:
        s.bin[b].shared += shared_variance(s, p, b)
        accumulate(s, &s.bin[b], p, 1)
        s.bin[b].anchor = p
    s.label[p] = b
    s.edge[p] |= 1
    for k in range(s.first[p], s.first[p + 1]):
        q = s.neighbour[k]
        s.edge[q] |= 1
        if a != FREE and s.label[q] == a:
            s.bin[a].anchor = q


cdef inline bint bridged(State* s, int u, int v, int p) noexcept nogil:
    """Whether u and v, of one bin, touch or share a neighbour in it other than p."""
    cdef int j, k, q
    for j in range(s.first[u], s.first[u + 1]):
        q = s.neighbour[j]
        if q == v:
            return True
        if q != p and s.label[q] == s.label[u]:
            for k in range(s.first[v], s.first[v + 1]):
                if s.neighbour[k] == q:
                    return True
    return False


cdef inline bint can_leave(State* s, int p) noexcept nogil:
    """Whether the bin of p is sure to stay in one piece without it.

    The test is local: on a square grid it reads the eight surrounding pixels.
    """
    cdef int own[MAX_DEGREE]
    cdef int i = 0, j, k, q, n = 0, joined = 1
    for k in range(s.first[p], s.first[p + 1]):
        q = s.neighbour[k]
        if s.label[q] == s.label[p]:
            if n == MAX_DEGREE:
                return False
            own[n] = q
            n += 1
    while i < joined < n:
        for j in range(joined, n):
            if bridged(s, own[i], own[j], p):
                own[j], own[joined] = own[joined], own[j]
                joined += 1
        i += 1
    return joined >= n
