# The state that the binning kernels share, and the few ways to change it.
#
# A "pixel" here is a node of the mesh, and a bin's "ratio" is its S/N over the target. In a
# "composite" partition, which has bands or limits of size, it is what all_needs() makes of that.
# Partition.tally() establishes the invariants below. The kernels flood, relax, split_bins and
# exchange need them and keep them, by changing labels only through move(). Python code, accrete
# and accrete_classic write labels directly, so tally() must follow before any of those four runs.
#
# Graph       Links run both ways, and no pixel is its own neighbour. It never changes.
# Labels      Each is FREE or under n_bins, and n_bins <= capacity. A bin that is emptied keeps its
#             number, with n == 0, until tally() renumbers all the bins.
# Sums        Each Bin holds the sums over the pixels with its label, but for the rounding that
#             builds up until the next tally(). An empty bin's centroid means nothing. The Bins
#             from n_bins to capacity are empty, so a new bin is made by moving a pixel into one.
# Bands       band_sums is kept as the Bins are, with a row of n_bands for each.
# Size        No kernel gives a pixel to a bin that lacks has_room() for it.
# Ratios      move() leaves both bins' ratios stale, since a custom measure is slow. exchange and
#             split_bins set them after each move. relax and flood leave them stale while they
#             run, and call measure() before they read one and before they return.
# Connection  Every bin is in one piece, so a pixel joins only a bin that it touches, and leaves
#             only if can_leave() or if it is loose in flood. tally() does not check this. relax
#             with cut may break a bin, and reports it; its caller floods away the smaller pieces.
# Anchor      That of a bin with n > 0 is one of its pixels, from which gather() finds the others.
#             In a broken bin gather() finds one piece only, and move() can lose the anchor, so
#             flood sets every anchor afresh.
# Edge        edge[p] is nonzero if p is in a bin and touches another. It may be for other pixels
#             too, which only costs time. Bit 2 is relax's own, and is clear outside it.
# Cells       Only relax builds the diagram. tally() discards it, by setting weights to NO_CELL.
# Stamps      No seen[p] or Bin.stamp exceeds State.stamp, so new_stamp() unmarks everything at
#             once. gather() takes a stamp, so a walk that marks seen must not call it.
# Scratch     members has room for n_pixels + 1. gather() overwrites it, and so do measure() and
#             ratio_after() under a custom measure.
# Addresses   reserve() and tally() may move bin, band_sums and cell, which leaves any pointer into
#             them, and any earlier view from Partition.sums, out of date.
# Errors      The loops cannot unwind. A custom measure that raises gives 0 from then on, and the
#             next poll() raises its error, so a poll() must follow any measuring.
#             After an error, or Ctrl-C, the partition is fit only to be thrown away.

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport cbrt, hypot, sqrt

