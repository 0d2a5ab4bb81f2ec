"""From a cube and its bins to a result: the sums, the sky's residual, and the check on errors."""

from collections import deque
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from astropy import units as u

from .._options._provenance import Window, user_notes
from .._options._table import CoaddOptions, Combine, RunOptions
from .._utils._threads import thread_count, thread_limit
from .._utils._typing import Array, Progress
from .._utils._warnings import warn
from ..adapters._window import window_channels, window_if_on
from ..coadder._coadd import Sums, bin_lsf, sum_spectra, widen_holes
from ..coadder._missing_voxels import lines_in_field, sample_bins
from ..core.binning._binning import BinFlag, Binning, membership
from ..core.binning._operations import (
    bin_areas,
    inflation_when_shifted,
    select_bins,
    weighted_totals,
)
from ..core.model._covariance import is_pairwise, spectral_correlation
from ..cube._cube import Cube
from ..cube._sources import Buffers
from ..cube._stream import in_order, tracked
from ..cube._units import is_brightness
from ..noise._checks import measure_bins, near_window, sky_excess
from ..noise._plausibility import sampled_adjacent_share
from ..noise._sky_residual import SkyTerms
from ..noise._statistics import difference_taps, spectral_covariance_factor
from ..result._errors import ErrorTerms, error_check
from ..result._frames import Redshifts
from ._binned_cube import BinnedCube
from ._velocity import Alignment, after_shift, shifted

_BYTES_A_CHANNEL = 20  # of flux, variance and coverage
_BYTES_AT_ONCE = 300_000_000  # of spectra, on all threads together


class _Moved(NamedTuple):
    """The cube and the sky's terms as they are summed, which is after any alignment."""

    cube: Cube
    sky: SkyTerms
    channels: Array | None = None
    """By how many each of the flattened spaxels moves, in the window."""


class _FieldWide(NamedTuple):
    """What the spectrum of one bin needs to know of the whole field."""

    adjacent_share: float
    moved: _Moved
    lines: Array | None = None


