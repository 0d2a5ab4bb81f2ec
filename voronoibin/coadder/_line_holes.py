"""Missing voxels on an emission line, which the continuum's share cannot fill."""

import numpy as np

from .._utils import Array
from ..cube import cut
from ..noise import MAD_TO_SIGMA, nanmedian, running_level

_BLOCK = 60  # channels that share one level of continuum
_LINE = 4.0  # a line's least height above the continuum, in units of the noise or the scatter
_HIDDEN_PEAK = 10.0  # a missing peak over its wings, as for a Gaussian lost within two sigmas
_SAMPLE_BINS = 64  # about this many are sampled to find where the field has lines
_SAMPLE_PERCENTILE = 90  # of a line's height in those bins; high, since emission is clumpy
_BINS_AT_ONCE = 256  # limits the size of temporary arrays


def widen_holes_in_lines(flux: Array, variance: Array, coverage: Array, channels: Array) -> None:
    """Add to the variance, in place, where one of the marked channels was filled on a line.

    Emission is clumpy. If it all came from one spaxel, that would be missing with a chance equal to
    the missing share, so the error is the line's height times the root of that share. The height is
    the bin's own or, since its line may be wholly hidden, that which other bins show. A dip
    between the wings of a line shows that its peak is hidden, as by saturation.
    """
    filled = (coverage > 0) & (coverage < 1) & channels
    affected = np.flatnonzero(filled.any(axis=1))
    if not len(affected):
        return
    some = slice(None, None, len(flux) // _SAMPLE_BINS + 1)
    in_field = np.percentile(_line_sigmas(flux[some], variance[some]), _SAMPLE_PERCENTILE, axis=0)
    for part in cut(0, len(affected), _BINS_AT_ONCE):
        bins = affected[part]
        own = _line_sigmas(flux[bins], variance[bins])
        added = np.maximum(own, in_field) ** 2 * (1 - coverage[bins])
        wings = _lesser_side(own, coverage[bins] == 1)
        added = np.where(wings > own + _LINE, (_HIDDEN_PEAK * wings) ** 2, added)
        variance[bins] *= 1 + np.where(filled[bins], added, 0)


def _lesser_side(values: Array, whole: Array) -> Array:
    """The lower of the values in the nearest whole channels on either side."""
    n = values.shape[1]
    before = np.maximum.accumulate(np.where(whole, np.arange(n), 0), axis=1)
    after = np.minimum.accumulate(np.where(whole, np.arange(n), n - 1)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(
        np.minimum(*(np.take_along_axis(values, side, 1) for side in (before, after)))
    )


def _line_sigmas(flux: Array, variance: Array) -> Array:
    """The height of emission lines above the continuum, in sigmas; 0 elsewhere."""
    sigmas = (flux.T - running_level(flux.T, _BLOCK)) / np.sqrt(variance.T)
    # Absorption lines follow the continuum, so the gaps between them must not pass for emission.
    scatter = np.fmax(MAD_TO_SIGMA * nanmedian(abs(sigmas[:: len(sigmas) // 300 + 1])), 1)
    return np.where(sigmas > _LINE * scatter, sigmas, 0).T
