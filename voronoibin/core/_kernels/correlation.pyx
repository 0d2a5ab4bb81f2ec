"""Covariance between the pixels of one bin."""

from cpython.exc cimport PyErr_CheckSignals

import numpy as np


cdef class Correlation:
    """Off-diagonal correlations, as CSR rows (first) or as a stencil (site and grid)."""

    def __init__(
        self, const double[::1] noise, const int[::1] column, const double[::1] rho, *,
        const long long[::1] first=None, const long long[::1] site=None, const int[::1] grid=None,
    ):
        self.arrays = (noise, column, rho, first, site, grid)
        self.pairs.noise = &noise[0]
        if column.shape[0]:  # there may be no correlated pairs at all
            self.pairs.column = &column[0]
            self.pairs.rho = &rho[0]
        if first is not None:
            self.pairs.first = &first[0]
        else:
            self.pairs.size = column.shape[0]
            self.pairs.site = &site[0]
            self.pairs.grid = &grid[0]

    def within_bins(self, const int[::1] label):
        """Each pixel's covariance with the rest of its bin; 0 where the label is negative."""
        result = np.zeros(label.shape[0])
        cdef double[::1] out = result
        cdef int p
        with nogil:
            for p in range(label.shape[0]):
                if label[p] >= 0:
                    out[p] = linked_noise(&self.pairs, &label[0], p, label[p])
                if p & 0xFFFF == 0xFFFF:
                    with gil:
                        PyErr_CheckSignals()
        return result
