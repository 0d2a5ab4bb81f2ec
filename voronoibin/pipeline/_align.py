"""The velocities for ``align="auto"``, which are measured in trial bins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._options._spelling import keyword
from .._options._table import BinOptions
from .._utils._typing import Array, Progress
from .._utils._warnings import collected, warn
from ..core._bin_maps import MapNoise, bin_maps
from ..core.binning._binning import Binning
from ..core.binning._subsets import select_bins
from ..core.model._model import Unreachable, in_chosen
from ..result._velocities import measure_velocities
from ._coadding import CoaddPlan
from ._shifting import Alignment
from ._velocity_field import FEWEST_POINTS, MOST_POINTS, set_apart, smooth_field
from ._window_spectra import window_spectra

_FINER = 2.5  # velocities are measured in bins of this much lower S/N, to see inside the real ones
_TRIAL_BINS = 100  # or in about this many, if that is more
_COARSER = 1.5 ** np.arange(7)  # the multiples of that S/N which are tried, while lines are weak


class _Trial(NamedTuple):
    """The trial bins that have a velocity."""

    places: Array
    velocity: Array
    error: Array
    measured: Array
    """A map that is True in the good trial bins, except those in which no velocity was found."""
    success: float
    """The share of the area that was tried which has a velocity."""


def measure_velocity_field(
    unaligned: CoaddPlan, to: float | None, progress: Progress | None
) -> Alignment:
    """A smooth map through the velocities of trial bins that cover a plan's good bins."""
    binning = unaligned.binning
    field = np.full(binning.labels.shape, np.nan)
    if (trial := _best_trial(unaligned, progress)) is None:
        return Alignment(field, to, np.zeros(field.shape, bool))
    field.flat[:] = smooth_field(trial.places, trial.velocity, trial.error, binning.positions)
    return Alignment(field, to, trial.measured)


def in_measured_bins(alignment: Alignment | None, binning: Binning) -> Alignment | None:
    """A measured map, kept in the whole of each bin of which some part was measured."""
    if alignment is None or alignment.measured is None:
        return alignment
    mapped = np.isin(np.arange(binning.n_bins), binning.labels[alignment.measured])
    # A bin of one spaxel has nothing to be shifted anyway.
    lost = binning.n_pixels[~mapped & ~binning.short & (binning.n_pixels > 1)].sum()
    if lost or not mapped.any():
        warn(
            f"{keyword('align', 'auto')} found no velocity for {lost or binning.labels.size} "
            "spaxels, which are not shifted; their lines are too weak in the window, or are not "
            "the galaxy's"
        )
    velocity = np.where(in_chosen(mapped, binning.labels), alignment.velocity, np.nan)
    return alignment._replace(velocity=velocity)


def _best_trial(job: CoaddPlan, progress: Progress | None) -> _Trial | None:
    """Fine bins see more detail, and coarse ones weaker lines. This weighs the two."""
    best, merit = None, 0.0
    for binning in _trial_bins(job):
        if min(np.sum(~binning.short), MOST_POINTS // 2) <= merit:
            break  # these have little or nothing to add, even if all are measured
        trial = _measure(job._replace(binning=binning), progress)
        # A gap in the map costs more than a loss of detail, hence the square.
        score = len(trial.velocity) * trial.success**2
        if len(trial.velocity) >= FEWEST_POINTS and score > merit:
            best, merit = trial, score
    return best


def _measure(job: CoaddPlan, progress: Progress | None) -> _Trial:
    binning, good = job.binning, np.flatnonzero(~job.binning.short)
    # Large bins gain the most, so they come first. The others fill in between them.
    by_size = good[np.argsort(-binning.n_pixels[good], kind="stable")]
    large, small = by_size[: MOST_POINTS // 2], by_size[MOST_POINTS // 2 :]
    chosen = np.sort(np.r_[large, small[:: len(small) // (MOST_POINTS // 2) + 1]])
    spectra = window_spectra(job._replace(binning=select_bins(binning, chosen)), progress)
    velocity, error = measure_velocities(spectra)
    seen, known = np.isfinite(velocity), ~binning.short
    places, area = binning.centroids[chosen], binning.n_pixels[chosen]
    if seen.sum() >= FEWEST_POINTS:  # a star may have been given its own, true, velocity
        seen[seen] = ~set_apart(velocity[seen], area[seen])
    known[chosen[~seen]] = False
    return _Trial(
        places[seen],
        velocity[seen],
        error[seen],
        measured=in_chosen(known, binning.labels),
        success=float(np.average(seen, weights=area)),
    )


def _trial_bins(job: CoaddPlan) -> Iterator[Binning]:
    """Compact bins over the job's good ones, whatever their shape: fine, and then ever coarser."""
    old, cube, good = job.binning, job.cube, ~job.binning.short
    if not good.any() or not (sn := np.median(old.sn[good])) > 0:
        return
    finest = sn / max(_FINER, np.sqrt(_TRIAL_BINS / good.sum()))
    for target in finest * _COARSER:
        options = BinOptions(
            target_sn=target,
            mask=~in_chosen(good, old.labels),
            spaxel_size=cube.spaxel_size if cube.positions is None else None,
        )
        try:
            with collected():
                shared = MapNoise(old.covariance)
                binning = bin_maps(old.signal, old.noise, cube.positions, options, shared)
        except Unreachable:
            return
        if np.sum(~binning.short) < FEWEST_POINTS:
            return
        yield binning
