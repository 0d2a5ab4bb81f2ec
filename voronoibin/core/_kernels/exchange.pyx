"""Trade single pixels, alone or in chains, to bring each bin nearer the target.

In a chain one bin takes a pixel from a second, which replaces it from a third, and so on.
That carries a surplus to a deficit through bins that are already right.

A trade or a chain is made only if it lowers the total cost, which is the sum over the bins of

    sn_cost + inertia_price * excess_inertia = a (r - 1)^2 - BIN_REWARD + P + price b (I - 1.2)

Here r is the bin's S/N over the target (with bands, the least such ratio), and I is its moment of
inertia over that of a disc of its area. The weights a and b rise with its size, and P is the
penalty for being under the floor. A lone pixel above the target has no first term.

Every bin stays in one piece, and free pixels stay free.
"""

from libc.math cimport fabs

from .partition cimport (
    BATCH, BIN_REWARD, FREE, LOOK_AHEAD, NO_CELL, Bin, Cell, Partition, State, ball_radius2,
    can_leave, edge_batch, gather, has_room, look_ahead, move, new_stamp, power, ratio_after,
    separation, to_centroid,
)

import numpy as np

# The cost of a bin: judge by benchmarks/compare.py. The prices that vary from pass to pass are
# arguments of exchange, and are set in _trading.py.
cdef enum:
    LARGE_BIN = 10  # from this many pixels, a bin's S/N error is weighted by large_bin_weight
    SHAPED_BIN = 3  # a bin of fewer pixels has no choice of shape, and pays nothing for it
    FULLY_SHAPED_BIN = 6  # one of fewer has little choice, and pays SMALL_SHAPE_WEIGHT of the price
cdef const double SMALL_SHAPE_WEIGHT = 0.35
# Inertia is counted from this value, typical of small bins, so that a bin is neither charged nor
# paid merely for growing into a size class where shape counts for more.
cdef const double TYPICAL_INERTIA = 1.2
# A bin under the floor pays a fixed penalty, which makes crossing the floor worth more than any
# ordinary gain, and a further one per unit of ratio that it lacks, which leads it back up.
cdef const double SHORT_PENALTY = 0.3
cdef const double SHORT_PENALTY_SLOPE = 20

# The extent of the search: judge by benchmarks/compare.py against benchmarks/scaling.py.
cdef enum:
    BRANCHES = 4  # a chain tries only this many trades at each bin: the cheapest
    SPLITTABLE_BIN = 3  # a bin of up to this many pixels may give one up to start a new bin
    MAX_CHAINS = 200  # the most chains that start from one bin in one call

cdef enum:
    POLL_BATCHES = 0xF  # a mask: look for Ctrl-C once in 16 batches
    POLL_BINS = 0xFF  # a mask: look for Ctrl-C once in 256 bins

cdef const double MIN_SAVING = 1e-10  # less may be rounding, and could send a pixel to and fro
cdef const double PIXEL_MOMENT = 1 / 12.0  # of a unit square about its centre, along each axis

cdef struct Rules:
    double inertia_price, large_bin_weight, full_leeway_size  # see exchange
    int visits_left  # bins that the present search may still visit
    int stamp  # marks those that it has visited
    unsigned char* touched  # bins that have changed in this sweep

cdef struct Trade:
    # One pixel's move. The search stands at the taker if it is "pulling", and else at the giver.
    # The other bin is the partner, from which a chain would go on.
    int pixel, giver, taker
    double giver_ratio, taker_ratio  # afterwards
    double change  # in the total cost
    double partner_change  # the part of that due to the partner's S/N, which a next link may undo


cdef inline double sn_cost(State* s, Rules* r, int n, double ratio) noexcept nogil:
    """The cost of a bin of n pixels and this ratio, but for its shape."""
    if n == 0:
        return 0
    if n == 1 and ratio >= 1:  # a lone pixel cannot be made fainter
        return -BIN_REWARD
    cdef double cost = (ratio - 1) * (ratio - 1)
    if n >= LARGE_BIN:
        cost *= r.large_bin_weight
    if ratio < s.floor:
        cost += SHORT_PENALTY + SHORT_PENALTY_SLOPE * (s.floor - ratio)
    return cost - BIN_REWARD


cdef inline double sn_cost_change(
    State* s, Rules* r, Bin* t, int sign, double ratio
) noexcept nogil:
    """The change in sn_cost when bin t gains (sign 1) or loses (-1) a pixel, to get this ratio."""
    return sn_cost(s, r, t.n + sign, ratio) - sn_cost(s, r, t.n, t.ratio)


