"""Copy part of an array that may be a large file, mapped into memory."""

import mmap
import sys

import numpy as np

from ._typing import Array

_BYTES_AT_ONCE = 2**25  # of the file are in the process's memory


def part_of(values: Array, rows: slice | Array, columns: slice = slice(None)) -> Array:
    """A copy of ``values[rows, columns]``, which leaves no read-only file's pages in memory."""
    source: object = values
    while isinstance(source, np.ndarray):
        source = source.base
    rows = np.arange(len(values))[rows]
    # Only a read-only map holds no changes that would be lost.
    if not (isinstance(source, mmap.mmap) and memoryview(source).readonly):
        return np.require(values[rows, columns], requirements="C")
    part = np.empty_like(values, shape=(len(rows), values[:0, columns].shape[1]))
    step = max(_BYTES_AT_ONCE // values[0].nbytes, 1)
    for start in range(0, len(rows), step):
        part[start : start + step] = values[rows[start : start + step], columns]
        if sys.platform != "win32":
            source.madvise(mmap.MADV_DONTNEED)
    return part
