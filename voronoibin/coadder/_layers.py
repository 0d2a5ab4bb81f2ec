"""Sums over sets of spaxels, for every channel, in one pass over the cube."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from .._utils import Array, Progress
from ..cube import (
    SLAB_VOXELS,
    Box,
    Cube,
    bad_to_nan,
    chunk_boxes,
    cut,
    kernel_array,
    map_boxes,
    tracked,
)
from ._bin_sums import add_runs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SHIFTED_DEPTH = 128  # channels; a shift reads beyond each slab, which must be deep to be worth it


class SlabSums(NamedTuple):
    """The sums of some channels."""

    sums: Array
    """As `add_runs` fills it; only its first two planes if no voxel was missing."""
    missing: Array | None
    """The missing voxels, as (channels, spaxels) packed into bits, if the layer asked for them."""

    @property
    def flux(self) -> Array:
        """The summed flux of the voxels that are present, as (sets, channels)."""
        return np.asarray(self.sums[0])

    @property
    def variance(self) -> Array:
        """The summed variance of those voxels, as if they were independent."""
        return np.asarray(self.sums[1])

    @property
    def has_gaps(self) -> bool:
        """Whether any voxel was missing."""
        return len(self.sums) > 2

    @property
    def missing_signal(self) -> Array:
        """The weighted signal of the spaxels that are missing."""
        return self._of_gaps(2)

    @property
    def missing_weight(self) -> Array:
        """The summed weight of the spaxels that are missing."""
        return self._of_gaps(3)

    @property
    def n_missing(self) -> Array:
        """The number of spaxels that are missing."""
        return self._of_gaps(4)

    def _of_gaps(self, plane: int) -> Array:
        return np.asarray(
            self.sums[plane] if self.has_gaps else np.broadcast_to(0.0, self.flux.shape)
        )


class _Part(NamedTuple):
    sets: Array
    sums: Array
    missing: Array | None
    """Packed into bits."""


@dataclass(frozen=True)
class Layer:
    """One division of the spaxels into sets. Its maps have the shape (rows, columns)."""

    labels: Array
    n_sets: int
    weights: Array
    signal: Array
    marking: bool = False
    """Whether to report which voxels are missing."""
    overlap: "csr_array | None" = None
    """In place of the labels and weights: the weight of each spaxel in each set."""

    def patch(self, rows: slice, columns: slice) -> Callable[[Array, Array], _Part]:
        """A function that sums the spectra of one rectangle of the sky."""
        labels, weights, signal = (
            values[rows, columns].ravel() for values in (self.labels, self.weights, self.signal)
        )
        if self.overlap is None:
            return _Runs(labels, weights, signal, self.marking)
        inside = np.arange(self.labels.size).reshape(self.labels.shape)[rows, columns].ravel()
        return partial(_shared_sums, self.overlap[:, inside], signal)


class _Runs:
    """Sums runs of spaxels that have one label. It is small, so quick to send to a worker."""

    def __init__(self, labels: Array, weights: Array, signal: Array, marking: bool):
        starts = np.flatnonzero(np.diff(labels, prepend=-2))
        runs = np.column_stack([starts, np.append(starts[1:], len(labels)), labels[starts]])
        self.runs = runs[runs[:, 2] >= 0].astype(np.intp)
        self.sets, self.runs[:, 2] = np.unique(self.runs[:, 2], return_inverse=True)
        self.weights, self.signal, self.marking = weights, signal, marking
        self.weighted = bool((weights[labels >= 0] != 1).any())

    def __call__(self, flux: Array, variance: Array) -> _Part:
        sums = np.zeros((5, len(self.sets), len(flux)))
        missing = np.zeros((len(flux), -(-flux.shape[1] // 8)), np.uint8) if self.marking else None
        if not add_runs(
            flux, variance, self.runs, self.weights, self.signal, sums, missing, self.weighted
        ):
            return _Part(self.sets, sums[:2], None)
        return _Part(self.sets, sums, missing)


def _shared_sums(weights: "csr_array", signal: Array, flux: Array, variance: Array) -> _Part:
    """As `_Runs`, for spaxels that are divided between sets."""
    swapped = np.dtype("f4").newbyteorder()
    flux, variance = bad_to_nan(
        *(
            values.view(swapped).T if values.dtype == np.uintc else values.T
            for values in (flux, variance)
        )
    )
    bad = np.isnan(flux).astype(float)
    sums = [weights @ np.nan_to_num(flux), weights.power(2) @ np.nan_to_num(variance)]
    if bad.any():
        sums += [weights @ (bad * signal[:, None]), weights @ bad, weights.sign() @ bad]
    return _Part(np.arange(weights.shape[0]), np.array(sums), None)


def _each_patch(
    patches: list[Callable[[Array, Array], _Part]], flux: Array, variance: Array
) -> list[_Part]:
    flux, variance = kernel_array(flux), kernel_array(variance)
    return [patch(flux, variance) for patch in patches]


def slab_sums(
    cube: Cube, run: slice, layers: Sequence[Layer], stage: str, progress: Progress | None
) -> Iterator[tuple[slice, list[SlabSums]]]:
    """For each slab in a run of channels, the sums of each layer over the whole field."""
    _, ny, nx = cube.voxels.shape

    @cache
    def patches(
        top: int, bottom: int, left: int, right: int
    ) -> Callable[[Array, Array], list[_Part]]:
        rows, columns = slice(top, bottom), slice(left, right)
        return partial(_each_patch, [layer.patch(rows, columns) for layer in layers])

    if cube.voxels.on_dask:
        boxes = chunk_boxes(cube.voxels.sources, run)
    else:
        rows = _rows_in_use(layers, ny)
        depth, bands = SLAB_VOXELS // ((rows.stop - rows.start) * nx), [rows]
        if cube.voxels.shift is not None and depth < _SHIFTED_DEPTH:
            depth, height = _SHIFTED_DEPTH, max(SLAB_VOXELS // (_SHIFTED_DEPTH * nx * 8), 1) * 8
            bands = cut(rows.start, rows.stop, height)
        slabs = cut(run.start, run.stop, depth)
        boxes = [(channels, band, slice(0, nx)) for channels in slabs for band in bands]
    parts = map_boxes(
        cube.voxels,
        boxes,
        lambda box: patches(box[1].start, box[1].stop, box[2].start, box[2].stop),
    )
    pairs = zip(tracked(parts, len(boxes), stage, progress), boxes, strict=True)
    for channels, group in groupby(pairs, lambda pair: pair[1][0]):
        totals: list[SlabSums | None] = [None] * len(layers)
        for of_box, box in group:
            totals = [
                _added(total, part, layer.n_sets, box, (ny, nx))
                for total, part, layer in zip(totals, of_box, layers, strict=True)
            ]
        yield channels, cast(list[SlabSums], totals)


def _rows_in_use(layers: Sequence[Layer], n_rows: int) -> slice:
    """The first is chosen so that the bits of its missing voxels start at a whole byte."""
    used = np.flatnonzero(np.any([(layer.labels >= 0).any(axis=1) for layer in layers], axis=0))
    if not len(used) or any(layer.overlap is not None for layer in layers):
        return slice(0, n_rows)
    step = 8 // math.gcd(8, layers[0].labels.shape[1])
    return slice(int(used[0]) // step * step, int(used[-1]) + 1)


def _added(
    total: SlabSums | None, part: _Part, n_sets: int, box: Box, shape: tuple[int, int]
) -> SlabSums:
    """The sums so far, with those of one more box of the same channels."""
    missing = None if part.missing is None else _in_whole_field(part.missing, box, shape)
    if total is None and len(part.sets) == n_sets:
        return SlabSums(part.sums, missing)
    sums, before = total or (np.zeros((2, n_sets, part.sums.shape[2])), None)
    if len(part.sums) > len(sums):
        sums = np.concatenate([sums, np.zeros((3, *sums.shape[1:]))])
    sums[: len(part.sums), part.sets if len(part.sets) < n_sets else slice(None)] += part.sums
    if before is not None:
        missing = before if missing is None else missing | before
    return SlabSums(sums, missing)


def _in_whole_field(bits: Array, box: Box, shape: tuple[int, int]) -> Array:
    """The packed bits of a box, as those of all the spaxels."""
    first = box[1].start * shape[1]
    if box[2].stop - box[2].start == shape[1] and first % 8 == 0:
        packed = np.zeros((len(bits), -(-shape[0] * shape[1] // 8)), np.uint8)
        packed[:, first // 8 : first // 8 + bits.shape[1]] = bits
        return packed
    field = np.zeros((len(bits), *shape), np.uint8)
    view = field[:, box[1], box[2]]
    view[:] = np.unpackbits(bits, axis=1, count=view[0].size).reshape(view.shape)
    return np.packbits(field.reshape(len(field), -1), axis=1)
