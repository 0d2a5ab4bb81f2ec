"""Correct the number of bins, region by region, from their surplus or deficit of (S/N)^2."""

from libc.math cimport fabs

from .graph cimport root
from .partition cimport FREE, Partition, State, can_leave, gather, measure, move, to_centroid

import numpy as np

# Judge by benchmarks/compare.py. Surpluses and deficits are counted in bins.
cdef const double REGION_LIMIT = 0.7  # a group with neighbours gains or loses a bin beyond this
# An island has no neighbours to trade with, so it rounds to the nearest bin. The limit is just
# over a half, so that the correction is not reversed at once.
cdef const double ISLAND_LIMIT = 0.52
cdef const double OUTER_RIM_WEIGHT = 0.01  # on the squared distance of a pixel beside no other bin
cdef enum:
    SIZE_CONTRAST = 4  # a group this many times smaller may join one that has merged in this round
    SPARE_BINS = 32  # room left for the bins that exchange makes


def census(int[:, ::1] pairs, const double[::1] surplus, double tolerance, double bias):
    """Mark the bins that should make room for a new one (1) or go (-1).

    Touching groups of bins are merged two at a time, round after round. When the surplus of a
    group (in bins) is near a whole bin, and above tolerance for each member, its fullest member
    is marked, or for a deficit its emptiest. A positive bias is taken off the surplus of a whole
    island, and so favours fewer bins. Overwrites pairs.
    """
    cdef int n = surplus.shape[0], n_pairs = pairs.shape[0], i, a, b, kept, turn = 0, pick
    result = np.zeros(n, np.int8)
    cdef signed char[::1] verdict = result
    cdef int[::1] parent = np.arange(n, dtype=np.intc), size = np.ones(n, np.intc)
    cdef int[::1] following = np.arange(n, dtype=np.intc)  # a ring through each group
    # The last round in which each group merged, and in which it still had a neighbour.
    cdef int[::1] merged = np.zeros(n, np.intc), bordered = np.zeros(n, np.intc)
    cdef double[::1] total = np.array(surplus)
    cdef double sign, limit, most = 0
    cdef bint island
    with nogil:
        while n_pairs:
            turn += 1
            kept = 0
            for i in range(n_pairs):
                a, b = root(&parent[0], pairs[i, 0]), root(&parent[0], pairs[i, 1])
                if a == b:
                    continue
                if size[a] < size[b]:
                    a, b = b, a
                # Groups of like size merge only once a round, so that they grow evenly.
                if merged[b] != turn and (merged[a] != turn or SIZE_CONTRAST * size[b] < size[a]):
                    parent[b], merged[a] = a, turn
                    size[a] += size[b]
                    total[a] += total[b]
                    following[a], following[b] = following[b], following[a]
                else:
                    pairs[kept, 0], pairs[kept, 1] = a, b
                    kept += 1
            n_pairs = kept
            for i in range(n_pairs):
                a, b = root(&parent[0], pairs[i, 0]), root(&parent[0], pairs[i, 1])
                if a != b:
                    bordered[a] = bordered[b] = turn
            for a in range(n):
                if parent[a] != a or (merged[a] != turn and turn > 1):
                    continue
                island = bordered[a] != turn
                limit = ISLAND_LIMIT if island else REGION_LIMIT
                limit = max(limit, tolerance * size[a])
                while fabs(total[a] - (bias if island else 0)) > limit:
                    sign = 1 if total[a] > bias else -1
                    pick, b = -1, a
                    for i in range(size[a]):
                        if not verdict[b] and (pick < 0 or sign * surplus[b] > most):
                            pick, most = b, sign * surplus[b]
                        b = following[b]
                    if pick < 0:
                        break
                    if sign < 0 and island and (size[a] == 1 or size[a] + total[a] < ISLAND_LIMIT):
                        break  # the island has one bin, or too little signal to fill even one
                    verdict[pick] = <signed char>sign
                    total[a] -= sign
    return result


def split_bins(Partition bins, const int[::1] parents):
    """Start a bin of one pixel at the far corner of each parent; return those that had one.

    The new bins are numbered from n_bins, in that order. The caller goes on to relax, which gives
    them cells and raises any error of a custom measure.
    """
    cdef State* s = &bins.s
    cdef int i, j, k, p, b, best, foreign
    cdef double distance, most
    result = np.zeros(parents.shape[0], np.uint8)
    cdef unsigned char[::1] done = result
    bins.reserve(s.n_bins + parents.shape[0] + SPARE_BINS)
    with nogil:
        for i in range(parents.shape[0]):
            b, best, most = parents[i], -1, 0
            for j in range(gather(s, b)):
                p = s.members[j]
                if not s.edge[p]:
                    continue
                foreign = 0
                for k in range(s.first[p], s.first[p + 1]):
                    foreign |= s.label[s.neighbour[k]] != b and s.label[s.neighbour[k]] != FREE
                distance = to_centroid(s, p, &s.bin[b]) * (1 if foreign else OUTER_RIM_WEIGHT)
                if distance > most and can_leave(s, p):
                    best, most = p, distance
            if best >= 0:
                move(s, best, s.n_bins)
                measure(s, b)
                measure(s, s.n_bins)
                s.n_bins += 1
                done[i] = 1
    return parents.base[result.view(bool)]
