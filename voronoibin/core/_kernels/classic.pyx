"""Bin accretion as in section 5.1 of Cappellari & Copin (2003), steps (i) to (v)."""

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from .correlation cimport Bounds, enclose, linked_noise, no_box
from .partition cimport (
    FREE, Bin, Partition, State, accumulate, ball_radius2, custom_ratio, new_stamp,
    sn_ratio, to_centroid,
)
from .tree cimport LEAF, Box, Point, Tree, distance2, nearest2

import numpy as np

# A shortlist reaches this many pixels beyond the nearest. It changes only the speed: judge by
# benchmarks/scaling.py.
cdef const double SHORTLIST_MARGIN = 1.5
cdef const double TIE = 1e-9  # squared distances that differ by less than this share are equal
# A custom measure is slow, so it is not called while a bin is plainly still under the target. All
# three conditions below must hold to skip a call. Judge by benchmarks/callback.py.
cdef const double UNASKED_GROWTH = 1.5  # the bin is within this factor of its size at the last call
cdef const double UNASKED_MASS = 0.7  # the new pixel has this share of the bin's mean (S/N)^2
cdef enum:
    UNASKED_SIZE = 5  # the bin has at least this many pixels
    POLL_TAKEN = 0x3FFF  # a mask: look for Ctrl-C once in 16384 pixels


cdef struct Unbinned:
    # The tree, with a count of the unbinned pixels under each node.
    const Point* point
    const int* index
    const Box* box
    int n
    int* place  # of each pixel in the tree's order
    int* left
    unsigned char* taken  # in the tree's order


cdef struct Shortlist:
    # Every unbinned pixel within some radius of a point. A centroid moves little from one search
    # to the next, so a list serves many of them.
    double centre[3]
    double radius
    int n
    int* places


cdef struct Rim:
    # The unbinned neighbours of the growing bin.
    int n, stamp
    int* pixels


