"""The flux of an emission line, above a continuum fitted to side bands."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._voxels import bad_to_nan

_NOT_FLAT = 3.0  # sigmas; interpolation replaces scaling if their fluxes differ by more
_WIDE_GAP = 3  # channels; a gap this wide can hide a peak, so all its filled flux counts as error


def line_flux(
    offset: Array,
    line: Array,
    bands: Array,
    rho: Sequence[float],
    flux: Array,
    variance: Array,
) -> Array:
    """The flux, its variance, and the valid shares of the line and bands, of spectra along axis 0.

    ``line`` and ``bands`` are the channel widths in each, and 0 elsewhere: for all spectra, or for
    each. The fit is weighted by width alone, so the flux is a fixed sum over the voxels, and its
    variance is exact, given the correlation ``rho`` between channels 1, 2, ... apart. Bands
    that are all 0 stand for no continuum.
    """
    flux, variance = bad_to_nan(flux, variance)
    valid = ~np.isnan(flux)
    flux[~valid] = variance[~valid] = 0
    offset, line, bands = (v[:, None, None] if v.ndim == 1 else v for v in (offset, line, bands))
    in_line, in_bands = line * valid, bands * valid
    has_bands = bands.any()
    in_window, line, bands = line, line.sum(axis=0), bands.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        width, breadth = in_line.sum(axis=0), in_bands.sum(axis=0)
        weights = above_continuum(offset, in_line, in_bands) if has_bands else in_line
        weights = weights * (line / width)  # stands in for any missing part of the line
        spread = variance_of_sum(weights, variance, rho)
    result = np.array([(weights * flux).sum(axis=0), spread])
    holed = np.isfinite(result[0]) & (in_line != in_window).any(axis=0)
    if holed.any():
        own, seen, window, sides, place = (
            np.broadcast_to(v, flux.shape)[:, holed]
            for v in (flux, valid, in_window, in_bands, offset)
        )
        above = own - _straight_line(place, sides, own) if has_bands else own
        result[:, holed] = _checked_by_interpolation(result[:, holed], above, seen, window)
    with np.errstate(invalid="ignore"):
        return np.array([*result, width / line, breadth / bands])


def above_continuum(offset: Array, line: Array, bands: Array) -> Array:
    """The weights that sum a spectrum as ``line`` does, less the bands' straight continuum."""
    breadth = bands.sum(axis=0)
    offset = offset - (bands * offset).sum(axis=0) / breadth
    weights = line - line.sum(axis=0) * (bands / breadth)
    tilt = bands * offset / (bands * offset**2).sum(axis=0)
    weights -= np.einsum("c...,c...->...", line, offset) * tilt
    return np.asarray(weights)


def variance_of_sum(weights: Array, variance: Array, rho: Sequence[float]) -> Array:
    """That of a weighted sum along axis 0, of channels that are correlated."""
    error, along = weights * np.sqrt(variance), partial(np.einsum, "c...,c...->...")
    linked = sum(2 * r * along(error[k:], error[:-k]) for k, r in enumerate(rho, 1))
    return np.asarray(along(error, error) + np.maximum(linked, 0))


def where_covered(measured: Array, min_valid: float) -> Array:
    """The flux and variance from `line_flux`, with NaN where too few of the voxels are valid.

    What even the best spaxel lacks, such as a laser's notch, does not count against the others.
    """
    shares = np.nan_to_num(measured[2:])
    best = shares.max(axis=(1, 2), keepdims=True)
    if 0 < best[0] < min_valid:
        warn(
            f"no spaxel has data in more than {best[0].item():.0%} of the line's window, so its "
            "flux is partly a guess; move the window if the gap is on the line"
        )
    return np.where((shares < (min_valid - 1e-9) * best).any(axis=0), np.nan, measured[:2])


def _straight_line(offset: Array, bands: Array, flux: Array) -> Array:
    """The continuum that is fitted to the bands, in each channel."""
    offset = offset - np.average(offset, axis=0, weights=bands)
    tilt = np.sum(bands * offset * flux, axis=0) / np.sum(bands * offset**2, axis=0)
    return np.asarray(np.average(flux, axis=0, weights=bands) + tilt * offset)


def _checked_by_interpolation(scaled: Array, above: Array, valid: Array, line: Array) -> Array:
    """The flux and variance of spectra with gaps in the window, given the ``scaled`` estimates.

    Scaling up the valid channels is right only for a flat line. Where interpolating across the gaps
    gives a significantly different flux, that is used, and the filled flux counts as error.
    """
    channel, end = np.arange(len(above))[:, None], len(above)
    before = np.maximum.accumulate(np.where(valid, channel, -1))
    after = np.minimum.accumulate(np.where(valid, channel, end)[::-1])[::-1]
    # A gap at either end takes the value of its one neighbour.
    low = np.take_along_axis(above, np.where(before < 0, after, before), 0)
    high = np.take_along_axis(above, np.where(after == end, before, after), 0)
    filled = low + (high - low) * (channel - before) / np.maximum(after - before, 1)
    uncertain_share = np.minimum((after - before - 1) / _WIDE_GAP, 1) * ~valid
    total, error = (
        np.sum(line * filled, axis=0),
        np.sum(line * uncertain_share * abs(filled), axis=0),
    )
    differs = (total - scaled[0]) ** 2 > _NOT_FLAT**2 * scaled[1]
    return np.where(differs, [total, scaled[1] + error**2], scaled)
