"""Missing voxels: the maps by which they are filled, and their error on an emission line."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._options._provenance import Window
from .._utils._typing import Array
from ..adapters._signal_noise import mean_flux
from ..adapters._window import channels_in, span, window_channels
from ..core.binning._binning import Binning
from ..cube._cube import Cube
from ..cube._stream import SLAB_VOXELS, cut, map_boxes
from ..cube._voxels import bad_to_nan
from ..noise._sky_residual import SkyTerms
from ..noise._statistics import MAD_TO_SIGMA, nanmedian, running_level

_LEAST_BIAS = 0.003  # of a bin's flux; a lesser bias of its filled channels is left alone
_SIGNIFICANT = 3.0  # sigmas, for a bin's continuum, or for its flux in a gap less that elsewhere
_BEST_COVERED = 75  # the percentile of a bin's coverage above which its channels are used

_LEAST_CONTINUUM = 0.1  # of the flux in the window; with less outside it, the map is a line's
_SURE_LINE = 5.0  # sigmas in one channel, which noise does not reach

_BLOCK = 60  # channels that share one level of continuum
_LINE = 4.0  # a line's least height above the continuum, in units of the noise or the scatter
_HIDDEN_PEAK = 10.0  # a missing peak over its wings, as for a Gaussian lost within two sigmas
_SAMPLE_BINS = 64  # about this many are sampled to find where the field has lines
_SAMPLE_PERCENTILE = 90  # of a line's height in those bins; high, since emission is clumpy
_SCATTER_CHANNELS = 300  # about this many are sampled for a spectrum's scatter
_BINS_AT_ONCE = 32  # few enough for the temporary arrays to stay in the cache


class FillMap(NamedTuple):
    """The mean flux of each spaxel, by which the missing voxels of some channels are filled."""

    run: slice
    """The channels that it serves."""
    light: Array
    measured_in: Array
    """Whether each channel is one of those over which the mean was taken."""


def fill_maps(cube: Cube, binning: Binning, window: Window) -> list[FillMap]:
    """A map for each run of channels.

    A missing voxel is filled in proportion to its spaxel's share of the bin's light in that
    map, which has the shape (rows, columns).
    """
    axis = cube.coordinates.axis
    if not window.continuum:
        channels = window_channels(axis, window)
        per_channel = mean_flux(cube, channels) if window.is_line else binning.signal
        return [FillMap(slice(0, cube.shape[0]), per_channel, channels)]
    # The flux of a line says nothing of the continuum, which may be bright in other spaxels.
    line, bands = (channels_in(axis, r, window.redshift) for r in (window.ranges, window.continuum))
    maps = [(mean_flux(cube, channels), channels) for channels in (bands, line)]
    edges = [0, *(np.flatnonzero(np.diff(line)) + 1).tolist(), len(line)]
    return [FillMap(slice(start, stop), *maps[int(line[start])]) for start, stop in pairwise(edges)]


class FillEvidence(NamedTuple):
    """What the spectra of the bins say about a `FillMap`."""

    sn: Array
    """The S/N of each bin's sum of the map."""
    has_continuum: Array
    """Whether each bin shines also in the channels where the map was not measured."""
    measured_in: Array

    def holds_at(self, places: tuple[Array, Array], flux: Array, variance: Array) -> Array:
        """Whether these bins and channels have light for the map to describe."""
        bins, channels = places
        on_a_line = flux[places] > _SURE_LINE * np.sqrt(variance[places])
        return np.asarray(self.measured_in[channels] | self.has_continuum[bins] | on_a_line)