cdef inline double excess_inertia(State* s, int n, double moment, double area) noexcept nogil:
    """Moment of inertia over that of a ball of the same size, less the typical value."""
    if n < SHAPED_BIN:
        return 0
    # In d dimensions, a ball's mean squared distance from its centre is radius^2 d / (d + 2).
    cdef double spread = (moment + s.dimensions * area * PIXEL_MOMENT) * (s.dimensions + 2)
    cdef double inertia = spread / (s.dimensions * area * ball_radius2(s, n))
    return (inertia - TYPICAL_INERTIA) * (SMALL_SHAPE_WEIGHT if n < FULLY_SHAPED_BIN else 1)


cdef inline double inertia_change(State* s, Bin* t, int p, int sign) noexcept nogil:
    """The change in excess_inertia when bin t gains or loses pixel p."""
    cdef int n = t.n + sign
    cdef double before = excess_inertia(s, t.n, t.moment, t.area)
    if n < 2:
        return -before
    cdef double moment = t.moment + sign * to_centroid(s, p, t) * t.n / n
    return excess_inertia(s, n, moment, t.area + sign * s.pixel[p].area) - before


cdef inline bint within_leeway(State* s, Rules* r, int p, int a, int b) noexcept nogil:
    """Whether p may go from a to b without fraying the straight edge between their cells."""
    cdef Cell* u = &s.cell[a]
    cdef Cell* v = &s.cell[b]
    if u.weight == NO_CELL or v.weight == NO_CELL:
        return True
    # This is twice the pixel's distance beyond the edge, times that between the generators.
    cdef double beyond = power(&s.pixel[p], v) - power(&s.pixel[p], u)
    if beyond <= 0:
        return True
    # A long edge offers many pixels to choose from, so it needs less leeway.
    cdef double n = s.bin[a].n + s.bin[b].n
    return beyond * beyond * n <= min(n, r.full_leeway_size) * separation(u, v) * s.pixel[p].area


cdef inline bint price(State* s, Rules* r, Trade* t, bint pulling, double ceiling) noexcept nogil:
    """Fill in a trade whose pixel, giver and taker are set.

    Return whether it is allowed, and its change is under the ceiling with or without the partner's
    part. If not, the trade may be left half filled.
    """
    cdef Bin* giver = &s.bin[t.giver]
    cdef Bin* taker = &s.bin[t.taker]
    if not has_room(s, taker, t.pixel):
        return False
    if taker.n and not within_leeway(s, r, t.pixel, t.giver, t.taker):
        return False
    t.change = r.inertia_price * (
        inertia_change(s, giver, t.pixel, -1) + inertia_change(s, taker, t.pixel, 1)
    )
    # The partner's sn_cost can at best fall to -BIN_REWARD. If even that would not do, its new
    # S/N need not be worked out.
    if pulling:
        t.taker_ratio = ratio_after(s, t.taker, t.pixel, 1)
        t.change += sn_cost_change(s, r, taker, 1, t.taker_ratio)
        if t.change - sn_cost(s, r, giver.n, giver.ratio) - BIN_REWARD >= ceiling:
            return False
        t.giver_ratio = ratio_after(s, t.giver, t.pixel, -1)
        t.partner_change = sn_cost_change(s, r, giver, -1, t.giver_ratio)
    else:
        t.giver_ratio = ratio_after(s, t.giver, t.pixel, -1)
        t.change += sn_cost_change(s, r, giver, -1, t.giver_ratio)
        if t.change - sn_cost(s, r, taker.n, taker.ratio) - BIN_REWARD >= ceiling:
            return False
        t.taker_ratio = ratio_after(s, t.taker, t.pixel, 1)
        t.partner_change = sn_cost_change(s, r, taker, 1, t.taker_ratio)
    t.change += t.partner_change
    return min(t.change, t.change - t.partner_change) < ceiling


cdef inline int shortlist(State* s, Trade* best, int n, Trade* t) noexcept nogil:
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


