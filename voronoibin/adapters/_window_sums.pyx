"""Sums along the spectral axis."""

from ..cube.voxels cimport Flux, Variance, number, valid


def add_channels(
    const Flux[:, ::1] flux, const Variance[:, ::1] variance, const double[::1] width,
    double[:, ::1] sums, unsigned char[::1] live,
):
    """Add each spaxel's valid flux, variance and 1, times the channel width, to its row of sums.

    Channels with any valid voxel are marked live.
    """
    cdef Py_ssize_t c, p
    cdef double f, v, w
    cdef bint seen
    with nogil:
        for c in range(flux.shape[0]):
            w, seen = width[c], False
            if w == 0:
                continue
            for p in range(flux.shape[1]):
                f, v = number(flux[c, p]), number(variance[c, p])
                if valid(f, v):
                    sums[p, 0] += w * f
                    sums[p, 1] += w * v
                    sums[p, 2] += w
                    seen = True
            live[c] = seen
