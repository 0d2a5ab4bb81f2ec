"""The map of velocity for ``align="auto"``, through the velocities of trial bins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._options._spelling import keyword
from .._options._table import BinOptions, CoaddOptions
from .._utils._typing import Array, Progress
from .._utils._warnings import capture_warnings, warn
from ..adapters._window import span, window_channels, window_if_on
from ..core._bin_maps import MapNoise, bin_maps
from ..core.binning._binning import Binning
from ..core.binning._operations import select_bins
from ..core.model._model import Unreachable, in_chosen
from ..cube._cube import with_channels
from ..cube._stream import cut
from ..noise._shared_error import SharedError
from ..noise._sky_residual import SkyTerms
from ..noise._statistics import TINY
from ..result._velocities import measure_velocities
from ._binned_cube import BinnedCube
from ._coadding import CoaddPlan
from ._velocity import Alignment

MOST_POINTS = 600
"""The bins through which a map is passed; the cost grows as their cube."""
FEWEST_POINTS = 6
_STIFFNESSES = 10.0 ** np.arange(-7, 3)  # those that are tried
_BULK = (0.1, 0.9)  # the quantiles of area, between which velocities are surely the galaxy's
_LEAST_GAP = 60.0  # km/s; a smaller gap sets no bin apart
_LEAST_ERROR = 3.0  # km/s; bins differ from any smooth map by about this
_SPAXELS_AT_ONCE = 4096

_FINER = 2.5  # velocities are measured in bins of this much lower S/N, to see inside the real ones
_TRIAL_BINS = 100  # or in about this many, if that is more
_COARSER = 1.5 ** np.arange(7)  # the multiples of that S/N which are tried, while lines are weak


def set_apart(velocity: Array, area: Array) -> Array:
    """Which bins, such as a star's, are cut off from the bulk by a gap among the velocities.

    Bins count by their area, since a star makes many small ones that agree with each other.
    """
    order = np.argsort(velocity)
    rising = velocity[order]
    low, high = np.searchsorted(np.cumsum(area[order]) / area.sum(), _BULK)
    gap = max((rising[high] - rising[low]) / 2, _LEAST_GAP)
    group = np.cumsum(np.diff(rising, prepend=rising[0]) > gap)
    return np.asarray(((group < group[low]) | (group > group[high]))[np.argsort(order)])


def smooth_field(places: Array, velocity: Array, error: Array, spaxels: Array) -> Array:
    """A thin-plate spline, as stiff as best predicts each point from all the others."""
    centre, size = places.mean(axis=0), places.std(axis=0).max()
    places, spaxels = (places - centre) / size, np.nan_to_num(spaxels - centre) / size
    amounts = _spline(places, velocity, np.hypot(error, _LEAST_ERROR))
    parts = cut(0, len(spaxels), _SPAXELS_AT_ONCE)
    field = np.concatenate([_terms(spaxels[part], places) @ amounts for part in parts])
    # Beyond its points a spline goes on rising, which a rotation curve does not.
    return field.clip(velocity.min(), velocity.max())


def _terms(at: Array, places: Array) -> Array:
    squares = sum((at[:, None, axis] - places[:, axis]) ** 2 for axis in range(at.shape[1]))
    return np.column_stack([squares * np.log(squares + TINY), np.ones(len(at)), at])


def _spline(places: Array, velocity: Array, error: Array) -> Array:
    """The amount of each term."""
    n, terms = len(places), _terms(places, places)
    # In the space that no plane can reach, one decomposition serves every stiffness.
    free = np.linalg.qr(terms[:, n:] / error[:, None], "complete")[0][:, terms.shape[1] - n :]
    free /= error[:, None]
    powers, modes = np.linalg.eigh(free.T @ terms[:, :n] @ free)
    modes, fits = free @ modes, []
    for stiffness in _STIFFNESSES:
        inverse = modes / (powers.clip(0) + stiffness)
        amounts = inverse @ (velocity @ modes)
        misses = amounts / np.sum(inverse * modes, axis=1).clip(TINY) / error
        fits.append((np.mean(abs(misses)), stiffness, amounts))
    _, stiffness, amounts = min(fits, key=lambda fit: fit[:2])
    rest = velocity - terms[:, :n] @ amounts - stiffness * error**2 * amounts
    return np.append(amounts, np.linalg.lstsq(terms[:, n:], rest, rcond=None)[0])


def window_spectra(job: CoaddPlan, progress: Progress | None) -> BinnedCube:
    """The job's spectra across its window and side bands; no other channel is read."""
    axis = job.cube.coordinates.axis
    channels = span(window_channels(axis, window_if_on(axis, job.binning.provenance.window)))
    cube, sky = with_channels(job.cube, channels), _sky_in(job.sky, channels)
    with capture_warnings():  # the real bins give the same warnings
        return job._replace(cube=cube, sky=sky, options=CoaddOptions()).run(progress)


def _sky_in(sky: SkyTerms, channels: slice) -> SkyTerms:
    def run_of(error: SharedError) -> SharedError:
        return SharedError(*(values[channels] for values in error))

    residual = sky.residual and sky.residual._replace(
        plane=sky.residual.plane[:, channels],
        if_left=run_of(sky.residual.if_left),
        if_subtracted=run_of(sky.residual.if_subtracted),
        level_if_left=0.0,
        level_if_subtracted=0.0,
    )
    return sky._replace(
        residual=residual,
        subtracted=sky.subtracted[:, channels],
        error=run_of(sky.error),
        level=0.0,  # a smooth level moves no line
    )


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
    unaligned: CoaddPlan, unknown: Alignment, progress: Progress | None
) -> Alignment:
    """A smooth map through the velocities of trial bins that cover a plan's good bins."""
    binning = unaligned.binning
    field = np.full(binning.labels.shape, np.nan)
    if (trial := _best_trial(unaligned, progress)) is None:
        return unknown._replace(measured=np.zeros(field.shape, bool))
    field.flat[:] = smooth_field(trial.places, trial.velocity, trial.error, binning.positions)
    return unknown._replace(velocity=field, measured=trial.measured)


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
            with capture_warnings():
                shared = MapNoise(old.covariance)
                binning = bin_maps(old.signal, old.noise, cube.positions, options, shared)
        except Unreachable:
            return
        if np.sum(~binning.short) < FEWEST_POINTS:
            return
        yield binning
