"""Move each spaxel's spectrum along its channels."""

from libc.math cimport NAN

from .voxels cimport Flux, Variance, number, valid

import numpy as np

cdef enum:
    TAPS = 12  # channels that make one; fewer would blur the lines
    PHASES = 1024  # steps within a channel


def _lanczos():
    offsets = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES + 1)[:, None] / PHASES
    weights = np.sinc(offsets) * np.sinc(offsets / (TAPS // 2))
    return weights / weights.sum(axis=1, keepdims=True)


cdef const double[:, ::1] LANCZOS = _lanczos()
REACH = TAPS // 2


cdef inline double four(const double* a, const double* b) noexcept nogil:
    """A dot product, in an order that the processor can overlap."""
    return (a[0] * b[0] + a[2] * b[2]) + (a[1] * b[1] + a[3] * b[3])


def resample(
    const Flux[:, ::1] flux, const Variance[:, ::1] variance, const double[::1] shift,
    const double[:, ::1] law, double gain, double[:, ::1] new_flux, double[:, ::1] new_variance,
):
    """Fill the new arrays. All four are (channels, spaxels); a shift of NaN skips its spaxel.

    A new channel c lies at law[c, 0] + law[c, 1] * shift + law[c, 2] * shift**2 among the old ones,
    and its flux is multiplied by 1 + gain * shift. It is NaN unless the old channels on both sides
    are valid. Gaps further away are given the flux at that place, so that they do not ring.
    """
    cdef Py_ssize_t n = flux.shape[0], p, c, k, first
    cdef double place, part, total, near, scale, s, f, v
    cdef const double* weights
    cdef double[::1] old = np.zeros(n + 2 * TAPS), spread = np.zeros(n + 2 * TAPS)
    cdef int[::1] n_valid = np.zeros(n + 2 * TAPS + 1, np.intc)  # before each channel
    cdef const double* taps
    with nogil:
        for p in range(flux.shape[1]):
            s = shift[p]
            scale = 1 + gain * s
            for c in range(n if s == s else 0):
                f, v = number(flux[c, p]), number(variance[c, p])
                old[TAPS + c], spread[TAPS + c] = f, v if valid(f, v) else 0
            for c in range(n + 2 * TAPS):
                n_valid[c + 1] = n_valid[c] + (spread[c] != 0)
            for c in range(new_flux.shape[0]):
                new_flux[c, p], new_variance[c, p] = NAN, NAN
                place = law[c, 0] + s * (law[c, 1] + s * law[c, 2]) + 0.5 / PHASES
                if not 0 <= place < n:
                    continue
                first = <Py_ssize_t>place
                k = <Py_ssize_t>((place - first) * PHASES)
                weights, part, first = &LANCZOS[k, 0], <double>k / PHASES, first + TAPS
                if spread[first] == 0 or (k and spread[first + 1] == 0):
                    continue
                v, near = spread[first], old[first]
                if k:
                    v += part * (spread[first + 1] - v)
                    near += part * (old[first + 1] - near)
                    first -= TAPS // 2 - 1
                    total, taps = 0, &old[first]
                    if n_valid[first + TAPS] - n_valid[first] == TAPS:
                        near = four(weights, taps) + four(weights + 4, taps + 4)
                        near += four(weights + 8, taps + 8)
                    else:
                        for k in range(TAPS):
                            total += weights[k] * (taps[k] if spread[first + k] else near)
                        near = total
                new_flux[c, p], new_variance[c, p] = scale * near, scale * scale * v
