"""Run a function over a cube piece by piece, on threads or on Dask, holding little at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import pairwise
from threading import local
from typing import TypeVar

import numpy as np

from .._utils._threads import thread_count
from .._utils._typing import Array, Progress
from ._dask import map_chunks
from ._shift import Shift
from ._sources import Box, Buffers
from ._voxels import Decoder, Voxels

Item = TypeVar("Item")
Result = TypeVar("Result")

SLAB_VOXELS = 2**20
"""Few enough that a slab is still in the processor's cache when it is summed."""
BAND_VOXELS = 2**21
"""For work on whole spectra, which makes several float64 copies of each band."""


def cut(start: int, stop: int, step: int) -> list[slice]:
    """Consecutive slices of at most ``step`` (and at least 1) that cover a range."""
    return [slice(a, b) for a, b in pairwise([*range(start, stop, max(step, 1)), stop])]


def in_order(work: Callable[[Item, Buffers], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``work(item, buffers)`` for each item, with few results waiting at any time."""
    n_threads, own = thread_count(), local()

    def run(item: Item) -> Result:
        return work(item, vars(own).setdefault("buffers", {}))

    if n_threads == 1:
        yield from map(run, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(n_threads) as pool:
        try:
            for item in items:
                # The context holds the limit on threads, and where warnings go.
                pending.append(pool.submit(copy_context().run, run, item))
                if len(pending) > 2 * n_threads:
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


def map_boxes(
    voxels: Voxels,
    boxes: list[Box],
    task: Callable[[Box], Callable[[Array, Array], Result]],
) -> Iterator[Result]:
    """Yield ``task(box)(flux, variance)`` for each box, in order.

    The arrays are reused, so copy any to keep. On Dask, what ``task`` returns must pickle.
    """
    if voxels.on_dask:
        shift, wanted = voxels.shift, iter(boxes)

        def work_on(_: Box) -> _DecodedWork:  # called once for each box, in order
            box = next(wanted)
            return _DecodedWork(task(box), voxels.decoder, shift and shift.within(box))

        stored = [voxels.stored_box(box) for box in boxes]
        return map_chunks(voxels.sources, stored, work_on, voxels.scheduler)
    return in_order(lambda box, buffers: task(box)(*voxels.read(box, buffers)), boxes)


def map_spectra(
    voxels: Voxels,
    channels: slice,
    reduce: Callable[..., Array],
    progress: Progress | None = None,
    **maps: Array,
) -> Array:
    """Reduce whole spectra, a band of rows at a time, to an array of shape (k, rows, columns).

    ``reduce`` also gets those rows of any ``maps``, as keywords.
    """
    _, ny, nx = voxels.shape
    rows = BAND_VOXELS // ((channels.stop - channels.start) * nx)
    boxes = [(channels, band, slice(0, nx)) for band in cut(0, ny, rows)]
    bands = map_boxes(
        voxels, boxes, lambda box: partial(reduce, **{k: v[box[1]] for k, v in maps.items()})
    )
    return np.concatenate(list(tracked(bands, len(boxes), "Measuring", progress)), axis=1)


class _DecodedWork:
    """Decodes a box and works on it, on a worker."""

    def __init__(
        self, work: Callable[[Array, Array], object], decoder: Decoder, shift: Shift | None
    ):
        self.work, self.decoder, self.shift = work, decoder, shift

    def __call__(self, *parts: Array) -> object:
        decoded = self.decoder(*parts)
        return self.work(*(decoded if self.shift is None else self.shift(*decoded)))
