"""Arrays of shape (channels, rows, columns), and their files, that are read a piece at a time."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO, ClassVar, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from .._options._input_file import InputFile
from .._utils._typing import Array

Box: TypeAlias = tuple[slice, slice, slice]
Buffers: TypeAlias = dict[object, Array]
"""One thread's scratch space. Memory that is used again is far quicker than fresh memory."""


@dataclass(frozen=True)
class DataFile:
    """Arrays are found in it by their offsets, so each read first checks that it is unchanged."""

    input: InputFile
    on_every_host: ClassVar[bool] = True
    """Whether a Dask worker can read it by its path."""

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes, for one thread's use."""
        with open(self.input.path, "rb") as stream:
            self.check(os.fstat(stream.fileno()))
            yield stream

    def check(self, status: os.stat_result) -> None:
        """Raise unless this is the file as it was."""
        if (status.st_size, status.st_mtime_ns) != (self.input.size, self.input.modified):
            raise OSError(
                f"{self.input.path} has been changed or cut short since it was opened; read it "
                "again"
            )


def scratch(buffers: Buffers, key: object, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An array that is yet to be filled, which the next call with this key will overwrite."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if key not in buffers or len(buffers[key]) < size:
        buffers[key] = np.empty(size, np.uint8)
    return buffers[key][:size].view(dtype).reshape(shape)


class Source(Protocol):
    """Anything with a shape that gives a box of itself: an array, a Dask array, or those below."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Channels, rows and columns."""

    def __getitem__(self, box: Box, /) -> Array: ...


@dataclass(frozen=True)
class Scaling:
    """How the numbers stored in a FITS image become values."""

    scale: float = 1
    zero: float = 0
    blank: int | None = None

    def __call__(self, stored: Array) -> Array:
        blank = self.blank if stored.dtype.kind in "iu" else None
        if self.scale == 1 and self.zero == 0 and blank is None:
            return stored
        sign_bit = 2 ** (8 * stored.itemsize - 1)
        if stored.dtype.kind == "i" and (self.scale, self.zero, blank) == (1, sign_bit, None):
            unsigned = np.dtype(f"u{stored.itemsize}")  # kept whole, for the sake of bit masks
            return np.asarray(stored.astype(unsigned) ^ unsigned.type(sign_bit))
        values = stored.astype(float) * self.scale + self.zero
        return values if blank is None else np.where(stored == blank, np.nan, values)


@dataclass(frozen=True)
class FileSource:
    """An array that lies in a file in the right order.

    Unlike astropy's, its reads neither map the file into memory nor swap its bytes, which is why
    a whole cube streams through in little memory (benchmarks/cubes.py).
    """

    file: DataFile
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    scaling: Scaling

    def __getitem__(self, box: Box) -> Array:
        return self.read(box, {})

    def read(self, box: Box, buffers: Buffers) -> Array:
        """Read into a buffer kept in ``buffers``, which the next such read will overwrite."""
        (first, last, _), (top, bottom, _) = (box[i].indices(self.shape[i]) for i in (0, 1))
        line = self.shape[2] * self.dtype.itemsize
        stored = scratch(buffers, id(self), (last - first, bottom - top, self.shape[2]), self.dtype)
        n_pieces = 1 if bottom - top == self.shape[1] else last - first
        pieces = stored.view(np.uint8).reshape(n_pieces, -1)
        with self.file.open() as file:
            for channel, piece in enumerate(pieces, first):
                if not _fill(piece, file, self.offset + (channel * self.shape[1] + top) * line):
                    raise OSError(f"{self.file.input.path} has been cut short since it was opened")
        return self.scaling(stored[:, :, box[2]])


def _fill(piece: Array, file: IO[bytes], offset: int) -> bool:
    """Whether the file had all the bytes. One call is enough where the system has preadv."""
    if hasattr(os, "preadv") and os.preadv(file.fileno(), [piece.data], offset) == len(piece):
        return True
    file.seek(offset)
    return bool(file.readinto(piece.data) == len(piece))  # type: ignore[attr-defined]


class LazySource:
    """An array behind a function of three slices, which is called by one thread at a time."""

    _lock = threading.RLock()

    def __init__(self, shape: tuple[int, ...], read: Callable[[Box], Array]):
        self.shape, self._read = shape, read

    def __getitem__(self, box: Box) -> Array:
        with self._lock:
            return self._read(box)


@dataclass(frozen=True)
class Axes:
    """Where the channels, rows and columns are among the axes of a stored array."""

    order: tuple[int, ...]
    fixed: tuple[int, ...]
    """The index to take along each stored axis that is not in ``order``, such as Stokes."""

    def shape(self, stored: tuple[int, ...]) -> tuple[int, ...]:
        """The shape once the axes are in order."""
        return tuple(stored[axis] for axis in self.order)

    def take(self, stored: Array, box: Box = (slice(None),) * 3) -> Array:
        """A box of the stored array, with its axes in order."""
        index: list[int | slice] = list(self.fixed)
        for axis, part in zip(self.order, box, strict=True):
            index[axis] = part
        return stored[tuple(index)].transpose(np.argsort(np.argsort(self.order)).tolist())


def is_dask(source: object) -> bool:
    """Whether this is a Dask array; Dask itself is imported only if one turns up."""
    return hasattr(source, "__dask_graph__")


def read_box(source: Source, box: Box, buffers: Buffers | None = None) -> Array:
    """A box of any source. An axis of length 1 stands for all, and is not sliced."""
    a, b, c = (part if n > 1 else slice(None) for part, n in zip(box, source.shape, strict=True))
    if buffers is not None and isinstance(source, FileSource):
        return source.read((a, b, c), buffers)
    return source[a, b, c]


def channels_of(source: Source, channels: slice) -> Source:
    """A run of a source's channels, of which nothing is read yet."""
    if source.shape[0] == 1:  # it stands for all
        return source
    shape = (channels.stop - channels.start, *source.shape[1:])
    if isinstance(source, FileSource):
        skipped = channels.start * math.prod(shape[1:]) * source.dtype.itemsize
        return replace(source, offset=source.offset + skipped, shape=shape)
    if isinstance(source, np.ndarray) or is_dask(source):
        return source[channels, :, :]

    def read(box: Box) -> Array:
        run = range(channels.start, channels.stop)[box[0]]
        return source[slice(run.start, run.stop, run.step), box[1], box[2]]

    return LazySource(shape, read)


def kernel_array(values: Array) -> Array:
    """A box as (channels, spaxels), in a type that the compiled loops read."""
    if values.dtype == np.dtype("f4").newbyteorder():
        values = values.view(np.uintc)
    elif values.dtype != np.float32:
        values = values.astype(float, copy=False)
    return np.require(values, requirements=["C", "A"]).reshape(len(values), -1)