class CoaddPlan(NamedTuple):
    """Bins whose spectra are yet to be summed."""

    cube: Cube
    binning: Binning
    options: CoaddOptions
    sky: SkyTerms
    alignment: Alignment | None = None

    @property
    def n_bytes(self) -> int:
        """The size of the spectra."""
        return self.binning.n_bins * self.cube.shape[0] * _BYTES_A_CHANNEL

    def checked_result(self, run: RunOptions) -> BinnedCube:
        """The result, after any warning that its spectra do not bear out their errors."""
        with thread_limit(run.threads):
            result = self.run(run.progress)
        if advice := error_check(result).caution():
            warn(advice)
        return result

    def run(self, progress: Progress | None) -> BinnedCube:
        """The result, from one pass over the cube."""
        return _result(self, *_sums_and_field(self, self.binning, progress))

    def in_blocks(
        self, use: Callable[[Array, BinnedCube], None], progress: Progress | None
    ) -> None:
        """Hand over the same result a few bins at a time, with their numbers, on several threads.

        Each block lies in a band of the cube's rows, so all of them together read it about once.
        Its spectra are overwritten once ``use`` has returned.
        """
        binning, numbers = self.binning, np.arange(self.binning.n_bins)
        sample = select_bins(binning, numbers[sample_bins(binning.n_bins)])
        sums, field = _sums_and_field(self, sample, progress)
        field = field._replace(lines=lines_in_field(sums.flux, sums.variance))

        def work(rows: Array, buffers: Buffers) -> None:
            is_part = len(rows) < binning.n_bins
            block = self._replace(binning=select_bins(binning, rows)) if is_part else self
            with thread_limit(1):
                cube, sky, _ = field.moved
                sums = sum_spectra(cube, block.binning, _window(self), sky, None, buffers)
                use(rows, _result(block, sums, field))

        bins, spaxels, _ = membership(binning)
        last_spaxel = np.zeros(binning.n_bins, int)
        np.maximum.at(last_spaxel, bins, spaxels)
        order = np.argsort(last_spaxel, kind="stable")
        n_blocks = min(-(-self.n_bytes * thread_count() // _BYTES_AT_ONCE), len(order))
        blocks = [np.sort(rows) for rows in np.array_split(order, n_blocks)]
        deque(tracked(in_order(work, blocks), len(blocks), "Coadding", progress), 0)


def combine_for(unit: u.UnitBase, options: CoaddOptions) -> Combine:
    """How data in this unit are combined. A sum of brightnesses is no brightness.

    Unless the options say otherwise, a unit per area or per beam is averaged, and any other
    summed.
    """
    return options.combine or ("mean" if is_brightness(unit) else "sum")


def _window(plan: CoaddPlan) -> Window | None:
    return window_if_on(plan.cube.coordinates.axis, plan.binning.provenance.window)


def _sums_and_field(
    plan: CoaddPlan, summed: Binning, progress: Progress | None
) -> tuple[Sums, _FieldWide]:
    """Sum all or some of the bins."""
    cube, binning, sky = plan.cube, plan.binning, plan.sky
    channels = window_channels(cube.coordinates.axis, _window(plan))
    moved = _Moved(cube, sky)
    if plan.alignment is not None:
        aligned = shifted(cube, plan.alignment.within_bins(binning), sky)
        assert aligned.voxels.shift is not None
        distance = aligned.voxels.shift.in_channels(int(np.median(np.flatnonzero(channels))))
        moved = _Moved(aligned, after_shift(sky, distance), distance.ravel())
    sums = sum_spectra(moved.cube, summed, _window(plan), moved.sky, progress)
    return sums, _FieldWide(sampled_adjacent_share(cube, channels, binning.signal), moved)


def _result(plan: CoaddPlan, sums: Sums, field: _FieldWide) -> BinnedCube:
    """Finish the variance of the sums, check it against their scatter, and attach the units."""
    cube, binning, provenance = plan.cube, plan.binning, plan.binning.provenance
    axis, unit, window, sky = cube.coordinates.axis, cube.unit, _window(plan), field.moved.sky
    # In a stack, spaxels are missing because they ran off the axis, which hides no bright line.
    is_stack = plan.alignment is not None and plan.alignment.to is not None
    widen_holes(cube, sums, window, np.zeros(cube.shape[0]) if is_stack else field.lines)
    flux, variance, noise_factor = sums.flux, sums.variance, sums.noise_factor

    near = near_window(window_channels(axis, window))
    decorrelation, seen = None, np.ones(binning.n_bins)
    if field.moved.channels is not None and is_pairwise(binning.covariance):
        decorrelation = noise_factor**2 / inflation_when_shifted(binning, field.moved.channels)
        _divide_own_variance(variance, decorrelation, binning, sky)
        noise_factor = noise_factor / np.sqrt(decorrelation)
        taps = difference_taps(len(flux[0, near]))
        seen = np.sqrt(inflation_when_shifted(binning, field.moved.channels, taps)) / noise_factor

    sky_rms = 0.0
    if sky.residual:
        sky_rms = float(f"{np.sqrt(sky.residual.if_left.variance[near].mean()):.4g}")
        found = {"sky_rms": sky_rms, "sky_measured_on": sky.residual.measured_on}
        provenance = provenance.with_findings(found)
    untreated_sky = 0.0 if sky.treatment else sky_rms
    binning, sn_measured = _checked(
        binning, flux[:, near], variance[:, near], field.adjacent_share, untreated_sky, seen
    )

    combine = combine_for(unit, plan.options)
    if combine == "mean":
        flux /= bin_areas(binning)[:, None]
        variance /= bin_areas(binning)[:, None] ** 2

    channel_factor = spectral_covariance_factor(spectral_correlation(binning.covariance))
    shared = sky.error.for_fit - channel_factor * sky.error.variance
    gain = cube.voxels.decoder.poisson
    return BinnedCube(
        binning=replace(binning, provenance=provenance),
        flux=flux << unit,
        variance=variance << unit**2,
        coverage=sums.coverage,
        noise_factor=noise_factor,
        sn_measured=sn_measured,
        lsf=None if cube.lsf is None else bin_lsf(cube, binning) << axis.values.unit,
        sky_residual=sky.residual.plane[0] << unit if sky.residual else None,
        error_terms=ErrorTerms(
            channel_factor,
            shared=shared << unit**2 if shared.any() else None,
            one_count=np.full(cube.shape[0], 1 / gain) << unit if gain else None,
            untreated_sky=untreated_sky * unit,
            by_bin=decorrelation,
            level=sky.level * unit if np.any(sky.level) else None,
        ),
        velocity_map=plan.alignment and plan.alignment.velocity << u.km / u.s,
        redshifts=Redshifts(binning.redshift),
        combine=combine,
        stars=cube.stars,
        unit_text=cube.unit_text,
        meta=deepcopy({**provenance.found, **user_notes(cube.origin, cube.provenance)}),
        coordinates=cube.coordinates,
        provenance=provenance,
    )


def _divide_own_variance(variance: Array, divisor: Array, binning: Binning, sky: SkyTerms) -> None:
    """Divide the spaxels' own part of each bin's variance, in place.

    Neighbours that alignment moves by different amounts share less of their noise. The sky's
    error is no part of that noise: ``(variance - of_sky) / divisor + of_sky``, with ``variance``
    of shape (bins, channels) and one divisor for each bin.
    """
    weight_sum = weighted_totals(binning, np.ones(binning.labels.size))
    of_sky = np.outer(weight_sum**2, sky.error.variance)
    variance[:] = (variance - of_sky) / divisor[:, None] + of_sky


def _checked(
    binning: Binning,
    flux: Array,
    variance: Array,
    adjacent_share: float,
    sky_rms: float,
    seen: Array,
) -> tuple[Binning, Array]:
    """The binning with its noisy bins flagged, and the S/N that each bin's spectrum shows.

    Alignment spreads shared noise over the channels. Their differences then show only the share
    ``seen`` of each bin's noise, which is no sign that its errors are too large.
    """
    sky = sky_excess(weighted_totals(binning, np.full(binning.labels.size, sky_rms)), variance)
    rho = spectral_correlation(binning.covariance)
    scatter = measure_bins(flux, variance, adjacent_share, rho, sky)
    if (changed := scatter.noisy != binning.noisy).any():
        flags = np.where(changed, binning.flags ^ BinFlag.NOISY.value, binning.flags)
        binning = replace(binning, flags=flags)
    return binning, binning.sn / np.maximum(scatter.excess, np.minimum(scatter.excess / seen, 1))
