"""Covariance between the pixels of one bin."""

from cpython.exc cimport PyErr_CheckSignals

import numpy as np


def _runs(offsets, width):
    """A row for each Run of a stencil."""
    offsets = np.asarray(offsets, np.longlong)
    sideways = (offsets + width // 2) % width - width // 2
    continues = np.zeros(len(offsets), bool)
    continues[1:] = (np.diff(offsets) == 1) & (np.diff(sideways) == 1)
    start = np.flatnonzero(~continues | (sideways % LANES == LANES // 2))
    length = np.diff(start, append=len(offsets))
    return np.column_stack([start, length, offsets[start], sideways[start]]).astype(np.intc, "C")


cdef class Correlation:
    """Off-diagonal correlations, as CSR rows (first) or as a stencil (site and grid).

    For a stencil, column holds the offsets in grid, in rising order, and width is the length of a
    row of grid.
    """

    def __init__(
        self, const double[::1] noise, const int[::1] column, const double[::1] rho, *,
        const long long[::1] first=None, const long long[::1] site=None, const int[::1] grid=None,
        long long width=0,
    ):
        cdef const int[:, ::1] runs = None if first is not None else _runs(column, width)
        self.arrays = (noise, column, rho, first, site, grid, runs)
        self.pairs.noise = &noise[0]
        if column.shape[0]:  # there may be no correlated pairs at all
            self.pairs.column = &column[0]
            self.pairs.rho = &rho[0]
        if first is not None:
            self.pairs.first = &first[0]
        else:
            self.pairs.n_runs, self.pairs.width = runs.shape[0], width
            self.pairs.run = <const Run*>&runs[0, 0] if runs.shape[0] else NULL
            self.pairs.in_order = (np.diff(site) > 0).all()
            self.pairs.site = &site[0]
            self.pairs.grid = &grid[0]

    def sum_in_sequence(self):
        """Give up the vectorised sums, whose rounding depends on which other bins are present."""
        self.pairs.in_order = False

    def within_bins(self, const int[::1] label, int n_bins):
        """What correlation adds to the variance of each bin. A negative label is in none."""
        result = np.zeros(n_bins)
        cdef double[::1] out = result
        cdef long long[:, ::1] bounds = np.empty((n_bins + 1, 4), np.longlong)
        cdef Bounds* box = <Bounds*>&bounds[0, 0]
        cdef int b, p
        with nogil:
            for b in range(n_bins):
                box[b] = no_box()
            for p in range(label.shape[0]):
                if label[p] >= 0:
                    enclose(&self.pairs, &box[label[p]], p)
            for p in range(label.shape[0]):
                b = label[p]
                if b >= 0:
                    out[b] += pair_share(&self.pairs, &label[0], p, box[b])
                if p & 0xFFFF == 0xFFFF:
                    with gil:
                        PyErr_CheckSignals()
        return result


cdef class Gaps:
    """The covariance that is left in each bin, channel after channel, as its voxels go missing.

    Gaps change little from one channel to the next, so only the pixels that come or go are
    weighed. label is the bin of each of the correlation's pixels, and pixel_of is the pixel at each
    spaxel, or -1. own and shared are each whole bin's variance, and what correlation adds to it.
    """

    cdef Correlation correlation
    cdef const int[::1] label, pixel_of
    cdef const double[::1] whole_own, whole_shared
    cdef int[::1] present, n_missing  # the label, or -1 while the pixel is missing; by bin
    cdef double[::1] own, shared
    cdef unsigned char[::1] before
    cdef Py_ssize_t first_byte, end_byte  # of the packed bits, between which all the pixels lie

    def __init__(self, Correlation correlation, label, pixel_of, own, shared):
        self.correlation, self.label, self.pixel_of = correlation, label, pixel_of
        self.whole_own, self.whole_shared = own, shared
        self.present, self.own, self.shared = label.copy(), own.copy(), shared.copy()
        self.n_missing = np.zeros(len(own), np.intc)
        self.before = np.zeros((len(pixel_of) + 7) // 8, np.uint8)
        if len(spaxels := np.flatnonzero(pixel_of >= 0)):
            self.first_byte, self.end_byte = spaxels[0] // 8, spaxels[len(spaxels) - 1] // 8 + 1

    cdef void toggle(self, int p) noexcept nogil:
        cdef Pairs* pairs = &self.correlation.pairs
        cdef int b = self.label[p], sign = 1 if self.present[p] < 0 else -1
        self.present[p] = b if sign > 0 else -1
        self.n_missing[b] -= sign
        if self.n_missing[b] == 0:  # which also clears the rounding errors
            self.own[b], self.shared[b] = self.whole_own[b], self.whole_shared[b]
        else:
            self.own[b] += sign * pairs.noise[p] * pairs.noise[p]
            self.shared[b] += sign * 2 * linked_noise(pairs, &self.present[0], p, b, whole_box())

    def left(self, const unsigned char[:, ::1] missing, const Py_ssize_t[::1] bins):
        """own and shared, as (2, channels, bins), given the missing spaxels as packed bits."""
        result = np.empty((2, missing.shape[0], bins.shape[0]))
        cdef double[:, :, ::1] out = result
        cdef Py_ssize_t c, i, bit, b
        cdef unsigned char changed
        with nogil:
            for c in range(missing.shape[0]):
                for i in range(self.first_byte, self.end_byte):
                    changed = missing[c, i] ^ self.before[i]
                    if changed:
                        self.before[i] = missing[c, i]
                        for bit in range(8):
                            if changed & (0x80 >> bit) and self.pixel_of[8 * i + bit] >= 0:
                                self.toggle(self.pixel_of[8 * i + bit])
                for b in range(out.shape[2]):
                    out[0, c, b], out[1, c, b] = self.own[bins[b]], self.shared[bins[b]]
        return result