cdef void count(Unbinned* u, int node, int low, int high) noexcept nogil:
    u.left[node] = high - low
    if high - low > LEAF:
        count(u, 2 * node, low, low + (high - low) // 2)
        count(u, 2 * node + 1, low + (high - low) // 2, high)


cdef void take(Unbinned* u, int p) noexcept nogil:
    cdef int node = 1, low = 0, high = u.n, middle, place = u.place[p]
    u.taken[place] = 1
    u.left[1] -= 1
    while high - low > LEAF:
        middle = low + (high - low) // 2
        if place < middle:
            node, high = 2 * node, middle
        else:
            node, low = 2 * node + 1, middle
        u.left[node] -= 1


cdef void refill(
    Unbinned* u, Shortlist* near, int node, int low, int high, double margin
) noexcept nogil:
    """List the pixels within the radius, shrinking it to a margin beyond the nearest."""
    cdef int i, middle = low + (high - low) // 2
    cdef double squared
    if not u.left[node] or nearest2(&u.box[node], near.centre) > near.radius * near.radius:
        return
    if high - low <= LEAF:
        for i in range(low, high):
            squared = distance2(u.point[i].x, near.centre)
            if not u.taken[i] and squared <= near.radius * near.radius:
                near.places[near.n] = i
                near.n += 1
                near.radius = min(near.radius, sqrt(squared) + margin)
    elif nearest2(&u.box[2 * node], near.centre) < nearest2(&u.box[2 * node + 1], near.centre):
        refill(u, near, 2 * node, low, middle, margin)
        refill(u, near, 2 * node + 1, middle, high, margin)
    else:
        refill(u, near, 2 * node + 1, middle, high, margin)
        refill(u, near, 2 * node, low, middle, margin)


cdef int nearest(Unbinned* u, Shortlist* near, const double* moments, double margin) noexcept nogil:
    """The unbinned pixel nearest the centroid with these sums (x, y, z, mass); -1 if none is."""
    cdef double x[3]
    cdef double squared, least
    cdef int a, i, place, kept, best, attempt
    if not u.left[1]:
        return -1
    for a in range(3):
        x[a] = moments[a] / moments[3]
    for attempt in range(2):
        kept, best, least = 0, -1, 1e300
        for i in range(near.n):
            place = near.places[kept] = near.places[i]
            if not u.taken[place]:
                kept += 1
                squared = distance2(u.point[place].x, x)
                # Ties go to the first pixel, whatever the rounding of the centroid.
                if squared < least * (1 + (TIE if u.index[place] < best else -TIE)):
                    best, least = u.index[place], squared
        near.n = kept
        if attempt or (best >= 0 and sqrt(least) + sqrt(distance2(x, near.centre)) <= near.radius):
            break
        near.centre, near.radius, near.n = x, 1e150, 0
        refill(u, near, 1, 0, u.n, margin)
    return best


cdef int nearest_on_rim(
    State* s, Unbinned* u, Rim* rim, int newest, const double* moments
) noexcept nogil:
    """As nearest, but among the neighbours of a bin that has just taken the pixel newest."""
    cdef Bin centre
    cdef double squared, least = 1e300
    cdef int i, p, best = -1
    for i in range(s.first[newest], s.first[newest + 1]):
        p = s.neighbour[i]
        if s.seen[p] != rim.stamp and not u.taken[u.place[p]]:
            s.seen[p], rim.pixels[rim.n] = rim.stamp, p
            rim.n += 1
    centre.x, centre.y = moments[0] / moments[3], moments[1] / moments[3]
    centre.z = moments[2] / moments[3]
    for i in range(rim.n):
        squared = to_centroid(s, rim.pixels[i], &centre)
        if squared < least * (1 - TIE):
            best, least = i, squared
    if best < 0:
        return -1
    rim.n -= 1
    p, rim.pixels[best] = rim.pixels[best], rim.pixels[rim.n]
    return p


cdef inline void add_mass(State* s, double* moments, int p, double mass) noexcept nogil:
    moments[0] += mass * s.pixel[p].x
    moments[1] += mass * s.pixel[p].y
    moments[2] += mass * s.pixel[p].z
    moments[3] += mass


cdef inline bint touches(State* s, int p, int label) noexcept nogil:
    cdef int k
    for k in range(s.first[p], s.first[p + 1]):
        if s.label[s.neighbour[k]] == label:
            return True
    return False


cdef inline bint is_round(
    State* s, Bin* grown, Bin* before, double* reach, double limit, double slack
) noexcept nogil:
    """Equation 5. reach is a bound on the bin's radius, which is made exact only when need be."""
    cdef double x = grown.x - before.x, y = grown.y - before.y, z = grown.z - before.z
    cdef double most = (1 + limit) * sqrt(ball_radius2(s, grown.n) * grown.area / grown.n)
    cdef double squared = to_centroid(s, s.members[grown.n - 1], grown)
    cdef int i
    most += slack * sqrt(grown.area / grown.n)
    reach[0] = max(reach[0] + sqrt(x * x + y * y + z * z), sqrt(squared))
    if reach[0] > most:
        for i in range(grown.n):
            squared = max(squared, to_centroid(s, s.members[i], grown))
        reach[0] = sqrt(squared)
    return reach[0] <= most


cdef struct Asked:
    # A bin as it was when the custom measure was last asked about it.
    double ratio, mass
    int n


cdef inline double most_ratio(Asked* last, int n, double mass) noexcept nogil:
    """What the bin could have now, if the measure grew as fast as its size or its mass."""
    return last.ratio * max(n / <double>last.n, mass / last.mass)


cdef inline bint on_its_way(Asked* last, int n, double mass, double added) noexcept nogil:
    """Whether a pixel of the added mass is sure to raise a bin of n pixels, and not to 1."""
    if n < UNASKED_SIZE or last.ratio <= 0 or n + 1 > UNASKED_GROWTH * last.n:
        return False
    return added * n >= UNASKED_MASS * mass and most_ratio(last, n + 1, mass + added) < 1


cdef inline void catch_up(
    State* s, Bin* t, Asked* last, double mass, double fraction
) noexcept nogil:
    """Ask about a bin that has grown unasked, if it may by now be over the fraction."""
    if s.custom and t.n > last.n and most_ratio(last, t.n, mass) > fraction:
        t.ratio = custom_ratio(s, t.n)


def accrete_classic(
    Partition bins, Tree tree, const double[::1] mass, int first, double roundness, double fraction,
    bint on_grid, double slack, bint through_dips=False,
):
    """Label the successful bins, leave the other pixels free, and return the best ratio met.

    Off a grid, the pixel nearest the centroid is often not yet adjacent, though it soon will be.
    There it waits its turn, instead of ending the bin. A bin's radius may exceed what the
    roundness allows by slack local spacings. With through_dips, a pixel is refused for
    overshooting the target, but not for lowering the S/N. Only labels are written, so the sums
    need a tally().
    """
    cdef State* s = &bins.s
    cdef int[:, ::1] scratch = np.empty((4, s.n_pixels), np.intc)
    cdef int[::1] left = np.zeros(tree.n_nodes, np.intc)
    cdef unsigned char[::1] taken = np.zeros(s.n_pixels, np.uint8)
    cdef Unbinned u = Unbinned(
        tree.point, tree.index, tree.box, tree.n, &scratch[0, 0], &left[0], &taken[0]
    )
    cdef Shortlist for_seed, for_bin
    cdef Rim rim = Rim(0, 0, &scratch[3, 0])
    cdef Bin t, grown
    cdef Bounds box
    cdef Asked last = Asked(0, 0, 0)
    cdef bint foreseeable = True
    cdef double whole[4]
    cdef double own[4]
    cdef double reach, best = 0
    cdef int i, p = first, label = 0
    memset(&for_seed, 0, sizeof(Shortlist))
    memset(&for_bin, 0, sizeof(Shortlist))
    memset(whole, 0, sizeof(whole))
    for_seed.places, for_bin.places = &scratch[1, 0], &scratch[2, 0]
    with nogil:
        for i in range(u.n):
            u.place[u.index[i]] = i
        count(&u, 1, 0, u.n)
        while p >= 0:
            memset(&t, 0, sizeof(Bin))
            memset(own, 0, sizeof(own))
            reach, rim.n, rim.stamp, box = 0, 0, new_stamp(s), no_box()
            while p >= 0 and (t.n == 0 or touches(s, p, label)):
                grown, s.members[t.n] = t, p
                accumulate(s, &grown, p, 1)
                if t.n and not is_round(s, &grown, &t, &reach, roundness, slack):
                    break
                if s.custom:
                    if not (foreseeable and on_its_way(&last, t.n, own[3], mass[p])):
                        grown.ratio = custom_ratio(s, grown.n)
                        if t.n > last.n:
                            foreseeable &= grown.ratio <= max(
                                most_ratio(&last, grown.n, own[3] + mass[p]), 1
                            )
                            catch_up(s, &t, &last, own[3], fraction)
                        last = Asked(grown.ratio, own[3] + mass[p], grown.n)
                else:
                    if s.pairs:
                        enclose(s.pairs, &box, p)
                        grown.shared += 2 * linked_noise(s.pairs, s.label, p, label, box)
                    grown.ratio = sn_ratio(
                        s, grown.signal, grown.variance + grown.shared, grown.common, grown.count
                    )
                best = max(best, grown.ratio)
                if t.ratio > fraction and fabs(grown.ratio - 1) > fabs(t.ratio - 1):
                    if grown.ratio > 1 or not through_dips:
                        break
                t, s.label[p] = grown, label
                take(&u, p)
                add_mass(s, own, p, mass[p])
                add_mass(s, whole, p, mass[p])
                if u.left[1] & POLL_TAKEN == 0 or s.custom:
                    s.poll(s.owner)
                if t.ratio >= 1:
                    break
                if on_grid:
                    p = nearest(&u, &for_bin, own, SHORTLIST_MARGIN * sqrt(t.area / t.n))
                else:
                    p = nearest_on_rim(s, &u, &rim, p, own)
            catch_up(s, &t, &last, own[3], fraction)
            if t.ratio > fraction:
                label += 1
            else:
                for i in range(t.n):
                    s.label[s.members[i]] = FREE
            p = nearest(&u, &for_seed, whole, SHORTLIST_MARGIN * sqrt(t.area / t.n))
    s.poll(s.owner)
    return best