from .correlation cimport Bounds, Correlation, Pairs, enclose, linked_noise, no_box, whole_box

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address)
    #endif
    #define NO_CELL (-0x1p127f)
    #define BIN_REWARD 0.003
    #define UNIT_DISC_RADIUS2 0.3183099
    #define UNIT_SPHERE_RADIUS2 0.3848347
    """
    const float NO_CELL  # the weight of a bin that has no part in the diagram
    # Taken off the cost of every bin, so that of two equally uniform binnings the finer wins. It
    # is what a small bin pays for missing the target by 5.5%. Judge by benchmarks/compare.py.
    const double BIN_REWARD
    # The squared radius of a disc of unit area, 1 / pi, and of a sphere of unit volume,
    # (3 / 4 pi)^(2/3). More digits would change some bins.
    const double UNIT_DISC_RADIUS2
    const double UNIT_SPHERE_RADIUS2
    void prefetch(const void* address) noexcept nogil


cdef enum:
    FREE = -1  # the label of a pixel in no bin
    MAX_DEGREE = 64  # a pixel with more neighbours than this in its own bin never leaves it
    POLL_PIXELS = 0xFFFF  # pixels between looks for Ctrl-C; all ones, to serve as a mask

# Speed: judge by benchmarks/scaling.py.
cdef enum:
    BATCH = 4096  # pixels whose edge flags are read together; it also sets relax's order of moves
    LOOK_AHEAD = 16  # how many edge pixels early to fetch a pixel's place and label
    LOOK_NEAR = 8  # and its neighbours and values, some of whose addresses need the first fetch

cdef struct Pixel:
    float x, y, z
    float area  # the local spacing, squared

cdef struct Bin:
    double signal, variance  # sums over the pixels
    double shared  # the variance added by correlated pairs
    double common  # the sum of State.common
    double x, y, z  # geometric centroid
    double moment  # of inertia, about the centroid
    double area
    double ratio  # S/N over the target
    int n  # distinct positions
    int count  # pixels, with duplicates
    int anchor  # any one member
    int stamp  # marks the bins that the present chain search has visited

cdef struct Band:
    # A further map, with the S/N that it needs and a model of its noise, as in State.
    double need
    const double* law
    int law_size
    Pairs* pairs

cdef struct BandTerms:
    double signal, variance, common  # of one pixel

cdef struct BandSums:
    double signal, variance, shared, common  # as in Bin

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
    const double* common  # each pixel's part in an error that all of them share; NULL for none
    const int* count  # NULL unless some positions hold several pixels
    int* label
    int* seen  # equal to stamp for pixels that the current walk has met
    int* members  # scratch: the pixels of one bin
    unsigned char* edge  # nonzero for every pixel that may touch another bin
    Bin* bin
    Cell* cell
    int stamp
    double target
    double floor  # a bin whose ratio is under this is short
    const double* law  # noise factor by pixel count; NULL for none
    int law_size
    Pairs* pairs  # NULL without pairwise correlation
    Bounds* box  # with pairs: round each bin, so that only that part of a wide stencil is read
    bint composite
    int n_bands
    Band* band
    const BandTerms* band_terms  # a row of n_bands for each pixel
    BandSums* band_sums
    int min_pixels, max_pixels
    double full_size  # a bin of this many pixels counts as being at the target; 0 for none
    # A need that is a guarantee, once missed, has its ratio multiplied by these. That takes the
    # bin under the floor, and so whatever holds the floor holds the guarantee too.
    double band_cliff, size_cliff
    void* owner  # the Partition
    double (*custom)(void*, int) noexcept nogil  # S/N of members[:n]; NULL for the built-in
    int (*poll)(void*) except -1 nogil  # raises on Ctrl-C, or if the custom measure failed


cdef class Partition:
    cdef State s
    cdef object arrays, bins, boxes, cells, band_sums, bands, sn_func, error, members
    cdef Correlation correlation
    cdef readonly object labels
    cdef int reserve(self, int capacity) except -1


cdef inline int pixel_count(State* s, int p) noexcept nogil:
    return s.count[p] if s.count else 1


cdef inline double common_error(State* s, int p) noexcept nogil:
    return s.common[p] if s.common else 0


@cython.cdivision(True)
cdef inline double sn_ratio(
    State* s, double signal, double variance, double common, int count
) noexcept nogil:
    """S/N over the target, from a bin's sums."""
    if variance <= 0:
        return 0
    cdef double noise = sqrt(variance) * s.target
    if s.law:
        noise *= s.law[count if count < s.law_size else s.law_size - 1]
    if s.common:
        noise = hypot(noise, common * s.target)
    return signal / noise


cdef inline bint has_room(State* s, Bin* t, int p) noexcept nogil:
    return t.count + pixel_count(s, p) <= s.max_pixels


cdef inline BandSums* band_row(State* s, int b) noexcept nogil:
    return s.band_sums + <Py_ssize_t>b * s.n_bands


cdef inline const BandTerms* band_terms(State* s, int p) noexcept nogil:
    return s.band_terms + <Py_ssize_t>p * s.n_bands


cdef inline BandSums band_after(State* s, BandSums t, int k, int b, int p, int sign) noexcept nogil:
    """The sums t of bin b in band k, once it has gained (sign 1) or lost (-1) pixel p."""
    cdef const BandTerms* own = band_terms(s, p) + k
    t.signal += sign * own.signal
    t.variance += sign * own.variance
    t.common += sign * own.common
    if s.band[k].pairs:
        t.shared += sign * 2 * linked_noise(s.band[k].pairs, s.label, p, b, whole_box())
    return t


@cython.cdivision(True)
cdef inline double band_ratio(State* s, BandSums t, int k, int count) noexcept nogil:
    """S/N over the need, from a bin's sums in band k."""
    cdef Band* band = &s.band[k]
    cdef double variance = t.variance + t.shared, factor, ratio
    if variance <= 0:
        return 0
    if band.law:
        factor = band.law[count if count < band.law_size else band.law_size - 1]
        variance *= factor * factor
    ratio = t.signal / (sqrt(variance + t.common * t.common) * band.need)
    return ratio if ratio >= 1 else ratio * s.band_cliff


@cython.cdivision(True)
cdef inline double within_sizes(State* s, double ratio, int count) noexcept nogil:
    """The ratio, given the limits of size. The root of a count grows as an S/N does."""
    if count > s.max_pixels:
        return 0
    if s.full_size:
        ratio = max(ratio, sqrt(count / s.full_size))
    if s.min_pixels > 1:
        ratio = min(
            ratio,
            sqrt(count / <double>s.min_pixels) * (1 if count >= s.min_pixels else s.size_cliff),
        )
    return ratio


cdef inline double all_needs(State* s, double ratio, int b, int p, int sign) noexcept nogil:
    """The least of this ratio and the others of bin b, with p gained, lost or (sign 0) neither."""
    cdef int k, count = s.bin[b].count + (sign * pixel_count(s, p) if sign else 0)
    cdef BandSums sums
    for k in range(s.n_bands):
        sums = band_row(s, b)[k]
        if sign:
            sums = band_after(s, sums, k, b, p, sign)
        ratio = min(ratio, band_ratio(s, sums, k, count))
    return within_sizes(s, ratio, count)


