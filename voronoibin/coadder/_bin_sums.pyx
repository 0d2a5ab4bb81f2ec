"""Sums over the spaxels of each bin."""

from ..cube.voxels cimport Flux, Variance, number, valid


def add_runs(
    const Flux[:, ::1] flux, const Variance[:, ::1] variance, const Py_ssize_t[:, ::1] runs,
    const double[::1] weight, const double[::1] signal, double[:, :, ::1] sums,
    unsigned char[:, ::1] missing, bint weighted,
):
    """Add up runs of spaxels, given as rows (start, stop, bin); return whether a voxel is bad.

    The planes of sums, each (bins, channels), take the weighted flux and variance of the valid
    voxels, then the weighted signal, the weight and the number of the bad ones. These are also
    marked in missing, unless it is None, as by numpy.packbits. Unless weighted, every weight must be 1.
    """
    cdef Py_ssize_t r, c, p, b, start, stop
    cdef double f, v, w, total, spread, least
    cdef const Flux* fluxes
    cdef const Variance* variances
    cdef bint marking = missing is not None, any_bad = False
    with nogil:
        for c in range(flux.shape[0]):
            fluxes, variances = &flux[c, 0], &variance[c, 0]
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
                    total, spread, any_bad = 0, 0, True
                    for p in range(start, stop):
                        w, f, v = weight[p], number(fluxes[p]), number(variances[p])
                        if valid(f, v):
                            total += w * f
                            spread += w * w * v
                        else:
                            sums[2, b, c] += w * signal[p]
                            sums[3, b, c] += w
                            sums[4, b, c] += 1
                            if marking:
                                missing[c, p >> 3] |= 0x80 >> (p & 7)
                sums[0, b, c] += total
                sums[1, b, c] += spread
    return any_bad
