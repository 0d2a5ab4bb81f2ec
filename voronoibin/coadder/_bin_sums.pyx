"""Sums over the spaxels of each bin."""

from ..cube.voxels cimport Flux, Variance, number, valid

import numpy as np

cdef struct Hole:  # a row of holes
    double bin, channel
    double signal, weight, n_voxels  # of the bad voxels; the signal is weighted


def sum_runs(
    const Flux[:, ::1] flux, const Variance[:, ::1] variance, const Py_ssize_t[:, ::1] runs,
    const double[::1] weight, const double[::1] signal, double[:, :, ::1] sums,
    double[:, ::1] holes, unsigned char[:, ::1] missing, bint weighted,
):
    """Sum runs of spaxels, given as rows (start, stop, bin); return the number of holes.

    The two planes of sums, each (channels, bins), get the weighted flux and variance of the valid
    voxels. Unless weighted, every weight must be 1.

    A hole is a channel of a bin that has bad voxels. It gets the next row of holes, which needs
    room for all the sums. The bad voxels are also marked in missing, unless it is None, as by
    numpy.packbits.
    """
    cdef Py_ssize_t r, c, p, b, start, stop, first_hole, n_holes = 0
    cdef double f, v, w, total, spread, least
    cdef const Flux* fluxes
    cdef const Variance* variances
    cdef Hole* hole
    cdef Py_ssize_t[::1] last_hole = np.full(sums.shape[2], -1, np.intp)  # of each bin
    cdef bint marking = missing is not None
    with nogil:
        for c in range(flux.shape[0]):
            fluxes, variances, first_hole = &flux[c, 0], &variance[c, 0], n_holes
            for b in range(sums.shape[2]):
                sums[0, c, b] = sums[1, c, b] = 0
            for r in range(runs.shape[0]):
                start, stop, b = runs[r, 0], runs[r, 1], runs[r, 2]
                total, spread, least = 0, 0, 1
                # Most runs are sound, and a bad voxel shows in the sums, so look only then.
                for p in range(start, stop):
                    f, v = number(fluxes[p]), number(variances[p])
                    least = v if v < least else least
                    if weighted:
                        f, v = weight[p] * f, weight[p] * weight[p] * v
                    total += f
                    spread += v
                if not (least > 0 and (total - total) + (spread - spread) == 0):
                    total, spread = 0, 0
                    for p in range(start, stop):
                        w, f, v = weight[p], number(fluxes[p]), number(variances[p])
                        if valid(f, v):
                            total += w * f
                            spread += w * w * v
                            continue
                        if last_hole[b] < first_hole:
                            last_hole[b] = n_holes
                            n_holes += 1
                            (<Hole*>&holes[last_hole[b], 0])[0] = Hole(b, c, 0, 0, 0)
                        hole = <Hole*>&holes[last_hole[b], 0]
                        hole.signal += w * signal[p]
                        hole.weight += w
                        hole.n_voxels += 1
                        if marking:
                            missing[c, p >> 3] |= 0x80 >> (p & 7)
                sums[0, c, b] += total
                sums[1, c, b] += spread
    return n_holes
