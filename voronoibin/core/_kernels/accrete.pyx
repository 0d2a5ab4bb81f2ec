"""Grow the first bins, and hand free pixels to the bins beside them."""

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from .correlation cimport Bounds, enclose, linked_noise, no_box
from .partition cimport (
    BIN_REWARD, FREE, POLL_PIXELS, BandSums, BandTerms, Bin, Partition, State, band_after,
    band_ratio, band_terms, common_error, custom_ratio, has_room, measure, move, new_stamp,
    pixel_count, prefetch, ratio_after, sn_ratio, to_centroid, within_sizes,
)

import numpy as np

# The order of growth: judge by benchmarks/compare.py against benchmarks/scaling.py.
cdef enum:
    RING_BIN = 12  # smaller bins take their nearest pixel; from this size, a ring at a time
    FRONTIER_PER_RING = 5  # the depth doubles if the frontier left is over this many rings' worth
cdef const float RING_DEPTH = 0.6  # the least depth of a ring, in pixels
cdef const double RING_DEPTH_DECAY = 0.7  # the factor by which a raised depth falls back each round
# Brightness breaks ties: a pixel as bright as the seed counts as nearer by this, in squared pixels.
cdef const double TIE_BREAK = 0.01

# Outliers, which a bin grows around. No benchmark covers these: tests/kernels has the cases.
cdef const double NEGATIVE_SIGMAS = 6  # a negative outlier is this many sigmas below zero
cdef const double NEGATIVE_SHARE = 0.3  # it also cancels over this share of the bin's signal
cdef const double NOISY_VARIANCE = 1.5  # a noisy outlier has this many times the bin's variance
cdef const double NOISY_SN_KEPT = 0.7  # it also leaves the bin under this share of its S/N
cdef const double EXTREME_VARIANCE = 100  # replaces those two tests if the bin is negative

# When a bin stops gaining and is given up: judge by benchmarks/edge.py, and by the fields "noise"
# and "blank" of benchmarks/scaling.py.
cdef const double REAL_GAIN = 1.05  # the S/N must rise by this factor to count as a new peak
cdef enum:
    STALL_GROWTH = 4  # a bin has stalled once it has this many times the pixels of its last peak
    STALL_PIXELS = 16  # pixels added to that limit, for small bins
    # A stalled bin that was never significant grows on, to this many times the size at which
    # pixels like its seed would have made it significant.
    TRIAL_GROWTH = 16
    TRIAL_PIXELS = 64  # pixels added to that limit, for small bins
cdef const double CUSTOM_SIGNIFICANT = 0.3  # the ratio taken as significant under a custom measure

cdef enum:
    MANTISSA_BITS = 23  # of a float

cdef enum:  # the states of a pixel in flood
    SETTLED = 0
    LOOSE = 1
    QUEUED = 2


def seed_order(const float[::1] brightness, int bits):
    """The pixels of positive brightness, brightest first, in 2**bits levels to the octave.

    Within a level they stay in order of position, which is kind to the cache.
    """
    cdef int p, level, n = brightness.shape[0], shift = MANTISSA_BITS - bits
    cdef int[::1] start = np.zeros((1 << (31 - shift)) + 1, np.intc)
    # Positive floats sort as their bits do.
    cdef const int* raw = <const int*>&brightness[0] if n else NULL
    cdef int top = start.shape[0] - 2
    for p in range(n):
        if brightness[p] > 0:
            start[top - (raw[p] >> shift) + 1] += 1
    np.cumsum(start, out=np.asarray(start))
    result = np.empty(start[top + 1], np.intc)
    cdef int[::1] order = result
    with nogil:
        for p in range(n):
            if brightness[p] > 0:
                level = top - (raw[p] >> shift)
                order[start[level]] = p
                start[level] += 1
    return result


cdef struct Growth:
    Bin sums
    BandSums* bands
    BandSums* next_bands
    double x, y, z  # summed; the centroid is brought up to date once a round
    int label, stamp, n_frontier
    int* frontier  # free pixels that touch the bin, and have not been offered to it
    int* ring  # those to be offered in this round
    float* distance  # squared, from the centroid to each of the frontier
    const float* brightness
    double significant  # an S/N that is no accident
    double best  # the highest ratio of any bin, accepted or not
    Bounds box
    double peak  # this bin's S/N at its last real gain, taken as uncorrelated
    int n_peak  # its size then
    double trial_size  # the size by which the seed's brightness should have shown itself