@cython.cdivision(True)
cdef inline double custom_ratio(State* s, int n) noexcept nogil:
    return s.custom(s.owner, n) / s.target


cdef inline double shared_variance(State* s, int p, int b) noexcept nogil:
    """What pixel p adds to the variance of bin b by being correlated with its members."""
    return 2 * linked_noise(s.pairs, s.label, p, b, s.box[b]) if s.pairs else 0


cdef inline double to_centroid(State* s, int p, Bin* b) noexcept nogil:
    """Squared distance."""
    cdef const Pixel* q = &s.pixel[p]
    cdef double x = q.x - b.x, y = q.y - b.y, z = q.z - b.z
    return x * x + y * y + z * z


cdef inline float power(const Pixel* q, Cell* c) noexcept nogil:
    """The power distance of a pixel from a cell. The cell with the least has the best claim."""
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
        return UNIT_DISC_RADIUS2 * n
    return 0.25 * n * n if s.dimensions == 1 else UNIT_SPHERE_RADIUS2 * cbrt(n * n)


cdef inline int new_stamp(State* s) noexcept nogil:
    """A mark that no pixel or bin bears yet."""
    cdef int p
    if s.stamp == INT_MAX:
        for p in range(s.n_pixels):
            s.seen[p] = 0
        for p in range(s.n_bins):
            s.bin[p].stamp = 0
        s.stamp = 0
    s.stamp += 1
    return s.stamp


cdef inline int edge_batch(State* s, int start, int* batch) noexcept nogil:
    """List the edge pixels among the BATCH from start, and return their number.

    The list is padded, so that look_ahead may read past its end: batch needs room for
    BATCH + LOOK_AHEAD + 1.
    """
    cdef int p, n = 0
    for p in range(start, min(start + <long long>BATCH, s.n_pixels)):
        batch[n] = p
        n += s.edge[p] != 0
    for p in range(n, n + LOOK_AHEAD):
        batch[p] = start
    return n


cdef inline void look_ahead(State* s, const int* batch) noexcept nogil:
    """Edges are too sparse for the processor to foresee, so ask for their memory early."""
    prefetch(&s.first[batch[LOOK_AHEAD]])
    prefetch(&s.pixel[batch[LOOK_AHEAD]])
    prefetch(&s.label[batch[LOOK_AHEAD]])
    prefetch(&s.neighbour[s.first[batch[LOOK_NEAR]]])
    prefetch(&s.signal[batch[LOOK_NEAR]])
    prefetch(&s.variance[batch[LOOK_NEAR]])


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
        t.ratio = sn_ratio(s, t.signal, t.variance + t.shared, t.common, t.count)
    if s.composite and t.n:
        t.ratio = all_needs(s, t.ratio, b, 0, 0)


cdef inline double ratio_after(State* s, int b, int p, int sign) noexcept nogil:
    """The ratio that bin b would have on gaining (sign 1) or losing (-1) pixel p."""
    if s.bin[b].n + sign == 0:
        return 0
    cdef double ratio = main_ratio_after(s, b, p, sign)
    return all_needs(s, ratio, b, p, sign) if s.composite else ratio


cdef inline double main_ratio_after(State* s, int b, int p, int sign) noexcept nogil:
    cdef Bin* t = &s.bin[b]
    cdef int i, n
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
        t.common + sign * common_error(s, p),
        t.count + sign * pixel_count(s, p),
    )


@cython.cdivision(True)
cdef inline void accumulate(State* s, Bin* t, int p, int sign) noexcept nogil:
    """Add pixel p to the running sums of t, or take it out."""
    cdef const Pixel* q = &s.pixel[p]
    t.n += sign
    if t.n == 0:
        t.signal = t.variance = t.shared = t.common = t.moment = t.area = t.ratio = 0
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
    t.common += sign * common_error(s, p)
    t.count += sign * pixel_count(s, p)


cdef inline void accumulate_bands(State* s, int b, int p, int sign) noexcept nogil:
    """Follows accumulate."""
    cdef BandSums* row = band_row(s, b)
    cdef int k
    for k in range(s.n_bands):
        row[k] = band_after(s, row[k], k, b, p, sign) if s.bin[b].n else BandSums(0, 0, 0, 0)


cdef inline void move(State* s, int p, int b) noexcept nogil:
    """Give pixel p to bin b; either side may be FREE. Ratios are left to the caller."""
    cdef int k, q, a = s.label[p]
    if a != FREE:
        s.bin[a].shared -= shared_variance(s, p, a)
        accumulate(s, &s.bin[a], p, -1)
        accumulate_bands(s, a, p, -1)
    if b != FREE:
        if s.pairs:
            if s.bin[b].n == 0:
                s.box[b] = no_box()
            enclose(s.pairs, &s.box[b], p)
        s.bin[b].shared += shared_variance(s, p, b)
        accumulate(s, &s.bin[b], p, 1)
        accumulate_bands(s, b, p, 1)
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
