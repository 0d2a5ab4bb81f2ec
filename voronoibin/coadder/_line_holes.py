"""Missing voxels on an emission line, which the continuum's share cannot fill."""

import numpy as np

from .._utils._typing import Array
from ..cube._stream import cut
from ..noise._statistics import MAD_TO_SIGMA, nanmedian, running_level

_BLOCK = 60  # channels that share one level of continuum
_LINE = 4.0  # a line's least height above the continuum, in units of the noise or the scatter
_HIDDEN_PEAK = 10.0  # a missing peak over its wings, as for a Gaussian lost within two sigmas
_SAMPLE_BINS = 64  # about this many are sampled to find where the field has lines
_SAMPLE_PERCENTILE = 90  # of a line's height in those bins; high, since emission is clumpy
_SCATTER_CHANNELS = 300  # about this many are sampled for a spectrum's scatter
_BINS_AT_ONCE = 32  # few enough for the temporary arrays to stay in the cache


def sample_bins(n_bins: int) -> slice:
    """The bins that show `lines_in_field`."""
    return slice(None, None, n_bins // _SAMPLE_BINS + 1)


def lines_in_field(flux: Array, variance: Array) -> Array:
    """The height in sigmas that emission lines reach in some of these spectra."""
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
