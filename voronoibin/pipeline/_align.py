"""The velocities by which spectra are aligned: as they were given, or measured from the cube."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from .._options import BinOptions, CoaddOptions, as_float, keyword, option_name
from .._utils import Array, Progress, collected, warn
from ..core import Binning, MapNoise, bin_maps, in_chosen, select_bins
from ..cube import Cube
from ..result import measure_velocities
from ._coadding import Coadding
from ._shifting import Alignment
from ._velocity import velocity_map
from ._velocity_field import FEWEST_POINTS, MOST_POINTS, out_of_place, smooth_field

_FINER = 2.5  # velocities are measured in bins of this much lower S/N, to see inside the real ones
_TRIAL_BINS = 100  # or in about this many, if that is more
_ENOUGH = 0.9  # of the area; if less has a velocity, the real bins are tried too


def aligned_job(
    cube: Cube,
    options: CoaddOptions,
    redshift: float,
    prepare: Callable[[Cube, Alignment | None], Coadding],
    progress: Progress | None,
) -> Coadding:
    """The job that ``prepare`` makes of the cube, with its spaxels aligned as the options say."""
    if options.align is None:
        return prepare(cube, None)
    to: Any = options.align_to
    if to is not None:
        to = as_float(to.to_value(u.km / u.s) if isinstance(to, u.Quantity) else to)
        if not np.isfinite(to):
            raise ValueError(f"{option_name('align_to')} must be a velocity in km/s")
        cube = replace(cube, provenance=cube.provenance.with_findings({"align_to": to}))
    if isinstance(options.align, str) and options.align.lower() == "auto":
        cube = replace(cube, provenance=cube.provenance.with_findings({"align": "auto"}))
        with collected():  # the second run gives the same warnings
            first = prepare(cube, None)
        velocity = _measured_field(first, progress)
    else:
        cube, velocity = velocity_map(cube, options.align, "align", redshift * (to is None))
    alignment = Alignment(velocity, to)
    return prepare(cube, alignment)._replace(alignment=alignment)


def _measured_field(job: Coadding, progress: Progress | None) -> Array:
    binning, fields = job.binning, []
    for trial in _trial_bins(job):
        fields.append(_field_from(job, trial, progress))
        if np.isfinite(fields[-1]).sum() >= _ENOUGH * binning.n_pixels[~binning.short].sum():
            break
    field = max(fields, key=lambda each: np.isfinite(each).sum())
    # A bin of one spaxel has nothing to be shifted anyway.
    lost = np.isnan(field) & in_chosen(~binning.short & (binning.n_pixels > 1), binning.labels)
    if lost.any() or np.isnan(field).all():
        warn(
            f"{keyword('align', 'auto')} found no velocity for {lost.sum() or field.size} spaxels, "
            "which are not shifted; their lines are too weak in the window, or are unlike those "
            "around them"
        )
    return field


def _field_from(job: Coadding, binning: Binning, progress: Progress | None) -> Array:
    """The map through the velocities of these bins."""
    good = np.flatnonzero(~binning.short)
    # Large bins gain the most, so they come first. The others fill in between them.
    by_size = good[np.argsort(-binning.n_pixels[good], kind="stable")]
    large, small = by_size[: MOST_POINTS // 2], by_size[MOST_POINTS // 2 :]
    chosen = np.sort(np.r_[large, small[:: len(small) // (MOST_POINTS // 2) + 1]])
    velocity, error = np.full((2, len(chosen)), np.nan)
    if len(chosen) >= FEWEST_POINTS:
        with collected():
            trial = job._replace(binning=select_bins(binning, chosen), options=CoaddOptions())
            velocity, error = measure_velocities(trial.whole(progress))
    seen, unknown, places = np.isfinite(velocity), binning.short.copy(), binning.centroids[chosen]
    field = np.full(binning.labels.shape, np.nan)
    if seen.sum() >= FEWEST_POINTS:
        area = binning.n_pixels[chosen]
        seen[seen] = ~out_of_place(places[seen], velocity[seen], error[seen], area[seen])
    if seen.sum() >= FEWEST_POINTS:
        field.flat[:] = smooth_field(places[seen], velocity[seen], error[seen], binning.positions)
        unknown[chosen[~seen]] = True
        field[~in_chosen(~unknown, binning.labels)] = np.nan
    return field


def _trial_bins(job: Coadding) -> Iterator[Binning]:
    """Bins that are finer than the job's own, and then those."""
    old, cube, good = job.binning, job.cube, ~job.binning.short
    if good.any() and (sn := np.median(old.sn[good])) > 0:
        options = BinOptions(
            target_sn=sn / max(_FINER, np.sqrt(_TRIAL_BINS / good.sum())),
            mask=~in_chosen(good, old.labels),
            spaxel_size=cube.spaxel_size if cube.positions is None else None,
        )
        with suppress(ValueError):
            with collected():
                finer = bin_maps(
                    old.signal,
                    old.noise,
                    cube.positions,
                    options,
                    MapNoise(old.covariance),
                )
            yield finer
    yield old