cdef inline double plain_sn(double signal, double variance) noexcept nogil:
    return signal / sqrt(variance) if variance > 0 else 0


cdef inline bint is_outlier(
    double bin_signal, double bin_variance, double signal, double variance
) noexcept nogil:
    """Whether a pixel is far too noisy or negative for a bin."""
    if (
        signal < 0
        and signal * signal > NEGATIVE_SIGMAS * NEGATIVE_SIGMAS * variance
        and -signal > NEGATIVE_SHARE * fabs(bin_signal)
    ):
        return True
    if variance <= NOISY_VARIANCE * bin_variance:
        return False
    if bin_signal < 0:
        return variance > EXTREME_VARIANCE * bin_variance
    cdef double sn = plain_sn(bin_signal + signal, bin_variance + variance)
    return bin_signal > 0 and sn * sqrt(bin_variance) < NOISY_SN_KEPT * bin_signal


cdef inline bint try_needs(State* s, Growth* g, int p, double* ratio, double* plain) noexcept nogil:
    """Lower the ratio and plain S/N that p would give to those of the weakest need.

    The bands' sums with p are left in g.next_bands. Return False if p is an outlier in a band.
    """
    cdef const BandTerms* own = band_terms(s, p)
    cdef BandSums* t
    cdef int k, count = g.sums.count + pixel_count(s, p)
    cdef double unit = 1 if s.custom else s.target  # of plain
    for k in range(s.n_bands):
        t = &g.bands[k]
        if g.sums.n and is_outlier(t.signal, t.variance, own[k].signal, own[k].variance):
            return False
        g.next_bands[k] = band_after(s, t[0], k, g.label, p, 1)
        t = &g.next_bands[k]
        ratio[0] = min(ratio[0], band_ratio(s, t[0], k, count))
        plain[0] = min(plain[0], plain_sn(t.signal, t.variance) * unit / s.band[k].need)
    ratio[0] = within_sizes(s, ratio[0], count)
    if count <= s.min_pixels:  # a bin that has to grow has not stalled
        g.n_peak = g.sums.n
    return True


cdef inline bint offer(State* s, Growth* g, int p) noexcept nogil:
    """Add p to the growing bin if that helps it; return whether the bin is finished."""
    cdef Bin* t = &g.sums
    cdef double signal = t.signal + s.signal[p], variance = t.variance + s.variance[p]
    cdef double shared = 0, common = t.common + common_error(s, p), ratio, plain = 0
    cdef int k, q, count = t.count + pixel_count(s, p)
    if t.n and not has_room(s, t, p):
        return True
    s.members[t.n] = p
    if s.custom:
        ratio = plain = custom_ratio(s, t.n + 1)
    else:
        plain = plain_sn(signal, variance)
        if t.n and is_outlier(t.signal, t.variance, s.signal[p], s.variance[p]):
            return False  # grow around it
        if s.pairs:
            shared = 2 * linked_noise(s.pairs, s.label, p, g.label, g.box)
        if s.law or s.pairs or s.common:
            ratio = sn_ratio(s, signal, variance + t.shared + shared, common, count)
        else:
            ratio = plain / s.target
    if s.composite and not try_needs(s, g, p, &ratio, &plain):
        return False
    g.best = max(g.best, ratio)
    if ratio >= 1 and t.n and t.ratio >= s.floor:
        # Stop just under the target if that costs less than going over.
        # Compare per pixel: a larger bin may miss by more, since there will be fewer of them.
        if ((ratio - 1) ** 2 - BIN_REWARD) * t.n > ((1 - t.ratio) ** 2 - BIN_REWARD) * (t.n + 1):
            return True
    t.signal, t.variance, t.common, t.ratio = signal, variance, common, ratio
    g.bands, g.next_bands = g.next_bands, g.bands
    t.shared += shared
    t.n += 1
    t.count = count
    t.area += s.pixel[p].area
    g.x += s.pixel[p].x
    g.y += s.pixel[p].y
    g.z += s.pixel[p].z
    s.label[p] = g.label
    enclose(s.pairs, &g.box, p)
    if ratio >= 1:
        return True
    if plain > REAL_GAIN * g.peak:
        g.peak, g.n_peak = plain, t.n
    elif t.n > STALL_GROWTH * g.n_peak + STALL_PIXELS and (
        g.peak > g.significant or t.n > g.trial_size
    ):
        # The bin has outgrown its source. Give back the sky that it took.
        for k in range(max(g.n_peak, 1), t.n):
            s.label[s.members[k]] = FREE
        t.ratio = 0
        return True
    for k in range(s.first[p], s.first[p + 1]):
        q = s.neighbour[k]
        g.frontier[g.n_frontier] = q  # always written, and kept by counting it, to save a branch
        g.n_frontier += (s.label[q] == FREE) & (s.seen[q] != g.stamp)
        s.seen[q] = g.stamp
        prefetch(&s.first[q])
    return False


