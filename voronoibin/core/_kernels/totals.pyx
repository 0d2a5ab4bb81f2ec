"""Sums by label. They equal numpy.bincount's to the last bit, but need no copies of the input."""

import numpy as np

ctypedef fused Label:
    int
    Py_ssize_t

ctypedef fused Value:
    float
    double


def add_by_label(const Label[:] labels, const Value[:] values, Py_ssize_t n):
    """The sum of the values with each label from 0 to n - 1. Other labels are passed over."""
    if values.shape[0] != labels.shape[0]:
        raise ValueError(f"there are {values.shape[0]} values for {labels.shape[0]} labels")
    result = np.zeros(n)
    cdef double[::1] total = result
    cdef Py_ssize_t p
    with nogil:
        for p in range(labels.shape[0]):
            if 0 <= labels[p] < n:
                total[labels[p]] += values[p]
    return result
