"""Cubes that are backed by Dask arrays. Dask is imported only when one turns up."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._utils._threads import threads_asked_for
from .._utils._typing import Array
from ._sources import Box, FileSource, Source, is_dask, read_box

_MOST_TASKS = 256  # at a time: enough to keep a cluster busy, and a bound on waiting results
_FEWEST_TASKS = 8  # at a time, however many chunks each of them joins
_JOINED_VOXELS = 2**21  # in the channels of one task, over the whole field
_MOST_SENT = 2**25  # voxels at a time that go from this process to the workers


def _n_joined(array: Any) -> int:
    """How many of a Dask array's chunks, along the spectra, go into one task."""
    return int(max(_JOINED_VOXELS // (array.chunksize[0] * math.prod(array.shape[1:])), 1))


def _joined_depths(array: Any) -> tuple[int, ...]:
    """The channels in each task. A task for each thin chunk would cost more than its sums do."""
    depths = array.chunks[0]
    return tuple(np.add.reduceat(depths, range(0, len(depths), _n_joined(array))).tolist())


def chunk_boxes(sources: tuple[Any, ...], channels: slice = slice(None)) -> list[Box]:
    """The chunks of the largest Dask array, trimmed to some channels; channels vary slowest.

    Chunks of only a few channels are joined.
    """
    shape = sources[0].shape
    first, last, _ = channels.indices(shape[0])
    lazy = max(filter(is_dask, sources), key=lambda source: source.size)
    edges = [
        np.cumsum([0, *sizes]) if sum(sizes) == length else np.array([0, length])
        for sizes, length in zip((_joined_depths(lazy), *lazy.chunks[1:]), shape, strict=True)
    ]
    edges[0] = edges[0].clip(first, last)
    z, y, x = ([slice(a, b) for a, b in pairwise(np.unique(e).tolist())] for e in edges)
    return [(a, b, c) for a in z for b in y for c in x]


def compute(
    collections: Sequence[object], arrays: Sequence[object], scheduler: Mapping[str, object]
) -> tuple[Any, ...]:
    """Compute collections made from these arrays, on the scheduler in force if that is safe."""
    import dask

    keywords: dict[str, object] = dict(scheduler)
    if any(map(_is_local, arrays)):
        keywords = {"scheduler": "threads"}
    chosen = keywords.get("scheduler", dask.config.get("scheduler", None))
    if (threads := threads_asked_for()) and chosen in (None, "threads", "threading"):
        # The limit applies to Dask's local threads, and not to a cluster.
        keywords |= {"scheduler": "synchronous"} if threads == 1 else {"num_workers": threads}
    return tuple(dask.compute(*collections, **keywords))


def _is_local(array: Any) -> bool:
    """Whether a Dask array wraps, in one piece, a large array that belongs to this process.

    A FITS file opened by spectral-cube does. A cluster would be sent all of it, for every task.
    """
    layers = array.dask.layers if is_dask(array) else {}
    wrapped = (piece for layer in layers.values() if len(layer) == 1 for piece in layer.values())
    return any(
        type(a).__name__ in ("ArrayWrapper", "ndarray", "memmap")
        and math.prod(a.shape) > _MOST_SENT // 8
        for a in wrapped
    )


def map_chunks(
    sources: tuple[Source | None, ...],
    boxes: list[Box],
    task: Callable[[Box], Callable[..., Any]],
    scheduler: Mapping[str, object],
) -> Iterator[Any]:
    """Yield ``task(box)(*arrays)`` for each box, computed where its chunks are."""
    import dask

    lazy: dict[int, Any] = {place: s for place, s in enumerate(sources) if is_dask(s)}
    at_once = max(_MOST_TASKS // min(map(_n_joined, lazy.values())), _FEWEST_TASKS)
    joined = list(sources)
    for place, array in lazy.items():
        joined[place] = array.rechunk({0: _joined_depths(array)}, method="tasks")
    arrays: list[Any] = []
    jobs, sent = [], 0
    for number, box in enumerate(boxes, 1):
        parts = [_lazy_box(source, box) for source in joined]
        jobs.append(dask.delayed(task(box), pure=False)(*parts))
        arrays += filter(is_dask, parts)
        sent += sum(part.size for part in parts if isinstance(part, np.ndarray))
        if len(jobs) == at_once or sent > _MOST_SENT or number == len(boxes):
            yield from compute(jobs, [a for a in arrays if hasattr(a, "chunks")], scheduler)
            jobs, arrays, sent = [], [], 0


def _lazy_box(source: Source | None, box: Box) -> object:
    import dask

    if isinstance(source, FileSource) and source.file.on_every_host:
        return dask.delayed(_Reader(source, box), pure=False)()
    return None if source is None else read_box(source, box)


class _Reader:
    """Reads a box on a worker. It is a class because Dask would unpack a partial's arguments."""

    def __init__(self, source: FileSource, box: Box):
        self.source, self.box = source, box

    def __call__(self) -> Array:
        return read_box(self.source, self.box)
