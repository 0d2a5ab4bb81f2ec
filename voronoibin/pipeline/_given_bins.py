"""The bins that `apply_binning` is given: a result of ours, or labels from anywhere."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from .._options._input_file import InputFile, existing_files
from .._options._provenance import Provenance
from .._options._spelling import keyword
from .._options._table import GivenOptions
from .._utils._typing import Array
from .._utils._warnings import warn
from ..core._adopt import adopt, consecutive
from ..core.binning._binning import Binning
from ..io._atomic import is_result
from ..io._output import read_binning
from ..readers._given_bins import given_labels
from ..readers._parts import Grid
from ._binned_cube import BinnedCube

_OUTLYING = 3  # times the size of any other bin; a bin 0 as large as this may be the background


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
    return replace(adopt(labels, labels.max() + 1, even, even, positions), selected=numbers)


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
