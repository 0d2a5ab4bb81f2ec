"""Sums over sets of spaxels, for every channel, in one pass over the cube."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from .._utils._typing import Array, Progress
from ..cube._cube import Cube
from ..cube._dask import chunk_boxes
from ..cube._sources import Box, kernel_array
from ..cube._stream import SLAB_VOXELS, cut, map_boxes, tracked
from ..cube._voxels import bad_to_nan
from ._bin_sums import sum_runs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_GAP = 2048  # spaxels; it is quicker to read through a shorter run of rows that are not needed
_SHIFTED_DEPTH = 128  # channels; a shift reads beyond each slab, which must be deep to be worth it


class MissingVoxels(NamedTuple):
    """The channels of sets in which voxels are missing. Each is listed once."""

    sets: Array
    channels: Array
    signal: Array
    """The weighted signal of the spaxels that are missing."""
    weight: Array
    n_voxels: Array

    @property
    def places(self) -> tuple[Array, Array]:
        """Their index into an array of (sets, channels)."""
        return self.sets, self.channels


class SlabSums(NamedTuple):
    """The sums of the voxels that are present in some channels, as (sets, channels)."""

    flux: Array
    variance: Array
    """As if the voxels were independent."""
    holes: MissingVoxels
    missing: Array | None
    """The missing voxels, as (channels, spaxels) packed into bits, if the layer asked for them."""

    def in_holes(self, values: Array) -> Array:
        """A value for each hole, as (sets, channels) with 0 elsewhere."""
        spread = np.zeros(self.flux.shape)
        spread[self.holes.places] = values
        return spread


class _Part(NamedTuple):
    """The sums of the sets that lie in one box, numbered from 0, and their numbers in the layer."""

    sets: Array
    sums: SlabSums


@dataclass(frozen=True)
class LabelMap:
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
        sums = np.empty((2, len(flux), len(self.sets)))
        rows = np.empty(
            (sums[0].size, len(MissingVoxels._fields))
        )  # only those that are used take memory
        missing = np.zeros((len(flux), -(-flux.shape[1] // 8)), np.uint8) if self.marking else None
        spaxels = self.runs, self.weights, self.signal
        rows = rows[: sum_runs(flux, variance, *spaxels, sums, rows, missing, self.weighted)].T
        holes = MissingVoxels(*rows[:2].astype(np.intp), *rows[2:].copy("K"))
        return _Part(
            self.sets, SlabSums(sums[0].T, sums[1].T, holes, missing if rows.size else None)
        )


def _shared_sums(weights: "csr_array", signal: Array, flux: Array, variance: Array) -> _Part:
    """As `_Runs`, for spaxels that are divided between sets."""
    swapped = np.dtype("f4").newbyteorder()
    flux, variance = bad_to_nan(
        *(
            values.view(swapped).T if values.dtype == np.uintc else values.T
            for values in (flux, variance)
        )
    )
    with_gaps = np.flatnonzero(np.isnan(flux).any(axis=0))
    bad = np.isnan(flux[:, with_gaps]).astype(float)
    lost = weights @ (bad * signal[:, None]), weights @ bad, weights.sign() @ bad
    sets, channels = np.nonzero(lost[2])
    holes = MissingVoxels(sets, with_gaps[channels], *(values[sets, channels] for values in lost))
    flux, variance = weights @ np.nan_to_num(flux), weights.power(2) @ np.nan_to_num(variance)
    return _Part(np.arange(weights.shape[0]), SlabSums(flux, variance, holes, None))


def _each_patch(
    patches: list[Callable[[Array, Array], _Part]], flux: Array, variance: Array
) -> list[_Part]:
    flux, variance = kernel_array(flux), kernel_array(variance)
    return [patch(flux, variance) for patch in patches]


def slab_sums(
    cube: Cube, run: slice, layers: Sequence[LabelMap], stage: str, progress: Progress | None
) -> Iterator[tuple[slice, list[SlabSums]]]:
    """For each slab in a run of channels, the sums of each layer over the whole field.

    This is the pass over the cube. A slab is a few consecutive channels, so that the memory
    does not grow with the cube. A layer is a map of labels with their weights, such as the
    bins.
    """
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
        bands = _rows_in_use(layers, ny)
        depth = SLAB_VOXELS // (max(rows.stop - rows.start for rows in bands) * nx)
        if cube.voxels.shift is not None and depth < _SHIFTED_DEPTH:
            depth, height = _SHIFTED_DEPTH, max(SLAB_VOXELS // (_SHIFTED_DEPTH * nx * 8), 1) * 8
            bands = [band for rows in bands for band in cut(rows.start, rows.stop, height)]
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


def _rows_in_use(layers: Sequence[LabelMap], n_rows: int) -> list[slice]:
    """The bands of rows that have to be read."""
    used = np.flatnonzero(np.any([(layer.labels >= 0).any(axis=1) for layer in layers], axis=0))
    if not len(used) or any(layer.overlap is not None for layer in layers):
        return [slice(0, n_rows)]
    width = layers[0].labels.shape[1]
    runs = np.split(used, np.flatnonzero(np.diff(used) > max(_GAP / width, 8)) + 1)
    # The bits that mark the missing voxels of a band are joined most quickly from a whole byte.
    step = 8 // math.gcd(8, width) if any(layer.marking for layer in layers) else 1
    return [slice(int(run[0]) // step * step, int(run[-1]) + 1) for run in runs]


def _added(
    total: SlabSums | None, part: _Part, n_sets: int, box: Box, shape: tuple[int, int]
) -> SlabSums:
    """The sums so far, with those of one more box of the same channels."""
    flux, variance, holes, bits = part.sums
    missing = None if bits is None else _in_whole_field(bits, box, shape)
    if total is None and len(part.sets) == n_sets:
        return SlabSums(flux, variance, holes, missing)
    holes = holes._replace(sets=part.sets[holes.sets])
    if total is None:
        shape_of_sums = n_sets, flux.shape[1]
        total = SlabSums(np.zeros(shape_of_sums), np.zeros(shape_of_sums), holes, missing)
    else:
        if total.missing is not None:
            missing = total.missing if missing is None else missing | total.missing
        total = total._replace(holes=_joined(total.holes, holes, flux.shape[1]), missing=missing)
    sets = part.sets if len(part.sets) < n_sets else slice(None)
    total.flux[sets] += flux
    total.variance[sets] += variance
    return total


def _joined(one: MissingVoxels, other: MissingVoxels, n_channels: int) -> MissingVoxels:
    """The holes of both, with those in the same place added up."""
    sets, channels, *lost = map(np.concatenate, zip(one, other, strict=True))
    places, hole = np.unique(sets * n_channels + channels, return_inverse=True)
    return MissingVoxels(
        *np.divmod(places, n_channels), *(np.bincount(hole, values) for values in lost)
    )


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
