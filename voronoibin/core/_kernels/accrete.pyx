# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Grow the first bins, and hand free pixels to the bins beside them."""

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from .partition cimport (
    FREE, Bin, Partition, State, custom_ratio, measure, move, new_stamp, pixel_count, prefetch,
    ratio_after, shared_variance, sn_ratio, to_centroid,
)

import numpy as np

cdef enum:
    ONE_BY_ONE = 12  # smaller bins take their nearest pixel; larger ones a ring at a time

cdef float SLACK = 0.6  # the depth of a ring, in pixels


def seed_order(const float[::1] brightness, int bits):
    """The pixels of positive brightness, brightest first, in 2**bits levels to the octave.

    Within a level they stay in order of position, which is kind to the cache.
    """
    cdef int p, level, n = brightness.shape[0], shift = 23 - bits
    cdef int[::1] start = np.zeros((1 << (31 - shift)) + 1, np.intc)
    cdef const int* raw = <const int*>&brightness[0]  # positive floats sort as their bits do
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
    double x, y, z  # summed; the centroid is brought up to date once a round
    int label, stamp, n_frontier
    int* frontier
    int* ring
    float* distance
    const float* brightness
    double significant  # an S/N that is no accident
    double best  # the highest ratio of any bin, accepted or not
    double peak  # this bin's S/N at its last real gain, taken as uncorrelated
    int n_peak
    double patience  # the size by which the seed's brightness should have shown itself


cdef inline bint ruinous(Bin* t, double signal, double variance, double sn) noexcept nogil:
    """Whether a pixel, which would leave the bin with this S/N, is far too noisy or negative."""
    if signal < 0 and signal * signal > 36 * variance and -signal > 0.3 * fabs(t.signal):
        return True
    if variance <= 1.5 * t.variance:
        return False
    if t.signal < 0:
        return variance > 100 * t.variance
    return t.signal > 0 and sn * sqrt(t.variance) < 0.7 * t.signal


cdef inline bint offer(State* s, Growth* g, int p) noexcept nogil:
    """Add p to the growing bin if that helps it; return whether the bin is finished."""
    cdef Bin* t = &g.sums
    cdef double signal = t.signal + s.signal[p], variance = t.variance + s.variance[p]
    cdef double shared = 0, ratio, plain = 0
    cdef int k, q, count = t.count + pixel_count(s, p)
    s.members[t.n] = p
    if s.custom:
        ratio = plain = custom_ratio(s, t.n + 1)
    else:
        plain = signal / sqrt(variance) if variance > 0 else 0
        if t.n and ruinous(t, s.signal[p], s.variance[p], plain):
            return False  # grow around it
        shared = shared_variance(s, p, g.label)
        if s.law or s.pairs:
            ratio = sn_ratio(s, signal, variance + t.shared + shared, count)
        else:
            ratio = plain / s.target
    g.best = max(g.best, ratio)
    if ratio >= 1 and t.n and t.ratio >= max(s.floor, 0.8):
        # Compare per pixel: a larger bin may miss by more, since there will be fewer of them.
        if ((ratio - 1) ** 2 - 0.003) * t.n > ((1 - t.ratio) ** 2 - 0.003) * (t.n + 1):
            return True
    t.signal, t.variance, t.ratio = signal, variance, ratio
    t.shared += shared
    t.n += 1
    t.count = count
    t.area += s.pixel[p].area
    g.x += s.pixel[p].x
    g.y += s.pixel[p].y
    g.z += s.pixel[p].z
    s.label[p] = g.label
    if ratio >= 1:
        return True
    if plain > 1.05 * g.peak:
        g.peak, g.n_peak = plain, t.n
    elif t.n > 4 * g.n_peak + 16 and (g.peak > g.significant or t.n > g.patience):
        # The bin has outgrown its source. Give back the sky that it took.
        for k in range(max(g.n_peak, 1), t.n):
            s.label[s.members[k]] = FREE
        t.ratio = 0
        return True
    for k in range(s.first[p], s.first[p + 1]):
        q = s.neighbour[k]
        g.frontier[g.n_frontier] = q
        g.n_frontier += (s.label[q] == FREE) & (s.seen[q] != g.stamp)
        s.seen[q] = g.stamp
        prefetch(&s.first[q])
    return False


cdef inline int take_nearest(State* s, Growth* g, float seed_brightness) noexcept nogil:
    """Move the pixel nearest the centroid from the frontier to the ring."""
    cdef int i, p, nearest = 0
    cdef float distance, least = 3e38, tie = 0.01 * g.sums.area / (g.sums.n * seed_brightness)
    for i in range(g.n_frontier):
        p = g.frontier[i]
        # Of equally near pixels take the brightest, which would be left behind otherwise.
        distance = to_centroid(s, p, &g.sums) - tie * min(g.brightness[p], 2 * seed_brightness)
        nearest = i if distance < least else nearest
        least = min(least, distance)
    g.n_frontier -= 1
    g.ring[0], g.frontier[nearest] = g.frontier[nearest], g.frontier[g.n_frontier]
    return 1


