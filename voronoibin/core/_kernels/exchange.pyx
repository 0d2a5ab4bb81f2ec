# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Trade single pixels, alone or in chains, to bring each bin nearer the target.

In a chain one bin takes a pixel from a second, which makes it good from a third, and so on.
That carries a surplus to a deficit through bins that are already right.
"""

from libc.math cimport fabs

from .partition cimport (
    BATCH, FREE, NO_CELL, Bin, Cell, Partition, State, ball_radius2, can_leave, edge_batch, gather,
    look_ahead, measure, move, new_stamp, power, ratio_after, separation, to_centroid,
)

import numpy as np

cdef enum:
    BRANCHES = 4
    FEW = 3  # only bins this small are made or emptied

cdef double TINY = 1e-10

cdef struct Rules:
    double shape  # the price of inertia
    double reward  # for each bin
    double large  # the factor on the miss of a bin of ten pixels or more
    double tight  # pairs of bins with more pixels than this get less than half a pixel of leeway
    double least  # bins under this ratio pay steeply
    int budget  # bins that the present search may still visit
    int stamp
    unsigned char* touched

cdef struct Trade:
    int pixel, giver, taker
    double giver_ratio, taker_ratio
    double change  # in the total cost
    double damage  # the part of it that the next link of a chain might mend


cdef inline double miss(State* s, Rules* r, int n, double ratio) noexcept nogil:
    """The cost of a bin's S/N."""
    if n == 0:
        return 0
    if n == 1 and ratio >= 1:
        return -r.reward
    cdef double cost = (ratio - 1) * (ratio - 1)
    if n >= 10:
        cost *= r.large
    if ratio < r.least:
        cost += 0.3 + 20 * (r.least - ratio)
    return cost - r.reward


cdef inline double inertia(State* s, int n, double moment, double area) noexcept nogil:
    """Moment of inertia over that of a ball, less the value typical of small bins.

    It counts for less in the smallest bins, whose S/N leaves little choice of shape.
    """
    if n < 3:
        return 0
    cdef double spread = (moment + s.dimensions * area * (1 / 12.0)) * (s.dimensions + 2)
    return (spread / (s.dimensions * area * ball_radius2(s, n)) - 1.2) * (0.35 if n < 6 else 1)


cdef inline double reshape(State* s, Bin* t, int p, int sign) noexcept nogil:
    """The change in inertia when bin t gains or loses pixel p."""
    cdef int n = t.n + sign
    cdef double before = inertia(s, t.n, t.moment, t.area)
    if n < 2:
        return -before
    cdef double moment = t.moment + sign * to_centroid(s, p, t) * t.n / n
    return inertia(s, n, moment, t.area + sign * s.pixel[p].area) - before


cdef inline bint near_edge(State* s, Rules* r, int p, int a, int b) noexcept nogil:
    """Whether p may go from a to b without fraying the straight edge between their cells."""
    cdef Cell* u = &s.cell[a]
    cdef Cell* v = &s.cell[b]
    if u.weight == NO_CELL or v.weight == NO_CELL:
        return True
    cdef double beyond = power(&s.pixel[p], v) - power(&s.pixel[p], u)
    if beyond <= 0:
        return True
    # A long edge offers many pixels to choose from, so it needs less leeway.
    cdef double n = s.bin[a].n + s.bin[b].n
    return beyond * beyond * n <= min(n, r.tight) * separation(u, v) * s.pixel[p].area


cdef inline bint price(State* s, Rules* r, Trade* t, bint pulling, double ceiling) noexcept nogil:
    """Fill in a trade; return whether it is allowed, and under the ceiling but for its damage."""
    cdef Bin* giver = &s.bin[t.giver]
    cdef Bin* taker = &s.bin[t.taker]
    cdef double lose, gain
    if taker.n and not near_edge(s, r, t.pixel, t.giver, t.taker):
        return False
    t.change = r.shape * (reshape(s, giver, t.pixel, -1) + reshape(s, taker, t.pixel, 1))
    if pulling:
        t.taker_ratio = ratio_after(s, t.taker, t.pixel, 1)
        t.change += miss(s, r, taker.n + 1, t.taker_ratio) - miss(s, r, taker.n, taker.ratio)
        if t.change - miss(s, r, giver.n, giver.ratio) - r.reward >= ceiling:
            return False
        t.giver_ratio = ratio_after(s, t.giver, t.pixel, -1)
        t.damage = miss(s, r, giver.n - 1, t.giver_ratio) - miss(s, r, giver.n, giver.ratio)
    else:
        t.giver_ratio = ratio_after(s, t.giver, t.pixel, -1)
        t.change += miss(s, r, giver.n - 1, t.giver_ratio) - miss(s, r, giver.n, giver.ratio)
        if t.change - miss(s, r, taker.n, taker.ratio) - r.reward >= ceiling:
            return False
        t.taker_ratio = ratio_after(s, t.taker, t.pixel, 1)
        t.damage = miss(s, r, taker.n + 1, t.taker_ratio) - miss(s, r, taker.n, taker.ratio)
    t.change += t.damage
    return min(t.change, t.change - t.damage) < ceiling


cdef inline int shortlist(State* s, Trade* best, int n, Trade* t, bint pulling) noexcept nogil:
    """Keep the cheapest trades, in order, and one for each partner; return their number."""
    cdef int i, place = n
    for i in range(n):
        if best[i].giver == t.giver and best[i].taker == t.taker:
            place = i
    if place == BRANCHES:
        place -= 1
    if (place < n and best[place].change <= t.change) or not can_leave(s, t.pixel):
        return n
    n = max(n, place + 1)
    while place and best[place - 1].change > t.change:
        best[place] = best[place - 1]
        place -= 1
    best[place] = t[0]
    return n


