# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Correct the number of bins, region by region."""

from libc.math cimport fabs

from .graph cimport root
from .partition cimport FREE, Partition, State, can_leave, gather, measure, move, to_centroid

import numpy as np


def census(int[:, ::1] pairs, const double[::1] surplus, double tolerance, double bias):
    """Mark the bins that should make room for a new one (1) or go (-1).

    Touching groups of bins are merged two at a time, round after round. When the surplus of a
    group (in bins) is near a whole bin, and above tolerance for each member, its fullest member
    is marked, or for a deficit its emptiest. A positive bias favours fewer bins. Overwrites pairs.
    """
    cdef int n = surplus.shape[0], n_pairs = pairs.shape[0], i, a, b, kept, turn = 0, pick
    result = np.zeros(n, np.int8)
    cdef signed char[::1] verdict = result
    cdef int[::1] parent = np.arange(n, dtype=np.intc), size = np.ones(n, np.intc)
    cdef int[::1] following = np.arange(n, dtype=np.intc)  # a ring through each group
    cdef int[::1] merged = np.zeros(n, np.intc), bordered = np.zeros(n, np.intc)
    cdef double[::1] total = np.array(surplus)
    cdef double sign, limit, most = 0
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
                # A straggler may join a group that has merged already; equals must wait.
                if merged[b] != turn and (merged[a] != turn or 4 * size[b] < size[a]):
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
                # A group with no border is a whole island, which has nobody to trade with.
                limit = 0.7 if bordered[a] == turn else 0.52
                limit = max(limit, tolerance * size[a])
                while fabs(total[a] - (0 if bordered[a] == turn else bias)) > limit:
                    sign = 1 if total[a] > bias else -1
                    pick, b = -1, a
                    for i in range(size[a]):
                        if not verdict[b] and (pick < 0 or sign * surplus[b] > most):
                            pick, most = b, sign * surplus[b]
                        b = following[b]
                    if pick < 0 or (sign < 0 and size[a] + total[a] < 0.52 and bordered[a] != turn):
                        break
                    if sign < 0 and size[a] == 1 and bordered[a] != turn:
                        break
                    verdict[pick] = <signed char>sign
                    total[a] -= sign
    return result


def sprout(Partition bins, const int[::1] parents):
    """Start a bin of one pixel at the far corner of each parent; return those that had one."""
    cdef State* s = &bins.s
    cdef int i, j, k, p, b, best, foreign
    cdef double distance, most
    result = np.zeros(parents.shape[0], np.uint8)
    cdef unsigned char[::1] done = result
    bins.reserve(s.n_bins + parents.shape[0] + 32)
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
                distance = to_centroid(s, p, &s.bin[b]) * (1 if foreign else 0.01)
                if distance > most and can_leave(s, p):
                    best, most = p, distance
            if best >= 0:
                move(s, best, s.n_bins)
                measure(s, b)
                measure(s, s.n_bins)
                s.n_bins += 1
                done[i] = 1
    return parents.base[result.view(bool)]