def fill_evidence(
    fill: FillMap, flux: Array, variance: Array, channel_factor: float
) -> FillEvidence:
    """Weigh a map against the unfilled sums. Correlation raises a sum's variance by the factor.

    ``flux`` and ``variance`` have the shape (bins, channels). A bin's S/N is ``sum(flux) /
    sqrt(channel_factor * sum(variance))`` over the channels of the map.
    """
    inside, outside = span(fill.measured_in), np.flatnonzero(~fill.measured_in)
    known = np.isfinite(flux[:, inside]) & fill.measured_in[inside]
    total, noise = (np.sum(values[:, inside], axis=1, where=known) for values in (flux, variance))
    with np.errstate(divide="ignore", invalid="ignore"):
        sn, level = total / np.sqrt(channel_factor * noise), total / known.sum(axis=1)
    has_continuum = np.ones(len(flux), bool)
    if len(outside):
        some = outside[:: len(outside) // _SCATTER_CHANNELS + 1]
        continuum, scatter = (nanmedian(values[:, some].T) for values in (flux, variance))
        error = np.sqrt(np.pi / 2 * channel_factor * scatter / len(some))  # of a median
        has_continuum = continuum > np.maximum(_LEAST_CONTINUUM * level, _SIGNIFICANT * error)
    return FillEvidence(sn, has_continuum, fill.measured_in)


def biased_by_gaps(fill: FillMap, flux: Array, variance: Array, coverage: Array) -> Array:
    """Whether each bin has a gap where the map was measured, at which its spectrum is not typical.

    A spaxel that lacks the faint end of a sloping spectrum has too high a mean, so that it seems to
    hold more than its part of the bin's light.
    """
    channels, biased = span(fill.measured_in), np.zeros(len(flux), bool)
    covered, used = coverage[:, channels], fill.measured_in[channels]
    rows = np.flatnonzero(((covered > 0) & (covered < 1) & used).any(axis=1))
    known = (covered[rows] > 0) & used
    flux, variance = (np.where(known, values[rows, channels], 0) for values in (flux, variance))
    missing = np.where(known, 1 - covered[rows], 0)
    # The mean flux in the gaps, less that in all the channels.
    weights = missing / missing.sum(axis=1, keepdims=True) - known / known.sum(axis=1)[:, None]
    difference = abs(np.sum(weights * flux, axis=1))
    error = np.sqrt(np.sum(weights**2 * variance, axis=1))
    matters = difference * missing.sum(axis=1) > _LEAST_BIAS * flux.sum(axis=1)
    biased[rows] = matters & (difference > _SIGNIFICANT * error)
    return biased


def in_common_channels(
    fill: FillMap, cube: Cube, binning: Binning, coverage: Array, sky: SkyTerms
) -> FillMap:
    """The map, measured anew in each bin over only the channels that all its spaxels have."""
    channels, (_, ny, nx) = span(fill.measured_in), cube.voxels.shape
    covered = np.where(fill.measured_in, coverage, np.nan)[:, channels]
    common = covered >= np.nanpercentile(covered, _BEST_COVERED, axis=1, keepdims=True)
    labels = binning.labels.reshape(ny, nx)
    rows = np.flatnonzero((labels >= 0).any(axis=1))
    bands = cut(rows[0], rows[-1] + 1, SLAB_VOXELS // (common.shape[1] * nx))
    boxes = [(channels, band, slice(0, nx)) for band in bands]
    means = map_boxes(cube.voxels, boxes, lambda box: partial(_mean, common, labels[box[1]]))
    light = np.full((ny, nx), np.nan)
    light[rows[0] : rows[-1] + 1] = np.concatenate(list(means))
    of_sky = sky.subtracted[:, channels] @ common.T / common.sum(axis=1).clip(1)
    light = light.ravel() - np.sum(of_sky[:, labels.ravel()] * sky.maps, axis=0)
    return fill._replace(light=np.where(np.isnan(light), np.ravel(fill.light), light))


def _mean(common: Array, labels: Array, flux: Array, variance: Array) -> Array:
    """The mean of each spectrum over the channels that ``common`` marks for its bin."""
    flux = bad_to_nan(flux, variance)[0]
    used = common.T[:, labels] & np.isfinite(flux)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sum(flux, axis=0, where=used) / used.sum(axis=0))


def sample_bins(n_bins: int) -> slice:
    """The bins that show `lines_in_field`."""
    return slice(None, None, n_bins // _SAMPLE_BINS + 1)


def lines_in_field(flux: Array, variance: Array) -> Array:
    """The height in sigmas that emission lines reach in some of these spectra.

    From (bins, channels) to (channels,).
    """
    return np.asarray(np.percentile(_line_sigmas(flux, variance), _SAMPLE_PERCENTILE, axis=0))


def widen_holes_in_lines(
    flux: Array, variance: Array, coverage: Array, filled: Array, in_field: Array
) -> None:
    """Add to the variance, in place, where a channel that is marked as filled is on a line.

    Emission is clumpy. If it all came from one spaxel, that would be missing with a chance equal to
    the missing share, so the error is the line's height times the root of that share. The height is
    the bin's own or, since its line may be wholly hidden, that which other bins show. A dip
    between the wings of a line shows that its peak is hidden, as by saturation.
    """
    affected = np.flatnonzero(filled.any(axis=1))
    for part in cut(0, len(affected), _BINS_AT_ONCE):
        bins = affected[part]
        own, (rows, columns) = _line_sigmas(flux[bins], variance[bins]), np.nonzero(filled[bins])
        holes, height = (bins[rows], columns), own[rows, columns]
        added = np.maximum(height, in_field[columns]) ** 2 * (1 - coverage[holes])
        wings = _lesser_side(own, coverage[bins] == 1, rows, columns)
        variance[holes] *= 1 + np.where(wings > height + _LINE, (_HIDDEN_PEAK * wings) ** 2, added)


def _lesser_side(values: Array, whole: Array, rows: Array, columns: Array) -> Array:
    """At these places, the lower of the values in the nearest whole channels either side."""
    whole[:, [0, -1]] = True  # so that the search stays within the spectrum
    known = np.flatnonzero(whole)
    places = rows * whole.shape[1] + columns
    before, after = np.searchsorted(known, places, "right") - 1, np.searchsorted(known, places)
    return np.asarray(np.minimum(values.flat[known[before]], values.flat[known[after]]))


def _line_sigmas(flux: Array, variance: Array) -> Array:
    """The height of emission lines above the continuum, in sigmas; 0 elsewhere."""
    sigmas = (flux - running_level(flux.T, _BLOCK).T) / np.sqrt(variance)
    # Absorption lines follow the continuum, so the gaps between them must not pass for emission.
    sample = sigmas[:, :: sigmas.shape[1] // _SCATTER_CHANNELS + 1]
    scatter = np.fmax(MAD_TO_SIGMA * nanmedian(abs(sample.T)), 1)
    return np.where(sigmas > _LINE * scatter[:, None], sigmas, 0)