cdef inline int take_ring(State* s, Growth* g, float slack) noexcept nogil:
    """Move all that are within slack pixels of being the nearest; return their number."""
    cdef int i, p, kept = 0, taken = 0
    cdef float reach, least = 3e38
    for i in range(g.n_frontier):
        g.distance[i] = to_centroid(s, g.frontier[i], &g.sums)
        least = min(least, g.distance[i])
    reach = sqrt(least) + slack * sqrt(g.sums.area / g.sums.n)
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
    cdef float slack = SLACK
    cdef Bin* t = &g.sums
    memset(t, 0, sizeof(Bin))
    g.stamp, g.n_frontier, g.peak, g.n_peak = new_stamp(s), 0, 0, 0
    g.x = g.y = g.z = 0
    g.patience = 1e300 if s.custom else 16 * (g.significant / g.brightness[seed]) ** 2 + 64
    if offer(s, g, seed):
        return 0
    while g.n_frontier:
        t.x, t.y, t.z = g.x / t.n, g.y / t.n, g.z / t.n
        if t.n < ONE_BY_ONE:
            taken = take_nearest(s, g, g.brightness[seed])
        else:
            taken = take_ring(s, g, slack)
            # A fair share of the frontier must go each round, or the time would not be linear.
            slack = 2 * slack if 5 * taken < g.n_frontier else max(SLACK, 0.7 * slack)
        for i in range(taken):
            if offer(s, g, g.ring[i]):
                return 0
        if t.n - polled > 0xFFFF or s.custom:
            polled = t.n
            s.poll(s.owner)
    return 0


def accrete(Partition bins, const int[::1] seeds, const float[::1] brightness, double significant):
    """Start a bin at each seed that is still free. Return the highest ratio that any reached."""
    cdef State* s = &bins.s
    cdef int[:, ::1] lists = np.empty((2, s.n_pixels + 1), np.intc)
    cdef float[::1] distance = np.empty(s.n_pixels, np.float32)
    cdef Growth g
    cdef int i
    cdef long long work = 0
    g.frontier, g.ring = &lists[0, 0], &lists[1, 0]
    g.distance, g.brightness = &distance[0], &brightness[0]
    g.significant, g.best, g.label = significant, 0, s.n_bins
    if s.custom:  # its noise is unknown, so go by the target
        g.significant = 0.3
    with nogil:
        for i in range(seeds.shape[0]):
            if s.label[seeds[i]] == FREE:
                grow(s, &g, seeds[i])
                g.label += 1
                work += g.sums.n
                if work > 0xFFFF or s.custom:
                    work = 0
                    s.poll(s.owner)
    s.poll(s.owner)
    return g.best


cdef inline bint bearable(State* s, int b, int p, double least) noexcept nogil:
    measure(s, b)
    return ratio_after(s, b, p, 1) >= min(least, s.bin[b].ratio)


def flood(Partition bins, const unsigned char[::1] loose, double keep_above=0):
    """Take the loose pixels from their bins; each joins the nearest of the bins that reach it.

    With keep_above, no bin takes a pixel that would lower its ratio to less than that.
    Pixels that no bin takes are left free.
    """
    cdef State* s = &bins.s
    cdef int[::1] queue = np.empty(s.n_pixels + 1, np.intc)
    cdef unsigned char[::1] waiting = np.zeros(s.n_pixels, np.uint8)  # 1: loose; 2: queued
    cdef unsigned char[::1] changed = np.zeros(s.n_bins, np.uint8)
    cdef int b, i, k, p, q, best, head = 0, tail = 0, n = 0
    cdef double distance, least
    with nogil:
        for p in range(s.n_pixels):
            if loose[p]:
                if s.label[p] != FREE:
                    changed[s.label[p]] = 1
                    move(s, p, FREE)
                waiting[p], queue[n] = 1, p
                n += 1
        for p in range(s.n_pixels):
            if s.label[p] != FREE:
                s.bin[s.label[p]].anchor = p
        for i in range(n):
            p = queue[i]
            for k in range(s.first[p], s.first[p + 1]):
                if s.label[s.neighbour[k]] != FREE:
                    waiting[p], queue[tail] = 2, p
                    tail += 1
                    break
        while head != tail:
            p = queue[head]
            head = head + 1 if head < n else 0
            best, least = FREE, 1e300
            for k in range(s.first[p], s.first[p + 1]):
                b = s.label[s.neighbour[k]]
                if b != FREE and b != best:
                    distance = to_centroid(s, p, &s.bin[b])
                    if distance < least:
                        if keep_above == 0 or bearable(s, b, p, keep_above):
                            best, least = b, distance
            if best == FREE:
                waiting[p] = 1
                continue
            move(s, p, best)
            waiting[p], changed[best] = 0, 1
            for k in range(s.first[p], s.first[p + 1]):
                q = s.neighbour[k]
                if waiting[q] == 1:
                    waiting[q], queue[tail] = 2, q
                    tail = tail + 1 if tail < n else 0
            if head & 0xFFFF == 0xFFFF:
                s.poll(s.owner)
        for b in range(s.n_bins):
            if changed[b]:
                measure(s, b)
    s.poll(s.owner)
