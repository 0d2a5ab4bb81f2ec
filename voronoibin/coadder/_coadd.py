"""Add up the spectra and line-spread functions of each bin, allowing for covariance and gaps."""

from typing import NamedTuple

import numpy as np

from .._options._provenance import Window
from .._utils._typing import Array, Progress
from .._utils._warnings import warn
from ..adapters._signal_noise import mean_flux
from ..adapters._window import channels_in
from ..core.binning._binning import Binning, light_weights, membership
from ..core.binning._operations import (
    bin_areas,
    select_bins,
    spatial_covariance_factor,
    weighted_totals,
)
from ..core.model._covariance import is_pairwise, size_factor, spectral_correlation
from ..core.model._model import Inflation
from ..core.model._selection import unit_scale
from ..cube._cube import Cube
from ..cube._sources import Buffers, kernel_array, read_box, scratch
from ..cube._stream import SLAB_VOXELS, cut, in_order
from ..noise._plausibility import usual_variance, warn_of_placeholders, without_placeholders
from ..noise._sky_residual import SkyTerms
from ..noise._statistics import spectral_covariance_factor
from ._layers import LabelMap, MissingVoxels, SlabSums, slab_sums
from ._missing_voxels import (
    FillEvidence,
    FillMap,
    biased_by_gaps,
    fill_evidence,
    fill_maps,
    in_common_channels,
    lines_in_field,
    sample_bins,
    widen_holes_in_lines,
)

_LEAST_SHARE = 1e-6  # of a bin's signal; less is what rounding leaves of none
_SIGNIFICANT = 3.0  # sigmas, for a part of the signal
_NEARLY_WHOLE = np.nextafter(np.float32(1), np.float32(0))  # since 1 means that none is missing


class Sums(NamedTuple):
    """The summed spectra, without units; `~voronoibin.BinnedCube` documents the other fields."""

    flux: Array
    variance: Array
    coverage: Array
    noise_factor: Array
    largest_variance: float
    """The largest variance of the plain sums, before any correction has raised it."""


class _Corrections:
    """Turns plain sums into spectra."""

    def __init__(self, binning: Binning, signal: Array, sky: SkyTerms):
        self.binning, self.sky = binning, sky
        self.holes: list[MissingVoxels] = []
        self.signal = weighted_totals(binning, signal.ravel())
        self.weight = weighted_totals(binning, np.ones(signal.size))
        # The mean of each of the sky's maps in each bin.
        totals = np.transpose([weighted_totals(binning, values) for values in sky.maps])
        self.sky_place = totals / np.where(self.weight > 0, self.weight, 1)[:, None]
        self.factor = spatial_covariance_factor(binning)
        # Under a pairwise model, the factor depends on just which voxels are missing.
        self.pairwise = is_pairwise(binning.covariance) and binning.overlap is None
        if self.pairwise:
            bins, spaxels, weights = membership(binning)
            noise = weights * np.nan_to_num(binning.noise.ravel()[spaxels])
            xy, noise = binning.positions[spaxels], noise * unit_scale(noise)
            pairs = Inflation(
                binning.covariance, xy, spaxels, noise, bins, binning.n_bins, in_sequence=True
            )
            self.factor_without = pairs.by_channel(binning.labels.size)

    def apply(self, channels: slice, slab: SlabSums, out: Sums) -> None:
        """Write the flux and variance of the voxels that some channels have, and note the holes."""
        flux, variance, coverage = (values[:, channels] for values in out[:3])
        flux[:], coverage[:] = slab.flux, 1
        np.multiply(slab.variance, self.factor[:, None], out=variance)
        alive = slab.variance[slab.holes.places] > 0
        holes = MissingVoxels(*(column[alive] for column in slab.holes))
        if alive.any():
            factor = self._factor_of_the_rest(holes, slab.missing)
            variance[holes.places] = slab.variance[holes.places] * factor
        subtracted, error = self.sky.subtracted[:, channels], self.sky.error.variance[channels]
        if subtracted.any() or error.any():
            present = self.weight[:, None] - slab.in_holes(slab.holes.weight)
            if subtracted.any():
                flux -= present * np.einsum("bk,kc->bc", self.sky_place, subtracted)
            variance += present**2 * error
        if alive.any():
            self.holes.append(holes._replace(channels=holes.channels + channels.start))
        dead = slab.holes.sets[~alive], slab.holes.channels[~alive]
        flux[dead], variance[dead], coverage[dead] = np.nan, np.nan, 0

    def fill(self, evidence: FillEvidence, out: Sums) -> None:
        """Scale up the channels that have lost some of their voxels.

        They are divided by the share of the bin's signal that is present, if the map holds in
        that channel and that part of it is significant. Otherwise the share would be a ratio of
        noise to noise, or that of light which is not there, and the share of the spaxels is taken.
        """
        for holes in self.holes:
            signal, sn, places = self.signal[holes.sets], evidence.sn[holes.sets], holes.places
            holds = (signal > 0) & evidence.holds_at(places, out.flux, out.variance)
            with np.errstate(divide="ignore", invalid="ignore"):
                of_signal = np.minimum(1 - holes.signal / signal, 1)
                of_weight = 1 - holes.weight / self.weight[holes.sets]
                error = np.fmax(np.sqrt(of_weight) / sn.clip(0), _LEAST_SHARE)  # of `of_signal`
                by_signal = holds & (of_signal > _SIGNIFICANT * error)
                share = np.where(by_signal, of_signal, of_weight)
                # If the signal is in the spaxels that are missing, no scaling can restore it, so
                # the error is widened to cover the dip.
                is_lost = holds & (share - of_signal > _SIGNIFICANT * error)
                dip = np.where(is_lost, signal * (1 - of_signal.clip(0) / share), 0)
                scale = 1 / share
            out.flux[places] *= scale
            out.variance[places] = out.variance[places] * scale**2 + dip**2
            out.coverage[places] = np.minimum(share, _NEARLY_WHOLE)

    def _factor_of_the_rest(self, holes: MissingVoxels, missing: Array | None) -> Array:
        """By how much correlation raises the variance of the voxels that each hole still has."""
        if missing is not None:
            return self.factor_without(missing, holes.sets, holes.channels)
        if is_pairwise(self.binning.covariance):
            return np.asarray(self.factor[holes.sets])
        left = bin_areas(self.binning)[holes.sets] - holes.n_voxels
        return size_factor(self.binning.covariance, left) ** 2