cdef bint extend_chain(
    State* s, Rules* r, int* border, int b, bint pulling, double debt, int depth
) noexcept nogil:
    """Find trades into (pulling) or out of bin b that save more than the debt, and make them.

    The debt is what the chain's earlier trades have added to the cost, and depth is how many may
    follow this one. Return whether the chain paid; if not, this call's trades are all undone.
    """
    cdef Trade best[BRANCHES]
    cdef Trade t
    cdef int i, k, p, q, c, n = 0, size = gather(s, b), n_border = 0
    cdef double ratios[2]
    cdef bint new_bin
    for i in range(size):  # a custom measure reuses s.members
        if s.edge[s.members[i]] or size <= SPLITTABLE_BIN:
            border[n_border] = s.members[i]
            n_border += 1
    s.bin[b].stamp = r.stamp
    r.visits_left -= 1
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
            if price(s, r, &t, pulling, -debt - MIN_SAVING):
                n = shortlist(s, best, n, &t)
        if not pulling and 1 < size <= SPLITTABLE_BIN:
            t.pixel, t.giver, t.taker = p, b, spare_bin(s)
            if t.taker != FREE and price(s, r, &t, pulling, -debt - MIN_SAVING):
                n = shortlist(s, best, n, &t)
    for i in range(n):
        t = best[i]
        c = t.giver if pulling else t.taker
        new_bin = s.bin[t.taker].n == 0
        if debt + t.change >= -MIN_SAVING:
            if new_bin or depth == 0 or r.visits_left <= 0 or s.bin[c].stamp == r.stamp:
                continue
            if pulling and s.bin[c].n == 1:
                continue
        ratios[0], ratios[1] = s.bin[t.giver].ratio, s.bin[t.taker].ratio
        move(s, t.pixel, t.taker)
        s.bin[t.giver].ratio, s.bin[t.taker].ratio = t.giver_ratio, t.taker_ratio
        if debt + t.change < -MIN_SAVING or extend_chain(
            s, r, border, c, pulling, debt + t.change, depth - 1
        ):
            if new_bin:
                s.n_bins += 1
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
    best.change, best.taker = -MIN_SAVING, FREE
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


cdef int single_trades(State* s, Rules* r, const unsigned char* active) except -1 nogil:
    """Offer each edge pixel of the active bins to its neighbours."""
    cdef int batch[BATCH + LOOK_AHEAD + 1]
    cdef int i, block
    for block in range((s.n_pixels - 1) // BATCH + 1):
        for i in range(edge_batch(s, block * BATCH, batch)):
            look_ahead(s, &batch[i])
            if s.label[batch[i]] != FREE and active[s.label[batch[i]]]:
                offer(s, r, batch[i])
        if block & POLL_BATCHES == 0 or s.custom:
            s.poll(s.owner)
    return 0


def exchange(
    Partition bins, *, int sweeps, int max_depth, int max_visits, double inertia_price,
    double large_bin_weight, double full_leeway_size, double min_error, int max_start_size,
    bint only_short=False,
):
    """Sweep the edges for single trades, then start chains from the bins that are off target.

    sweeps            Passes of single trades; after the first, only from bins that have changed.
    max_depth         The most trades in a chain after its first.
    max_visits        The most bins that one search for a chain may visit; 0 for no chains.
    inertia_price     The cost of a unit of inertia, where (ratio - 1)^2 costs 1 in a small bin.
    large_bin_weight  The factor on (ratio - 1)^2 in a bin of LARGE_BIN pixels or more.
    full_leeway_size  Between bins with up to this many pixels together, a pixel may go half a
                      pixel beyond the edge of the cell that takes it. For more, that leeway
                      shrinks as 1 / sqrt(pixels).

    A chain may start from any short bin. The other three say which of the rest may start one:

    min_error         Those in which |ratio - 1| * pixels is at least this. One pixel too many
                      or too few makes it about 0.5.
    max_start_size    Those of no more pixels than this.
    only_short        None of them.
    """
    cdef State* s = &bins.s
    cdef Rules r
    cdef unsigned char[::1] touched = np.ones(s.capacity, np.uint8), active
    cdef int[::1] border = np.empty(s.n_pixels, np.intc)
    cdef int b, attempt
    cdef Bin* t
    cdef bint short
    r.inertia_price, r.large_bin_weight = inertia_price, large_bin_weight
    r.full_leeway_size = full_leeway_size
    for _ in range(sweeps):
        active, touched = touched, np.zeros(s.capacity, np.uint8)
        r.touched = &touched[0]
        with nogil:
            single_trades(s, &r, &active[0])
        s.poll(s.owner)
    r.touched = &touched[0]
    with nogil:
        for b in range(s.n_bins if max_visits else 0):
            for attempt in range(MAX_CHAINS):
                t = &s.bin[b]
                short = t.ratio < s.floor
                if t.n == 0 or (t.n == 1 and t.ratio >= 1):
                    break
                if not short and (
                    only_short or t.n > max_start_size or fabs(t.ratio - 1) * t.n < min_error
                ):
                    break
                r.stamp, r.visits_left = new_stamp(s), max_visits
                if extend_chain(s, &r, &border[0], b, t.ratio < 1, 0, max_depth):
                    continue
                # A lone pixel that can get no other may instead give itself away.
                r.stamp, r.visits_left = new_stamp(s), max_visits
                if t.n > 1 or not extend_chain(s, &r, &border[0], b, False, 0, max_depth):
                    break
            if b & POLL_BINS == 0 or s.custom:
                s.poll(s.owner)
    s.poll(s.owner)
