"""Medians along the spectral axis. NumPy's selection is some five times slower."""

from libc.math cimport NAN

from ..core._kernels.partition cimport prefetch
from ..cube.voxels cimport Flux, Variance, number, valid

import numpy as np

ctypedef fused Real:
    float
    double

cdef enum:
    LOOK_AHEAD = 6  # channels; they lie too far apart for the processor to foresee
    PER_LINE = 16  # four-byte numbers in a line of the cache
    WELL_CHOSEN = 100  # among more values than this, the pivot is the median of three medians


cdef inline Real middle(Real a, Real b, Real c) noexcept nogil:
    return max(min(a, b), min(max(a, b), c))


cdef inline Real pivot_of(const Real* x, int n, unsigned long long* state) noexcept nogil:
    """The middle of three at random places, so that no order of the values is slow."""
    cdef Real three[3]
    cdef int i
    for i in range(3):
        state[0] = state[0] * 6364136223846793005ULL + 1  # Knuth's generator
        three[i] = x[(state[0] >> 32) * n >> 32]
    return middle(three[0], three[1], three[2])


cdef double median(Real* x, int n) noexcept nogil:
    """Quickselect, in loops without branches. It overwrites x."""
    cdef unsigned long long state = 1
    cdef int i, kept, less, equal, k = n // 2
    cdef bint even = n % 2 == 0
    cdef Real value, pivot, below = 0  # the greatest of the values that were dropped as too low
    while n:
        pivot = pivot_of(x, n, &state)
        if n > WELL_CHOSEN:
            pivot = middle(pivot, pivot_of(x, n, &state), pivot_of(x, n, &state))
        less = equal = kept = 0
        for i in range(n):
            less += x[i] < pivot
            equal += x[i] == pivot
        if k < less:
            for i in range(n):
                value = x[kept] = x[i]
                kept += value < pivot
        elif k >= less + equal:
            below, k = pivot, k - less - equal
            for i in range(n):
                value = x[kept] = x[i]
                kept += value > pivot
        elif k > less or not even:
            return pivot
        else:
            for i in range(n):
                if x[i] < pivot and (not kept or x[i] > below):
                    below, kept = x[i], 1
            return below / 2.0 + pivot / 2.0
        n = kept
    return NAN


def channel_medians(
    const Flux[:, ::1] flux, const Variance[:, ::1] variance, const double[::1] width,
    Real[:, :, ::1] scratch, double[:, ::1] result, unsigned char[::1] live,
):
    """Fill the rows of result with each spaxel's median flux and variance, and its valid width.

    Channels of no width are passed over, and the others marked live if any voxel is valid. scratch
    is (2, spaxels to take at a time, channels), and result starts as zeros.
    """
    cdef Py_ssize_t c, p, n, first = 0, tile = scratch.shape[1], room = scratch.shape[2]
    cdef int[::1] counts = np.zeros(tile, np.intc)
    cdef int* count = &counts[0]
    cdef Real* fluxes = &scratch[0, 0, 0]
    cdef Real* variances = &scratch[1, 0, 0]
    cdef const Flux* f_row
    cdef const Variance* v_row
    cdef double* covered
    cdef double f, v, w
    cdef bint seen
    with nogil:
        while first < flux.shape[1]:
            n, covered = min(tile, flux.shape[1] - first), &result[2, first]
            for c in range(flux.shape[0]):
                w, seen, f_row, v_row = width[c], False, &flux[c, first], &variance[c, first]
                if w == 0:
                    continue
                if c + LOOK_AHEAD < flux.shape[0]:
                    for p in range(n // PER_LINE):
                        prefetch(&flux[c + LOOK_AHEAD, first + PER_LINE * p])
                        prefetch(&variance[c + LOOK_AHEAD, first + PER_LINE * p])
                for p in range(n):
                    f, v = number(f_row[p]), number(v_row[p])
                    if valid(f, v):
                        fluxes[p * room + count[p]], variances[p * room + count[p]] = f, v
                        count[p] += 1
                        covered[p] += w
                        seen = True
                live[c] |= seen
            for p in range(n):
                result[0, first + p] = median(fluxes + p * room, count[p])
                result[1, first + p] = median(variances + p * room, count[p])
                count[p] = 0
            first += n