cdef inline int take_nearest(State* s, Growth* g, float seed_brightness) noexcept nogil:
    """Move the pixel nearest the centroid from the frontier to the ring."""
    cdef int i, p, nearest = 0
    cdef float distance, least = 3e38
    cdef float tie = TIE_BREAK * g.sums.area / (g.sums.n * seed_brightness)
    for i in range(g.n_frontier):
        p = g.frontier[i]
        # Of equally near pixels take the brightest, which would be left behind otherwise.
        distance = to_centroid(s, p, &g.sums) - tie * min(g.brightness[p], 2 * seed_brightness)
        nearest = i if distance < least else nearest
        least = min(least, distance)
    g.n_frontier -= 1
    g.ring[0], g.frontier[nearest] = g.frontier[nearest], g.frontier[g.n_frontier]
    return 1


cdef inline int take_ring(State* s, Growth* g, float depth) noexcept nogil:
    """Move all that are within depth pixels of being the nearest; return their number."""
    cdef int i, p, kept = 0, taken = 0
    cdef float reach, least = 3e38
    for i in range(g.n_frontier):
        g.distance[i] = to_centroid(s, g.frontier[i], &g.sums)
        least = min(least, g.distance[i])
    reach = sqrt(least) + depth * sqrt(g.sums.area / g.sums.n)
    reach = max(reach * reach, least)
    for i in range(g.n_frontier):
        p = g.frontier[kept] = g.ring[taken] = g.frontier[i]
        prefetch(&s.neighbour[s.first[p]])
        prefetch(&s.signal[p])
        prefetch(&s.variance[p])
        kept += g.distance[i] > reach
        taken += g.distance[i] <= reach
    g.n_frontier = kept
    return taken


cdef int grow(State* s, Growth* g, int seed) except -1 nogil:
    """Grow one bin from the seed, always towards the pixels nearest its centroid."""
    cdef int i, taken, polled = 0
    cdef float depth = RING_DEPTH
    cdef Bin* t = &g.sums
    memset(t, 0, sizeof(Bin))
    memset(g.bands, 0, s.n_bands * sizeof(BandSums))
    g.stamp, g.n_frontier, g.peak, g.n_peak = new_stamp(s), 0, 0, 0
    g.x = g.y = g.z = 0
    g.box = no_box()
    if s.custom:
        g.trial_size = 1e300
    else:
        g.trial_size = TRIAL_GROWTH * (g.significant / g.brightness[seed]) ** 2 + TRIAL_PIXELS
    if offer(s, g, seed):
        return 0
    while g.n_frontier:
        t.x, t.y, t.z = g.x / t.n, g.y / t.n, g.z / t.n
        if t.n < RING_BIN:
            taken = take_nearest(s, g, g.brightness[seed])
        else:
            taken = take_ring(s, g, depth)
            # A fair share of the frontier must go each round, or the time would not be linear.
            if FRONTIER_PER_RING * taken < g.n_frontier:
                depth = 2 * depth
            else:
                depth = max(RING_DEPTH, RING_DEPTH_DECAY * depth)
        for i in range(taken):
            if offer(s, g, g.ring[i]):
                return 0
        if t.n - polled > POLL_PIXELS or s.custom:
            polled = t.n
            s.poll(s.owner)
    return 0