def sum_spectra(
    cube: Cube,
    binning: Binning,
    window: Window | None,
    sky: SkyTerms,
    progress: Progress | None,
    buffers: Buffers | None = None,
) -> Sums:
    """Coadd the spectra of each bin.

    ``window`` says how the binning's signal was measured; None if that is unknown. Given
    ``buffers``, the spectra last only until those are used again.
    """
    light = fill_maps(cube, binning, window or Window())
    sums = _sums_filled_by(light, cube, binning, sky, progress, buffers)
    if screened := _screened(cube, binning, sums):
        clean = _sums_filled_by(light, screened, binning, sky, progress)
        if not np.array_equal(clean.coverage, sums.coverage):
            if not binning.provenance.has_placeholders:
                warn_of_placeholders(screened)
            cube, sums = screened, clean
    if window is None:
        sums = _checked_against_light(cube, binning, sums, sky, progress)
    _refill_biased(light, cube, binning, sums, sky)
    return sums


def _refill_biased(
    light: list[FillMap], cube: Cube, binning: Binning, sums: Sums, sky: SkyTerms
) -> None:
    """Sum again, in place, the bins whose gaps have biased the maps by which they were filled."""
    rows = np.flatnonzero(np.any([biased_by_gaps(fill, *sums[:3]) for fill in light], axis=0))
    if not len(rows):
        return
    some = select_bins(binning, rows)
    light = [in_common_channels(fill, cube, some, sums.coverage[rows], sky) for fill in light]
    again = _sums_filled_by(light, cube, some, sky, None)
    for old, new in zip(sums[:3], again[:3], strict=True):
        old[rows] = new


def widen_holes(cube: Cube, sums: Sums, window: Window | None, in_field: Array | None) -> None:
    """Widen the error of holes on lines, in place, given the `lines_in_field` if they are known."""
    if not (filled := (sums.coverage > 0) & (sums.coverage < 1)).any():
        return
    if in_field is None:
        some = sample_bins(len(sums.flux))
        in_field = lines_in_field(sums.flux[some], sums.variance[some])
    # Within a line that was binned, holes have been filled from the line's own map.
    if window and window.continuum:
        filled &= ~channels_in(cube.coordinates.axis, window.ranges, window.redshift)
    widen_holes_in_lines(sums.flux, sums.variance, sums.coverage, filled, in_field)


