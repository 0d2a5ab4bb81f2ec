"""Choose the side bands of an emission line, clear of its neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._options._table import MeasureOptions
from .._utils._typing import Array
from .._utils._warnings import collected
from ..cube._cube import Cube
from ..cube._spectral import SpectralAxis
from ..cube._stream import SLAB_VOXELS, cut
from ..cube._voxels import bad_to_nan
from ._window import channel_widths, given_window, observed_ranges, span, within

_WIDTH = 2.0  # of each side band, in widths of the line's window
_FEWEST_CHANNELS = 6  # in each side band
_REACH = 5  # how many of their own widths from the line the bands may lie
_APART = 2  # band widths between the starts of two bands on the same side
_DISTANCE_PENALTY = 0.25  # per band width, as a share of the RMS of the calmest stretches
_CLIP = 4  # median deviations from the trend, beyond which a channel is in a line
_REFITS = 4  # of the trend, each without the lines that the last one showed
_LEAST_VALID = 0.8  # a channel needs this share of the median number of valid spaxels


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
        raise ValueError(
            f"there is no room beside the line of {name} for side bands of {width} channels; "
            "narrow its window, or give its continuum in Python"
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


def with_side_bands(
    cube: Cube, options: MeasureOptions, lines: Sequence[Any] = (), name: str = "the window"
) -> MeasureOptions:
    """The options with ``continuum="auto"`` turned into ranges, which avoid these other lines."""
    if not (isinstance(options.continuum, str) and options.continuum == "auto"):
        return options
    axis, redshift, window = cube.coordinates.axis, options.redshift, options.window
    assert window is not None
    observed = given_window(axis, window, redshift)
    with collected():  # this raises if it misses the cube; measuring it gives any warning
        channel_widths(axis, observed)
    taken = np.vstack([observed, *(observed_ranges(axis, line, redshift) for line in lines)])
    sides = side_bands(axis, partial(field_spectrum, cube), observed, taken, name)
    return replace(options, continuum=observed_ranges(axis, sides, 1 / (1 + redshift) - 1))