def accrete(Partition bins, const int[::1] seeds, const float[::1] brightness, double significant):
    """Start a bin at each seed that is still free. Return the highest ratio that any reached.

    brightness is each pixel's smoothed S/N, and significant the S/N above which a bin is taken to
    hold a source. Bins that fail keep their labels, for the caller to deal with. Only labels are
    written, from n_bins upwards, so tally() must follow.
    """
    cdef State* s = &bins.s
    cdef int[:, ::1] lists = np.empty((2, s.n_pixels + 1), np.intc)
    cdef float[::1] distance = np.empty(s.n_pixels, np.float32)
    cdef double[:, :, ::1] bands = np.empty((2, s.n_bands + 1, 4))
    cdef Growth g
    cdef int i
    cdef long long work = 0
    g.frontier, g.ring = &lists[0, 0], &lists[1, 0]
    g.bands, g.next_bands = <BandSums*>&bands[0, 0, 0], <BandSums*>&bands[1, 0, 0]
    g.distance, g.brightness = &distance[0], &brightness[0]
    g.significant, g.best, g.label = significant, 0, s.n_bins
    if s.custom:  # its noise is unknown, so go by the target
        g.significant = CUSTOM_SIGNIFICANT
    with nogil:
        for i in range(seeds.shape[0]):
            if s.label[seeds[i]] == FREE:
                grow(s, &g, seeds[i])
                g.label += 1
                work += g.sums.n
                if work > POLL_PIXELS or s.custom:
                    work = 0
                    s.poll(s.owner)
    s.poll(s.owner)
    return g.best


cdef inline bint can_absorb(State* s, int b, int p, double least) noexcept nogil:
    """Whether pixel p would leave bin b with at least this ratio, or no worse than it is."""
    measure(s, b)
    return ratio_after(s, b, p, 1) >= min(least, s.bin[b].ratio)


def flood(Partition bins, const unsigned char[::1] loose, double keep_above=0):
    """Take the loose pixels from their bins; each joins the nearest of the bins that reach it.

    With keep_above, no bin takes a pixel that would lower its ratio to less than that.
    Pixels that no bin takes are left free. What is not loose of each bin must be in one piece.
    """
    cdef State* s = &bins.s
    cdef int[::1] queue = np.empty(s.n_pixels + 1, np.intc)
    cdef unsigned char[::1] status = np.zeros(s.n_pixels, np.uint8)  # all SETTLED
    cdef unsigned char[::1] changed = np.zeros(s.n_bins, np.uint8)
    cdef int b, i, k, p, q, best, head = 0, tail = 0, n = 0
    cdef double distance, least
    with nogil:
        for p in range(s.n_pixels):
            if loose[p]:
                if s.label[p] != FREE:
                    changed[s.label[p]] = 1
                    move(s, p, FREE)
                status[p], queue[n] = LOOSE, p
                n += 1
        for p in range(s.n_pixels):
            if s.label[p] != FREE:
                s.bin[s.label[p]].anchor = p
        for i in range(n):
            p = queue[i]
            for k in range(s.first[p], s.first[p + 1]):
                if s.label[s.neighbour[k]] != FREE:
                    status[p], queue[tail] = QUEUED, p
                    tail += 1
                    break
        while head != tail:  # the queue is a ring of n + 1 places
            p = queue[head]
            head = head + 1 if head < n else 0
            best, least = FREE, 1e300
            for k in range(s.first[p], s.first[p + 1]):
                b = s.label[s.neighbour[k]]
                if b != FREE and b != best and has_room(s, &s.bin[b], p):
                    distance = to_centroid(s, p, &s.bin[b])
                    if distance < least:
                        if keep_above == 0 or can_absorb(s, b, p, keep_above):
                            best, least = b, distance
            if best == FREE:
                status[p] = LOOSE
                continue
            move(s, p, best)
            status[p], changed[best] = SETTLED, 1
            for k in range(s.first[p], s.first[p + 1]):
                q = s.neighbour[k]
                if status[q] == LOOSE:
                    status[q], queue[tail] = QUEUED, q
                    tail = tail + 1 if tail < n else 0
            if head & POLL_PIXELS == POLL_PIXELS:
                s.poll(s.owner)
        for b in range(s.n_bins):
            if changed[b]:
                measure(s, b)
    s.poll(s.owner)
