# Voxels as they come from a file or an array. The unsigned integer stands for a float32 of the
# other byte order, which is what FITS holds: reading it in place saves a pass over the cube.

cimport cython
from libc.string cimport memcpy

ctypedef fused Flux:
    unsigned int
    float
    double

ctypedef fused Variance:
    unsigned int
    float
    double


cdef inline double number(Flux stored) noexcept nogil:
    cdef unsigned int bits
    cdef float value
    if Flux is cython.uint:
        bits = (stored >> 24) | (stored >> 8 & 0xFF00U) | (stored << 8 & 0xFF0000U) | (stored << 24)
        memcpy(&value, &bits, 4)
        return value
    else:
        return stored


cdef inline bint valid(double flux, double variance) noexcept nogil:
    return (flux - flux) + (variance - variance) == 0 and variance > 0