cdef inline int spare_bin(State* s) noexcept nogil:
    """An unused bin number, or FREE."""
    if s.n_bins == s.capacity:
        return FREE
    s.cell[s.n_bins].weight = NO_CELL
    return s.n_bins


cdef bint mend(
    State* s, Rules* r, int* border, int b, bint pulling, double owed, int depth
) noexcept nogil:
    """Find trades into (pulling) or out of bin b that save more than is owed, and make them."""
    cdef Trade best[BRANCHES]
    cdef Trade t
    cdef int i, k, p, q, c, n = 0, size = gather(s, b), n_border = 0
    cdef double ratios[2]
    cdef bint new
    for i in range(size):  # a custom measure reuses s.members
        if s.edge[s.members[i]] or size <= FEW:
            border[n_border] = s.members[i]
            n_border += 1
    s.bin[b].stamp = r.stamp
    r.budget -= 1
    for i in range(n_border):
        p = border[i]
        for k in range(s.first[p], s.first[p + 1]):
            q = s.neighbour[k]
            c = s.label[q]
            if c == b or c == FREE:
                continue
            if pulling:
                t.pixel, t.giver, t.taker = q, c, b
            else:
                t.pixel, t.giver, t.taker = p, b, c
            if price(s, r, &t, pulling, -owed - TINY):
                n = shortlist(s, best, n, &t, pulling)
        if not pulling and 1 < size <= FEW:
            t.pixel, t.giver, t.taker = p, b, spare_bin(s)
            if t.taker != FREE and price(s, r, &t, pulling, -owed - TINY):
                n = shortlist(s, best, n, &t, pulling)
    for i in range(n):
        t = best[i]
        c = t.giver if pulling else t.taker
        new = s.bin[t.taker].n == 0
        if owed + t.change >= -TINY:
            if new or depth == 0 or r.budget <= 0 or s.bin[c].stamp == r.stamp:
                continue
            if pulling and s.bin[c].n == 1:
                continue
        ratios[0], ratios[1] = s.bin[t.giver].ratio, s.bin[t.taker].ratio
        move(s, t.pixel, t.taker)
        s.bin[t.giver].ratio, s.bin[t.taker].ratio = t.giver_ratio, t.taker_ratio
        if owed + t.change < -TINY or mend(s, r, border, c, pulling, owed + t.change, depth - 1):
            s.n_bins += new
            r.touched[t.giver] = r.touched[t.taker] = 1
            return True
        move(s, t.pixel, t.giver)
        s.bin[t.giver].ratio, s.bin[t.taker].ratio = ratios[0], ratios[1]
    return False


cdef inline void offer(State* s, Rules* r, int p) noexcept nogil:
    """Give p to the neighbour that makes the best trade, if any is a gain."""
    cdef Trade t, best
    cdef int k, last = FREE
    t.pixel, t.giver = p, s.label[p]
    best.change, best.taker = -TINY, FREE
    for k in range(s.first[p], s.first[p + 1]):
        t.taker = s.label[s.neighbour[k]]
        if t.taker == t.giver or t.taker == FREE or t.taker == last:
            continue
        last = t.taker
        if price(s, r, &t, True, best.change) and t.change < best.change:
            best = t
    if best.taker != FREE and can_leave(s, p):
        move(s, p, best.taker)
        s.bin[best.giver].ratio, s.bin[best.taker].ratio = best.giver_ratio, best.taker_ratio
        r.touched[best.giver] = r.touched[best.taker] = 1


cdef int single_trades(State* s, Rules* r, const unsigned char* awake) except -1 nogil:
    """Offer each edge pixel of the waking bins to its neighbours."""
    cdef int batch[BATCH + 17]
    cdef int i, block
    for block in range((s.n_pixels - 1) // BATCH + 1):
        for i in range(edge_batch(s, block * BATCH, batch)):
            look_ahead(s, &batch[i])
            if s.label[batch[i]] != FREE and awake[s.label[batch[i]]]:
                offer(s, r, batch[i])
        if block & 0xF == 0 or s.custom:
            s.poll(s.owner)
    return 0


def exchange(
    Partition bins, *, int sweeps, int depth, int budget, double shape, double reward,
    double tight, double large, double fuss, int longest, bint only_short=False,
):
    """Sweep the edges for single trades, then start chains from the bins that miss the most."""
    cdef State* s = &bins.s
    cdef Rules r
    cdef unsigned char[::1] touched = np.ones(s.capacity, np.uint8), awake
    cdef int[::1] border = np.empty(s.n_pixels, np.intc)
    cdef int b, attempt
    cdef Bin* t
    cdef bint short
    r.shape, r.reward, r.large, r.tight = shape, reward, large, tight
    r.least = max(s.floor, 0.8)
    for _ in range(sweeps):
        awake, touched = touched, np.zeros(s.capacity, np.uint8)
        r.touched = &touched[0]
        with nogil:
            single_trades(s, &r, &awake[0])
        s.poll(s.owner)
    r.touched = &touched[0]
    with nogil:
        for b in range(s.n_bins if budget else 0):
            for attempt in range(200):
                t = &s.bin[b]
                short = t.ratio < r.least
                if t.n == 0 or (t.n == 1 and t.ratio >= 1):
                    break
                if not short and (only_short or t.n > longest or fabs(t.ratio - 1) * t.n < fuss):
                    break
                r.stamp, r.budget = new_stamp(s), budget
                if mend(s, &r, &border[0], b, t.ratio < 1, 0, depth):
                    continue
                r.stamp, r.budget = new_stamp(s), budget
                if t.n > 1 or not mend(s, &r, &border[0], b, False, 0, depth):
                    break
            if b & 0xFF == 0 or s.custom:
                s.poll(s.owner)
    s.poll(s.owner)
