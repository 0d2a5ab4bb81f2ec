"""Bins that exist already, from a result or from anywhere, carried to another grid."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._options._input_file import InputFile, existing_files
from .._options._provenance import Provenance
from .._options._recipe import Recipe
from .._options._spelling import keyword
from .._options._table import GivenOptions, MeasureOptions, RunOptions
from .._utils._measured_map import MeasuredMap, measured_map
from .._utils._typing import Array, Progress
from .._utils._warnings import warn
from ..adapters._signal_noise import measure_maps
from ..core._bin_maps import MapNoise, binning_from_labels, consecutive
from ..core.binning._binning import BinFlag, Binning, Overlap, bin_totals, membership
from ..core.binning._operations import with_overlap
from ..core.mesh._geometry import Geometry
from ..core.model._covariance import MeasuredCovariance
from ..core.model._model import bin_sums
from ..cube._coordinates import is_celestial, spaxel_size
from ..cube._cube import Cube
from ..io._atomic import is_result
from ..io._output import read_binning
from ..readers._given_bins import given_labels
from ..readers._maps import Maps
from ..readers._parts import Grid
from ._binned_cube import BinnedCube
from ._inputs import Inputs
from ._noise_model import NoiseModel, build_noise_model
from ._sky_shares import seen_on_sky, sky_shares
from ._velocity import deredshifted_cube, grid_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_OUTLYING = 3  # times the size of any other bin; a bin 0 as large as this may be the background

_WHOLE = 0.999  # of a spaxel


def own_bins(source: Any) -> Binning | None:
    """The bins of a result of ours, in memory or in a file; None for anything else."""
    if isinstance(source, Binning):
        return source
    if isinstance(source, BinnedCube):
        return replace(
            source.binning, provenance=source.provenance, redshift=source.redshifts.galaxy
        )
    if (files := _files(source)) and is_result(files[0].path):
        bins = read_binning(files[0].path)
        return replace(bins, provenance=bins.provenance.with_inputs(files))
    return None


def _files(source: Any) -> tuple[InputFile, ...]:
    return existing_files([os.fspath(source)] if isinstance(source, str | os.PathLike) else [])


def given_bins(source: Any, grid: Grid, positions: Array | None, options: GivenOptions) -> Binning:
    """The bins, on their own grid. Those that have none are placed on this one."""
    if (bins := own_bins(source)) is not None:
        return bins
    stored = given_labels(source, grid, positions)
    labels = np.nan_to_num(np.asarray(stored.source), nan=-1)
    if options.zero == "background" or (options.zero is None and _zero_is_background(labels)):
        labels = np.where(labels == 0, -1, labels)
    labels, numbers = consecutive(labels, labels.shape if stored.sky else grid.shape)
    binning = bare_bins(labels, numbers, None if stored.sky else positions)
    return replace(binning, wcs_header=stored.sky, provenance=Provenance(_files(source)))


def bare_bins(labels: Array, numbers: Array | None, positions: Array | None) -> Binning:
    """Bins that have only their consecutive labels, and the numbers that they first had."""
    even = np.ones(labels.shape)
    return replace(
        binning_from_labels(labels, labels.max() + 1, even, even, positions), selected=numbers
    )


def _zero_is_background(labels: Array) -> bool:
    """Where nothing else marks the lack of a bin, 0 may. If in doubt, say what is assumed."""
    zero, others = labels == 0, np.unique(labels[labels > 0], return_counts=True)[1]
    if (labels < 0).any() or not zero.any() or not len(others):
        return False
    rim = np.ones(labels.shape, bool)
    rim[(slice(1, -1),) * labels.ndim] = False
    surrounds = labels.ndim == 2 and zero[rim].mean() > 0.5
    if surrounds or zero.sum() > _OUTLYING * others.max():
        taken, other = ("the background", "bin") if surrounds else ("a bin", "background")
        warn(
            f"the label 0, which {zero.sum()} spaxels have, is taken as {taken}; if not, pass "
            f"{keyword('zero', other)}"
        )
    return bool(surrounds)


@dataclass(frozen=True)
class CarriedBins:
    """Old bins on a new grid, before any data are put in them."""

    old: Binning
    grid: Grid
    positions: Array | None
    noun: str
    """What the new data are, for messages."""
    same_grid: bool
    labels: Array
    weights: Array
    overlap: "tuple[csr_array, csr_array] | None"
    file: str | None = None
    """That which the bins were read from."""

    @property
    def covariance(self) -> object:
        """As much of the old covariance as holds for data whose own cannot be measured."""
        old = self.old.covariance
        if not self.same_grid:
            return None
        return (
            MeasuredCovariance(old.correlation, step=old.step)
            if isinstance(old, MeasuredCovariance)
            else old
        )

    def noise_model(self, cube: Cube, inputs: Inputs, progress: Progress | None) -> NoiseModel:
        """A spaxel with no data in the window still belongs to its bin at other wavelengths."""
        shifted = deredshifted_cube(cube, inputs.window_alignment)
        signal, noise = measure_maps(shifted, inputs.measure, progress)
        lacking = np.isnan(signal) & (self.labels >= 0)
        if cube.masked is not None:
            lacking &= ~cube.masked
        maps: tuple[MeasuredMap, Array] = signal, noise
        if inputs.measure.window is not None and lacking.any():
            whole = measure_maps(shifted, MeasureOptions(min_valid=0))
            patched = np.where(np.isnan(signal), whole, maps)
            maps = measured_map(patched[0], signal.provenance), patched[1]
        return build_noise_model(cube, maps, inputs, progress, self.covariance)

    def binning(
        self, cube: Cube, noise: NoiseModel, inputs: Inputs, recipe: Recipe, run: RunOptions
    ) -> Binning:
        """The bins with the S/N that they have in a cube."""
        provenance = noise.signal.provenance.with_findings(noise.findings)
        return self.in_maps(noise.signal, noise.noise, noise.of_maps, provenance, recipe)

    def in_maps(
        self, signal: Array, noise: Array, shared: MapNoise, provenance: Provenance, recipe: Recipe
    ) -> Binning:
        """The bins with the S/N that they have in these maps, whose provenance is given."""
        provenance = provenance.after(self.old.provenance)
        provenance = provenance.with_options(recipe.measure, recipe.given, recipe.noise)
        old = self.old
        new = self._measured(signal, noise, shared)
        seen = np.isfinite(new.signal).ravel()
        if self.overlap is not None:
            in_bins, weighted = (matrix.multiply(seen).tocsr() for matrix in self.overlap)
            # A bin that keeps only spaxels of no weight takes them as they are.
            weighted += in_bins.multiply((weighted.sum(axis=1) == 0)[:, None]).tocsr()
            weighted.eliminate_zeros()
            new = with_overlap(new, Overlap(weighted, in_bins.sum(axis=1)))
        self._report_losses(new, seen)
        flags, along = new.flags | (old.flags & BinFlag.SHORT.value), old.along
        if along is not None:  # these may be in pieces, and their ellipse is in the old pixels
            flags &= ~BinFlag.SPLIT.value
            along = along if self.same_grid else along._replace(ellipse=None)
        return replace(
            new,
            flags=flags,
            along=along,
            selected=old.selected,
            redshift=old.redshift,
            provenance=provenance.with_findings({"binning": self.file} if self.file else {}),
            options=new.options | {"weighting": old.options["weighting"]},
        )

    def _measured(self, signal: Array, noise: Array, shared: MapNoise) -> Binning:
        """The bins by their labels alone. They are measured in a cutout, then put back in place."""
        shape, size = self.labels.shape, spaxel_size(self.grid.sky)
        # A list has no box to cut out, and a matrix of correlations is for the whole grid.
        whole = self.positions is not None or hasattr(shared.covariance, "shape")
        box = (slice(None),) if whole else _box_around(self.labels >= 0)
        part = binning_from_labels(
            self.labels[box], self.old.n_bins, signal[box], noise[box], self.positions, size,
            shared.covariance, self.weights[box], shared.sky_error,
        )  # fmt: skip
        if part.labels.shape == shape:
            return part
        labels, weights = np.full(shape, -1, np.intp), np.zeros(shape)
        labels[box], weights[box] = part.labels, part.weights
        outside = part.excluded["in no bin"] + labels.size - part.labels.size
        return replace(
            part,
            labels=labels,
            weights=weights,
            signal=np.asarray(signal, float),
            noise=np.asarray(noise, float),
            geometry=Geometry.of_image(shape, size),
            excluded=part.excluded | {"in no bin": outside},
        )

    def _report_losses(self, new: Binning, seen: Array) -> None:
        old, sky, (new_sky, shape, _) = self.old, self.old.wcs_header, self.grid
        if is_celestial(sky) and is_celestial(new_sky):
            seen = seen_on_sky(old, new_sky, seen.reshape(shape))
        empty = np.isnan(new.sn)
        partial = ~empty & (bin_totals(old, seen) < 0.9 * old.n_pixels)
        if empty.any() or partial.any():
            warn(
                f"of the {old.n_bins} bins, {empty.sum()} have no data in this {self.noun}, so "
                f"their sums are NaN, and {partial.sum()} lose over a tenth of their area; "
                "compare n_pixels before joining spectra"
            )


def _box_around(chosen: Array) -> tuple[slice, ...]:
    """The box that holds the pixels marked True, with a border of one where there is room."""
    return tuple(slice(max(index.min() - 1, 0), index.max() + 2) for index in np.nonzero(chosen))


def bins_for(source: object, data: Cube | Maps, recipe: Recipe) -> CarriedBins:
    """Any bins that `apply_binning` takes, carried to the grid of a cube or an image."""
    bins = given_bins(source, grid_of(data), data.positions, recipe.given)
    carried = reproject_bins(bins, data)
    return (
        replace(carried, file=os.fspath(source))
        if isinstance(source, str | os.PathLike)
        else carried
    )


def reproject_bins(bins: Binning, data: Cube | Maps) -> CarriedBins:
    """Match the grids on the sky if both have a celestial WCS, and otherwise by index."""
    grid, positions = grid_of(data), data.positions
    noun = "cube" if isinstance(data, Cube) else "image"
    shares = _shares(bins, grid, positions)
    same_grid = grid.shape == bins.labels.shape and bool(
        (shares.diagonal()[membership(bins)[1]] == 1).all()
    )
    return CarriedBins(
        bins, grid, positions, noun, same_grid, *_carried(bins, shares, grid.shape, noun)
    )


def _shares(bins: Binning, grid: Grid, positions: Array | None) -> "csr_array":
    """The share of each new spaxel that lies in each old one, as (old, new)."""
    from scipy import sparse

    old, shape = bins, bins.labels.shape
    if is_celestial(bins.wcs_header) and is_celestial(grid.sky):
        return sky_shares(bins, grid.sky, grid.shape)
    moved = (
        shape == grid.shape
        and positions is not None
        and not np.allclose(
            positions, old.positions, rtol=0, atol=0.3 * old.spacing, equal_nan=True
        )
    )
    if shape != grid.shape or moved:
        raise ValueError(
            f"the bins are for spaxels {shape}, this input has others {grid.shape}, and they do "
            "not both have a celestial WCS to match them by; give both one"
        )
    return sparse.csr_array(sparse.identity(old.labels.size))


def _carried(
    old: Binning, shares: "csr_array", shape: tuple[int, ...], noun: str
) -> tuple[Array, Array, "tuple[csr_array, csr_array] | None"]:
    """The label and the weight of each new spaxel.

    If any is divided, also its share in each bin, without the weights and with them.
    """
    from scipy import sparse

    bins, pixels, weights = membership(old)
    areas = np.ones(len(bins))
    if old.overlap is not None:  # the old spaxels were divided too
        total = bin_sums(bins, weights, old.n_bins)
        areas = weights * (old.overlap.area / np.where(total, total, 1))[bins]
    in_bins, weighted = (
        sparse.csr_array((values, (bins, pixels)), (old.n_bins, old.labels.size)) @ shares
        for values in (areas, weights)
    )
    if not in_bins.nnz:
        raise ValueError(
            f"no spaxel of the {noun} lies in a bin; check that both WCS describe one field"
        )
    entries = in_bins.tocoo()
    order = np.argsort(entries.data, kind="stable")  # so the largest share is assigned last
    labels, weights = np.full(shares.shape[1], -1), np.zeros(shares.shape[1])
    labels[entries.col[order]] = entries.row[order]
    binned = np.flatnonzero(labels >= 0)
    weights[binned] = weighted[labels[binned], binned]
    divided = entries.data.min() < _WHOLE
    if not divided:
        weights[binned] /= in_bins[labels[binned], binned]
    return labels.reshape(shape), weights.reshape(shape), (in_bins, weighted) if divided else None
