"""An emission line: its side bands, and its flux above them in a fixed or a moving window."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._options._spelling import keyword, option_name
from .._options._table import MeasureOptions
from .._utils._typing import Array, Progress
from .._utils._warnings import capture_warnings, warn
from ..cube._beam import beam_of
from ..cube._cube import Cube
from ..cube._spectral import SpectralAxis
from ..cube._stream import SLAB_VOXELS, cut, map_spectra
from ..cube._voxels import bad_to_nan
from ._no_continuum import has_no_continuum
from ._window import (
    channel_widths,
    given_window,
    names_in,
    neighbours,
    observed_ranges,
    runs_off,
    side_ranges,
    span,
    within,
)

_NOT_FLAT = 3.0  # sigmas; interpolation replaces scaling if their fluxes differ by more
_WIDE_GAP = 3  # channels; a gap this wide can hide a peak, so all its filled flux counts as error

_WIDTH = 2.0  # of each side band, in widths of the line's window
_FEWEST_CHANNELS = 6  # in each side band
_REACH = 5  # how many of their own widths from the line the bands may lie
_APART = 2  # band widths between the starts of two bands on the same side
_DISTANCE_PENALTY = 0.25  # per band width, as a share of the RMS of the calmest stretches
_CLIP = 4  # median deviations from the trend, beyond which a channel is in a line
_REFITS = 4  # of the trend, each without the lines that the last one showed
_LEAST_VALID = 0.8  # a channel needs this share of the median number of valid spaxels


class _NoRoomError(ValueError):
    """Side bands do not fit beside a line."""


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
        of_bands = breadth / bands if has_bands else np.ones_like(width)
        return np.array([*result, width / line, of_bands])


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


def moving_line_maps(
    cube: Cube, options: MeasureOptions, rho: Sequence[float], progress: Progress | None
) -> Array:
    """The maps of `line_flux`. ``options.velocity`` is a finite map, in km/s."""
    axis, velocity = (
        cube.coordinates.axis,
        np.asarray(options.velocity).reshape(cube.voxels.shape[1:]),
    )
    assert options.window is not None
    if not axis.can_shift:
        raise ValueError(
            f"{option_name('velocity')} cannot shift an axis in '{axis.values.unit}'; give the "
            "axis its unit"
        )
    line = observed_ranges(axis, options.window, options.redshift)
    sides = side_ranges(axis, options.continuum, options.redshift)
    values, stretch = axis.values.value, axis.stretch_of(velocity)
    reach = axis.moved(np.r_[line, sides].reshape(-1, 1, 1), stretch)
    needed = within(values, np.array([[reach.min(), reach.max()]]))[0]
    if not needed.any():
        raise ValueError(
            f"{option_name('velocity')} moves the line off the cube, which has {axis}; give it in "
            f"km/s, relative to {option_name('redshift')}"
        )
    channels = span(needed)
    reduce = partial(_flux, axis, channels, line, sides, rho)
    maps = map_spectra(cube.voxels, channels, reduce, progress, stretch=stretch)
    # A line that has moved off the end of the cube would seem faint.
    first, last = (axis.moved(limit, stretch) for limit in (line.min(), line.max()))
    if (lost := runs_off(axis, first, last)).any():
        maps[:, lost] = np.nan
        warn(
            f"{option_name('velocity')} moves the line off the cube in {lost.sum()} spaxels, which "
            f"are left out; check that it is relative to {option_name('redshift')}"
        )
    return maps


def _flux(
    axis: SpectralAxis,
    channels: slice,
    line: Array,
    sides: Array,
    rho: Sequence[float],
    flux: Array,
    variance: Array,
    *,
    stretch: Array,
) -> Array:
    values = axis.values.value[channels]
    at_rest = axis.moved(values[:, None, None], 1 / stretch)
    in_line, in_sides = (
        within(at_rest.ravel(), ranges).any(axis=0).reshape(at_rest.shape)
        for ranges in (line, sides)
    )
    widths = axis.widths[channels, None, None]
    in_line, in_sides = in_line * widths, (in_sides & ~in_line) * widths
    return line_flux(values - values[0], in_line, in_sides, rho, flux, variance)


def side_bands(
    axis: SpectralAxis, mean: Callable[[slice], Array], window: Array, taken: Array, name: str
) -> Array:
    """The calmest stretch of the field's mean spectrum on each side of a window.

    ``mean`` gives that spectrum in some channels. All ranges are as observed.
    No band overlaps those that are ``taken``. With room on one side only, two are taken there
    if they fit, to fix the slope.
    """
    values = axis.values.value
    line = span(within(values, window).sum(axis=0))
    width = max(round(_WIDTH * (line.stop - line.start)), _FEWEST_CHANNELS)
    near = slice(max(line.start - _REACH * width, 0), min(line.stop + _REACH * width, len(values)))
    values, spectrum = values[near], mean(near)
    spectrum[within(values, np.r_[window, taken]).any(axis=0)] = np.nan
    starts = np.arange(len(values) - width + 1)
    stretches = _less_trend(spectrum)[starts[:, None] + np.arange(width)]
    clear = np.isfinite(stretches).all(axis=1)
    if not clear.any():
        raise _NoRoomError(
            f"there is no room beside the line of {name} for side bands of {width} channels; "
            f"narrow its window, give narrower bands as {keyword('continuum')}, or give "
            f"{keyword('continuum', 'none')} if the line has none"
        )
    starts, stretches = starts[clear], stretches[clear]
    roughness = np.sqrt(np.mean(stretches**2, axis=1))
    before = line.start - near.start - (starts + width)
    distance = np.maximum(before, starts - (line.stop - near.start)) / width
    calm = np.percentile(roughness, 25) + np.finfo(float).tiny
    cost = roughness + _DISTANCE_PENALTY * calm * distance
    chosen = [starts[side][cost[side].argmin()] for side in (before >= 0, before < 0) if side.any()]
    if len(chosen) == 1 and (apart := abs(starts - chosen[0]) >= _APART * width).any():
        chosen = sorted([*chosen, starts[apart][cost[apart].argmin()]])
    margin = axis.widths[near].min() / 4 * np.array([-1, 1])  # so that rounding loses no channel
    return np.array([np.sort(values[[first, first + width - 1]]) + margin for first in chosen])


def _less_trend(spectrum: Array) -> Array:
    """A spectrum less a parabola through its continuum, whose shape must not drive bands away."""
    terms = np.vander(np.linspace(-1, 1, len(spectrum)), 3)
    if not (known := np.isfinite(spectrum)).any():
        return spectrum
    rest = spectrum - np.median(spectrum[known])
    for _ in range(_REFITS):
        calm = abs(rest) <= _CLIP * np.median(abs(rest[known]))
        rest = rest - terms @ np.linalg.lstsq(terms[calm], rest[calm], rcond=None)[0]
    return np.asarray(rest)


def field_spectrum(cube: Cube, channels: slice) -> Array:
    """The field's mean spectrum; NaN in the channels that many spaxels lack."""
    totals, counts = [], []
    for slab in cut(channels.start, channels.stop, SLAB_VOXELS // int(np.prod(cube.shape[1:]))):
        flux = bad_to_nan(*cube.voxels.read((slab, slice(None), slice(None))))[0]
        totals.append(np.nansum(flux, axis=(1, 2)))
        counts.append(np.isfinite(flux).sum(axis=(1, 2)))
    total, count = np.concatenate(totals), np.concatenate(counts)
    return np.asarray(total / np.where(count > _LEAST_VALID * np.median(count), count, np.nan))


def _check_frame_of_names(cube: Cube, options: MeasureOptions) -> None:
    """Refuse to seek a named line at rest in a spectrum that says it has a redshift."""
    own = cube.provenance.galaxy_redshift
    if own and not options.redshift and (names := names_in(options.window)):
        raise ValueError(
            f"{names[0]} is a line at rest, and this spectrum has a redshift of {own:g}; give "
            f"{keyword('redshift', own)}, which puts every window in the rest frame"
        )


def with_side_bands(
    cube: Cube, options: MeasureOptions, lines: Sequence[Any] = (), name: str = "the window"
) -> MeasureOptions:
    """The options with ``continuum="auto"`` turned into ranges, which avoid these other lines.

    Radio cubes usually come with their continuum taken off. So in a cube with a beam, and wherever
    bands do not fit, it becomes ``"none"`` if the data show no continuum.
    """
    _check_frame_of_names(cube, options)
    if not (isinstance(options.continuum, str) and options.continuum == "auto"):
        return options
    axis, redshift, window = cube.coordinates.axis, options.redshift, options.window
    assert window is not None
    observed = given_window(axis, window, redshift)
    with capture_warnings():  # this raises if it misses the cube; measuring it gives any warning
        channel_widths(axis, observed)
    others = (observed_ranges(axis, line, redshift) for line in lines)
    taken = np.vstack([neighbours(axis, window, redshift), *others])
    is_radio = bool(beam_of(cube.coordinates.sky))
    if is_radio and has_no_continuum(cube, observed, taken):
        return replace(options, continuum="none")
    try:
        sides = side_bands(axis, partial(field_spectrum, cube), observed, taken, name)
    except _NoRoomError:
        if is_radio or not has_no_continuum(cube, observed, taken):
            raise
        return replace(options, continuum="none")
    return replace(options, continuum=observed_ranges(axis, sides, 1 / (1 + redshift) - 1))
