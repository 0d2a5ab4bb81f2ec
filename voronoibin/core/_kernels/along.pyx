"""Grow bins one after another along an ordering of the pixels."""

from .partition cimport POLL_PIXELS, Partition, State, has_room, measure, move

import numpy as np


def accrete_along(
    Partition bins, const int[::1] order, const double[::1] place, const Py_ssize_t[::1] group
):
    """Close each bin once it reaches the target, and return which bins did not.

    Pixels at one place stay together, and those of different groups never do.
    """
    cdef State* s = &bins.s
    cdef int i, p, b = -1
    for i in range(order.shape[0]):
        p = order[i]
        if (
            b < 0
            or group[i] != group[i - 1]
            or not has_room(s, &s.bin[b], p)
            or (s.bin[b].ratio >= 1 and place[i] != place[i - 1])
        ):
            b += 1
            if b >= s.capacity:
                bins.reserve(2 * b + 64)
            s.n_bins = b + 1
        move(s, p, b)
        measure(s, b)
        if i & POLL_PIXELS == 0:
            s.poll(s.owner)
    return np.asarray(bins.sums["ratio"] < 1)