def _screened(cube: Cube, binning: Binning, sums: Sums) -> Cube | None:
    """The cube without placeholders, if the summed variance hints at any."""
    sample = sums.variance[:, :: cube.shape[0] // 20 + 1] / bin_areas(binning)[:, None].clip(1)
    worst = np.sqrt(sums.largest_variance / cube.shape[0])
    return without_placeholders(cube, float(worst), usual_variance(sample))


def _checked_against_light(
    cube: Cube, binning: Binning, sums: Sums, sky: SkyTerms, progress: Progress | None
) -> Sums:
    """Refill gaps by the mean flux if that differs: a map of unknown origin may be a line's."""
    filled = (sums.coverage > 0) & (sums.coverage < 1)
    if not filled.any():
        return sums
    every = np.ones(cube.shape[0], bool)
    light = [FillMap(slice(0, cube.shape[0]), mean_flux(cube, every), every)]
    safe = _sums_filled_by(light, cube, binning, sky, progress)
    if not (abs(sums.flux[filled] - safe.flux[filled]) > np.sqrt(safe.variance[filled])).any():
        return sums
    warn(
        "the map that was binned is of unknown origin and does not follow this cube's light, so "
        "missing voxels were filled by each spaxel's mean flux; if it is the map of an emission "
        "line, give coadd its window and continuum"
    )
    return safe


def _sums_filled_by(
    light: list[FillMap],
    cube: Cube,
    binning: Binning,
    sky: SkyTerms,
    progress: Progress | None,
    buffers: Buffers | None = None,
) -> Sums:
    shape, field = (binning.n_bins, cube.shape[0]), cube.voxels.shape[1:]
    flux, variance, coverage = (
        scratch({} if buffers is None else buffers, name, shape, dtype)
        for name, dtype in [("flux", float), ("variance", float), ("coverage", np.float32)]
    )
    overlap = None if binning.overlap is None else binning.overlap.weights
    out, largest = Sums(flux, variance, coverage, np.empty(0), 0), 0.0
    runs = []
    for run, signal, _ in light:
        signal = np.where(np.isfinite(signal), signal, 0)
        corrections = _Corrections(binning, signal, sky)
        runs.append(corrections)
        labels, weights, signal = (
            v.reshape(field) for v in (binning.labels, binning.weights, signal)
        )
        layer = LabelMap(labels, binning.n_bins, weights, signal, corrections.pairwise, overlap)
        for channels, (slab,) in slab_sums(cube, run, [layer], "Coadding", progress):
            corrections.apply(channels, slab, out)
            largest = max(largest, slab.variance.max())
    channel_factor = spectral_covariance_factor(spectral_correlation(binning.covariance))
    evidence = [
        (corrections, fill_evidence(fill, flux, variance, channel_factor))
        for corrections, fill in zip(runs, light, strict=True)
        if corrections.holes
    ]
    for corrections, found in evidence:
        corrections.fill(found, out)
    empty = bin_areas(binning) == 0
    flux[empty], variance[empty], coverage[empty] = np.nan, np.nan, 0
    return Sums(flux, variance, coverage, np.sqrt(corrections.factor), largest)


def bin_lsf(cube: Cube, binning: Binning) -> Array:
    """The FWHM as (bins, channels): the root of the mean square, weighted by light.

    That is ``sqrt(sum(light * fwhm**2) / sum(light))`` over the spaxels, in the unit of the
    axis.
    """
    assert cube.lsf is not None
    (source, factor), shape = cube.lsf, (binning.n_bins, cube.shape[0])
    if tuple(source.shape[1:]) == (1, 1):
        return np.broadcast_to(np.ravel(np.asarray(source[:, :, :], float)) * factor, shape)
    light, field = light_weights(binning), cube.voxels.shape[1:]
    weights, total = light.sum(axis=0).reshape(field), light.sum(axis=1)[:, None]
    overlap = None if binning.overlap is None else light
    layer = LabelMap(
        binning.labels.reshape(field), binning.n_bins, weights, weights, overlap=overlap
    )
    add_up = layer.patch(slice(None), slice(None))

    def mean_square(channels: slice, buffers: Buffers) -> Array:
        widths = np.asarray(read_box(source, (channels, slice(None), slice(None)), buffers))
        # The widths are passed as the variance, so any that is not positive counts as missing.
        sets, slab = add_up(kernel_array(np.square(widths, dtype=float)), kernel_array(widths))
        known = total[sets] - slab.in_holes(slab.holes.weight)
        means = np.full((binning.n_bins, len(widths)), np.nan)
        means[sets] = slab.flux / np.where(slab.variance > 0, known, np.nan)
        return means

    slabs = cut(0, source.shape[0], SLAB_VOXELS // binning.labels.size)
    return np.asarray(np.sqrt(np.hstack(list(in_order(mean_square, slabs)))) * factor)
