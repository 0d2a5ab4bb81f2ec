"""Move the bins towards a centroidal power diagram whose cells share one S/N.

A cell's weight is its squared radius, less a term proportional to its excess of (S/N)^2 and
a term that sums the excess over the steps. The first term is revised as each pixel moves, so
a step cannot overshoot, whatever the noise or the slope of the signal.
"""

from libc.math cimport fabs, pow

from .partition cimport (
    BATCH, FREE, LOOK_AHEAD, NO_CELL, Bin, Cell, Partition, Pixel, State, ball_radius2, can_leave,
    edge_batch, has_room, look_ahead, measure, move, power, ratio_after, separation,
)

import numpy as np

cdef enum:
    QUEUED = 2  # a bit of State.edge
    POLL_BATCHES = 0x1F  # a mask: look for Ctrl-C once in 32 batches

# Quality: judge by benchmarks/compare.py.
cdef enum:
    LAYERED_BIN = 40  # the edge of a larger bin may move by more than a pixel in one step
    CUTTABLE_BIN = 12  # a bin of fewer pixels is never cut in pieces
# This many pixels' worth of excess cannot be removed, so it is left out of the summed term.
cdef const double DEAD_BAND = 0.4
cdef const double MAX_SUMMED_EXCESS = 0.1  # the most excess that one step adds to that term

# Speed: judge by the field "huge" of benchmarks/scaling.py.
cdef enum:
    ROW_WISE_BIN = 4000  # the edge of a larger bin is followed along the row first
    ROW_RUN = 16  # the limit on how many pixels it is followed for
    QUEUED_PER_PIXEL = 2  # a step settles at most this many queued pixels for each in the field

cdef struct Control:
    float scale  # turns signal^2 / variance into the squared ratio, whatever the S/N model
    float aim  # the squared ratio sought
    float excess  # of the squared ratio over the aim, within -1 and 1
    float gain  # weight lost per unit of excess; 0 for a bin that takes no part


cdef inline float excess(Control* c, double signal, double variance) noexcept nogil:
    cdef double mass = c.scale * signal * fabs(signal) / variance if variance > 0 else 0
    return min(max(mass - c.aim, -1.0), 1.0)


cdef inline float excess_change(State* s, Control* c, int b, int p, int sign) noexcept nogil:
    """On bin b gaining (sign 1) or losing (-1) pixel p."""
    cdef Bin* t = &s.bin[b]
    cdef double ratio
    if s.composite and not s.custom:  # any of its needs may be the one that matters
        ratio = ratio_after(s, b, p, sign)
        return <float>min(max(ratio * fabs(ratio) - c.aim, -1.0), 1.0) - c.excess
    return excess(c, t.signal + sign * s.signal[p], t.variance + sign * s.variance[p]) - c.excess


cdef inline bint far_beyond(State* s, int p, int a, int b, float lead) noexcept nogil:
    """Whether p, which cell b claims by this lead, is over half a pixel outside cell a."""
    cdef Cell* u = &s.cell[a]
    cdef Cell* v = &s.cell[b]
    return lead * lead > separation(u, v) * s.pixel[p].area


cdef inline bint settle(State* s, Control* control, int p, unsigned char* cut) noexcept nogil:
    """Give p to the neighbouring cell with the best claim; return whether it moved."""
    cdef int a = s.label[p], best = FREE, b, k, foreign = 0
    cdef const Pixel* q = &s.pixel[p]
    cdef float own, least, claim, lost, won
    if a == FREE or control[a].gain == 0:
        return False
    own = least = power(q, &s.cell[a])
    # Weighing the pixel's own cell again costs less than a branch that cannot be predicted.
    for k in range(s.first[p], s.first[p + 1]):
        b = s.label[s.neighbour[k]]
        b = a if b == FREE else b
        foreign |= b ^ a
        least = min(least, power(q, &s.cell[b]))
    s.edge[p] = (foreign != 0) | (s.edge[p] & QUEUED)
    if least >= own:
        return False
    least = own
    for k in range(s.first[p], s.first[p + 1]):
        b = s.label[s.neighbour[k]]
        if b != a and b != FREE:
            claim = power(q, &s.cell[b])
            if claim < least:
                best, least = b, claim
    if best == FREE or not has_room(s, &s.bin[best], p):
        return False
    cdef Control* giver = &control[a]
    cdef Control* taker = &control[best]
    lost, won = excess_change(s, giver, a, p, -1), excess_change(s, taker, best, p, 1)
    # Judge with the weights as they would be halfway, so that the move is not undone at once.
    if 2 * (own - least) <= taker.gain * won - giver.gain * lost:
        return False
    if s.bin[a].n == 1:
        return False
    if not can_leave(s, p):
        # A bin that has retreated past a hole leaves a thin tail, which must be cut off.
        if not cut or s.bin[a].n < CUTTABLE_BIN or not far_beyond(s, p, a, best, own - least):
            return False
        cut[a] = 1
    move(s, p, best)
    giver.excess += lost
    taker.excess += won
    s.cell[a].weight -= giver.gain * lost
    s.cell[best].weight -= taker.gain * won
    return True


