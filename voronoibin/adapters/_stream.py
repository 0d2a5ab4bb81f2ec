"""Run a function over a cube piece by piece, on threads or on Dask, holding little at a time."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from numbers import Integral
from threading import local
from typing import Any, TypeVar

import numpy as np

from .._typing import Array, Progress
from ._cube import Cube, Decoder
from ._dask import map_chunks
from ._sources import Box, is_dask

Item = TypeVar("Item")
Result = TypeVar("Result")

SLAB_VOXELS = 2**20
"""Few enough that a slab is still in the processor's cache when it is summed."""
BAND_VOXELS = 2**21


def thread_count(threads: int | None, name: str = "threads") -> int:
    """The number asked for, or that of the cores which this process may use, up to 16."""
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return min(len(affinity(0)) if affinity else os.cpu_count() or 1, 16)
    if not isinstance(threads, Integral) or threads < 1:
        raise ValueError(f"{name} must be a whole number, 1 or more, but is {threads!r}")
    return threads


def cut(start: int, stop: int, step: int) -> list[slice]:
    """Consecutive slices of at most ``step`` (and at least 1) that cover a range."""
    return [slice(a, b) for a, b in pairwise([*range(start, stop, max(step, 1)), stop])]


def in_order(
    work: Callable[[Item, dict[int, Array]], Result], items: Iterable[Item], threads: int | None
) -> Iterator[Result]:
    """Yield ``work(item, buffers)`` for each item, with few results waiting at any time."""
    count, own = thread_count(threads), local()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(count) as pool:
        try:
            for item in items:
                pending.append(
                    pool.submit(lambda item: work(item, vars(own).setdefault("buffers", {})), item)
                )
                if len(pending) > 2 * count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def tracked(
    items: Iterable[Item], total: int, stage: str, progress: Progress | None
) -> Iterator[Item]:
    """Pass the items on, reporting progress."""
    for done, item in enumerate(items, 1):
        yield item
        if progress:
            progress(stage, done, total)


def on_dask(cube: Cube) -> bool:
    """Whether any of the cube's arrays is a Dask array."""
    return any(map(is_dask, cube._sources))


def map_boxes(
    cube: Cube,
    boxes: list[Box],
    task: Callable[[Box], Callable[[Array, Array], Result]],
    threads: int | None,
) -> Iterator[Result]:
    """Yield ``task(box)(flux, variance)`` for each box, in order.

    The arrays are lent, not given. What ``task`` returns must pickle if the cube is on Dask.
    """
    if on_dask(cube):
        return map_chunks(
            cube._sources, boxes, lambda box: _Task(task(box), cube._decoder), cube._scheduler
        )
    return in_order(lambda box, buffers: task(box)(*cube._read(box, buffers)), boxes, threads)


def map_spectra(
    cube: Cube,
    channels: slice,
    reduce: Callable[[Array, Array], Array],
    threads: int | None,
    progress: Progress | None = None,
) -> Array:
    """Reduce whole spectra, a band of rows at a time, to an array of shape (k, rows, columns)."""
    _, ny, nx = cube._flux.shape
    rows = BAND_VOXELS // ((channels.stop - channels.start) * nx)
    boxes = [(channels, band, slice(0, nx)) for band in cut(0, ny, rows)]
    bands = map_boxes(cube, boxes, lambda box: reduce, threads)
    return np.concatenate(list(tracked(bands, len(boxes), "Measuring", progress)), axis=1)


class _Task:
    """Decodes a box and works on it, on a worker."""

    def __init__(self, work: Callable[[Array, Array], Any], decoder: Decoder):
        self.work, self.decoder = work, decoder

    def __call__(self, *parts: Any) -> Any:
        return self.work(*self.decoder(*parts))