cdef inline int expose(State* s, int p, int a, int* queue, int tail) noexcept nogil:
    """Queue the pixels of bin a that p has laid bare by leaving it; return the new tail."""
    cdef int k, q
    if s.bin[a].n > LAYERED_BIN:
        for k in range(s.first[p], s.first[p + 1]):
            q = s.neighbour[k]
            if s.label[q] == a and not s.edge[q] & QUEUED:
                s.edge[q] |= QUEUED
                queue[tail] = q
                tail = tail + 1 if tail < s.n_pixels else 0
    return tail


cdef inline int follow(
    State* s, Control* control, int p, int a, int* queue, int tail, unsigned char* cut
) noexcept nogil:
    """Queue what p has laid bare by leaving bin a; return the new tail.

    In a huge bin, first go some way along the row. That is already in the cache, and the rest
    of the edge is too long to stay there until the next layer.
    """
    cdef int q, step, length
    tail = expose(s, p, a, queue, tail)
    if s.bin[a].n > ROW_WISE_BIN:
        for step in range(-1, 2, 2):
            for length in range(1, ROW_RUN):
                q = p + step * length
                if not (0 <= q < s.n_pixels and s.label[q] == a and settle(s, control, q, cut)):
                    break
                tail = expose(s, q, a, queue, tail)
    return tail


cdef int sweep(State* s, Control* control, int* queue, unsigned char* cut) except -1 nogil:
    """Settle every edge pixel, and, layer by layer, those that the moves lay bare."""
    cdef int batch[BATCH + LOOK_AHEAD + 1]
    cdef int a, i, p, block, head, tail
    cdef long long budget = QUEUED_PER_PIXEL * <long long>s.n_pixels
    for block in range((s.n_pixels - 1) // BATCH + 1):
        head = tail = 0
        for i in range(edge_batch(s, block * BATCH, batch)):
            look_ahead(s, &batch[i])
            p = batch[i]
            a = s.label[p]
            if not s.edge[p] & QUEUED and settle(s, control, p, cut):
                tail = follow(s, control, p, a, queue, tail, cut)
        while head != tail:  # now, while this part of the field is in the cache
            if head + LOOK_AHEAD < tail:
                look_ahead(s, &queue[head])
            p = queue[head]
            head = head + 1 if head < s.n_pixels else 0
            a, s.edge[p] = s.label[p], 1
            budget -= 1
            if budget > 0 and settle(s, control, p, cut):
                tail = follow(s, control, p, a, queue, tail, cut)
        if block & POLL_BATCHES == 0:
            s.poll(s.owner)
    return 0


def relax(
    Partition bins, float[::1] integral, const double[::1] aim, const double[::1] size, *,
    double exponent, double stiffness, double integral_gain, bint recentre, int smallest, bint cut,
):
    """One step. Per bin: the summed term, the squared ratio sought, and the expected pixel count.

    The weight of a cell is radius^2 * (1 + summed term - stiffness * excess), and each step takes
    integral_gain times the excess off the summed term, in place. With recentre, the generators
    first move to the centroids; the first step after a tally() needs that.

    A custom measure to the power exponent is taken to grow in proportion to the pixel count.
    Bins expected to have fewer than smallest pixels stay as they are. With cut, moves may
    break a bin in pieces; returns which may have, with a last False for the label -1.
    """
    cdef State* s = &bins.s
    cdef float[:, ::1] controls = np.zeros((s.n_bins + 1, 4), np.float32)
    cdef Control* control = <Control*>&controls[0, 0]
    cdef Control* c
    cdef Cell* cell
    cdef Bin* t
    result = np.zeros(s.n_bins + 1, np.uint8)
    cdef unsigned char[::1] broken = result
    cdef int b
    cdef double radius2, beyond
    with nogil:
        for b in range(s.n_bins):
            t, c, cell = &s.bin[b], &control[b], &s.cell[b]
            if recentre:
                cell.x, cell.y, cell.z = t.x, t.y, t.z
            if t.n == 0 or size[b] < smallest:
                cell.weight = NO_CELL
                continue
            radius2 = ball_radius2(s, size[b]) * t.area / t.n
            c.scale = 1 / (s.target * s.target)
            if s.custom:
                c.scale = pow(max(t.ratio, 0), exponent) / t.count
            elif t.signal != 0:
                c.scale = t.ratio * fabs(t.ratio) * t.variance / (t.signal * fabs(t.signal))
            c.aim = aim[b]
            if s.composite:
                c.excess = min(max(pow(max(t.ratio, 0), exponent) - c.aim, -1.0), 1.0)
            else:
                c.excess = excess(c, t.signal, t.variance)
            c.gain = stiffness * radius2
            beyond = min(max(fabs(c.excess) - DEAD_BAND / t.n, 0), MAX_SUMMED_EXCESS)
            integral[b] -= integral_gain * (beyond if c.excess > 0 else -beyond)
            cell.weight = radius2 * (1 + integral[b]) - c.gain * c.excess
        sweep(s, control, s.members, &broken[0] if cut else NULL)
        for b in range(s.n_bins):
            if control[b].gain:
                measure(s, b)
    s.poll(s.owner)
    return result.view(bool)
