"""Spectral windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._options._astropy_types import limits
from .._options._line_names import LINES
from .._options._provenance import Window
from .._options._spelling import keyword
from .._options._table import MeasureOptions
from .._utils._arrays import UnitMismatch
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._beam import beam_of
from ..cube._coordinates import Coordinates
from ..cube._spectral import SpectralAxis
from ._named_lines import line_window

_MEANT = {u.m / u.s: (u.km / u.s,), u.Hz: (u.MHz, u.GHz)}  # what people write, by the axis's unit
_FEW = 2  # channels; a window of no more may be in the wrong unit
_SHARED = 0.1  # of a window, which its side bands may overlap, as those of Mg b do


def observed_ranges(
    axis: SpectralAxis,
    window: ArrayLike,
    redshift: float = 0,
    name: str = "window",
    apart: bool = True,
) -> Array:
    """One range or several, as rows (low, high) in the unit and the frame of the cube.

    The name of a line stands for its `line_window`, which takes ``apart``.
    """
    unit = axis.values.unit
    try:
        window = _without_names(limits(name, window), axis, apart)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    try:
        ranges = np.array(_numbers(window, axis), float)
    except u.UnitsError as error:
        lack = "" if axis.rest_value else ", whose header gives no rest frequency"
        raise UnitMismatch(
            f"{name} cannot be converted to '{unit}', the unit of the cube{lack} ({error}); give "
            "it in that unit"
        ) from None
    except (TypeError, ValueError):
        ranges = np.empty(0)
    if (
        ranges.ndim not in (1, 2)
        or ranges.shape[-1] != 2
        or not ranges.size
        or not np.isfinite(ranges).all()
    ):
        raise ValueError(
            f"{name} must be two finite limits, or a list of such pairs, but is {window!r}"
        )
    if redshift:
        if not unit.is_equivalent(u.m, u.spectral()):
            raise ValueError(
                f"redshift cannot shift an axis in '{unit}'; give the {name} as observed"
            )
        ranges = ranges * (1 + redshift) ** (1 if unit.is_equivalent(u.m) else -1)
    return np.sort(ranges.reshape(-1, 2))


def names_in(window: object) -> list[str]:
    """The names of lines that are in a window."""
    if isinstance(window, list | tuple):
        return [name for part in window for name in names_in(part)]
    return [window] if isinstance(window, str) else []


def _without_names(window: Any, axis: SpectralAxis, apart: bool) -> Any:
    if isinstance(window, str):
        return line_window(axis, window, apart).tolist()
    if not names_in(window):
        return window
    parts = [_without_names(part, axis, apart) for part in window]
    return parts[0] if len(parts) == 1 else parts


def neighbours(axis: SpectralAxis, window: object, redshift: float) -> Array:
    """The observed ranges that the side bands of a named line must avoid: those of every line."""
    if not names_in(window):
        return np.empty((0, 2))
    return observed_ranges(axis, list(LINES), redshift, apart=False)


def _numbers(value: object, axis: SpectralAxis) -> object:
    if isinstance(value, u.Quantity):
        return axis.in_own_unit(value)
    if not isinstance(value, list | tuple):
        return value
    numbers: list[Any] = [_numbers(item, axis) for item in value]
    bare = [i for i, item in enumerate(value) if isinstance(item, int | float)]
    if len(value) == 2 and len(bare) == 1 and np.ndim(numbers[1 - bare[0]]) == 0:
        # In "501 505nm" the unit is for both limits, and in "5100 0.55um" it is not.
        i, other = bare[0], value[1 - bare[0]]
        if isinstance(other, u.Quantity) and other.unit.is_equivalent(u.m / u.s):
            numbers[i] = axis.in_own_unit(value[i] * other.unit)  # velocities may straddle 0
        elif isinstance(other, u.Quantity) and value[i]:
            readings = value[i], axis.in_own_unit(value[i] * other.unit)
            numbers[i] = min(readings, key=lambda reading: abs(reading - numbers[1 - i]))
    return numbers


def within(values: Array, ranges: Array) -> Array:
    """For each range, which values lie in it, limits included.

    From (channels,) and (ranges, 2) to (ranges, channels).
    """
    slack = 1e-12 * abs(ranges).max(axis=1, keepdims=True)  # the rounding of a change of unit
    return np.asarray((values >= ranges[:, :1] - slack) & (values <= ranges[:, 1:] + slack))


def channel_widths(axis: SpectralAxis, ranges: Array | None, name: str = "window") -> Array:
    """The width of each channel whose centre is in a range, and 0 for the others.

    The shape is (channels,), and the unit is that of the axis.
    """
    if ranges is None:
        return axis.widths
    values, widths = axis.values.value, axis.widths
    inside = within(values, ranges)
    for (low, high), channels in zip(ranges, inside, strict=True):
        text = f"the {name} {low:.6g} to {high:.6g} {axis.values.unit}"
        if not channels.any():
            raise ValueError(
                f"{text} holds no channel of the cube, which has {axis}; move or widen it"
            )
        beyond = max(values.min() - low, 0) + max(high - values.max(), 0)
        if beyond > 0.1 * (high - low) + 2 * widths.max():
            warn(f"{text} lies partly outside the cube, which has {axis}; only the overlap is used")
    return np.where(inside.any(axis=0), widths, 0)


def given_window(axis: SpectralAxis, window: Any, redshift: float) -> Array:
    """The `observed_ranges` of a window, unless its plain numbers are clearly in another unit."""
    window = limits("window", window)
    ranges, unit = observed_ranges(axis, window, redshift), axis.values.unit
    if _has_unit(window) or within(axis.values.value, ranges).sum(axis=1).max() > _FEW:
        return ranges
    for meant in _MEANT.get(unit, ()):
        if within(axis.values.value, ranges * meant.to(unit)).sum() > _FEW:
            raise ValueError(
                f"the window {window} has no unit, and in '{unit}', that of the cube, it holds "
                f"{_FEW} channels or fewer; give it the unit that you mean, '{meant}' or '{unit}'"
            )
    return ranges


def _has_unit(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_unit, value))
    return isinstance(value, u.Quantity | str)


def runs_off(axis: SpectralAxis, low: Array, high: Array) -> Array:
    """Whether each range lacks a channel: beyond an end of the axis, or in a gap in it."""
    order = np.argsort(axis.values.value)
    edges, widths = np.column_stack(axis.edges)[order].ravel(), axis.widths[order]
    covered = np.repeat(np.r_[0, np.cumsum(widths)], 2)[1:-1]
    missing = high - low - (np.interp(high, edges, covered) - np.interp(low, edges, covered))
    return np.asarray(missing > np.interp(low, axis.values.value[order], widths) / 2 * (1 + 1e-6))


def check_whole(axis: SpectralAxis, ranges: Array) -> None:
    """Refuse the window of a line if the cube has only a part of it."""
    for low, high in ranges[runs_off(axis, ranges[:, 0], ranges[:, 1])]:
        if within(axis.values.value, np.array([[low, high]])).any():
            raise ValueError(
                f"the window {low:.6g} to {high:.6g} {axis.values.unit} runs off the cube, which "
                f"has {axis}, or into a gap in it, so flux would be lost; narrow the window if the "
                "whole line is in the cube"
            )


def window_ranges(axis: SpectralAxis, options: MeasureOptions) -> tuple[Array, Array | None]:
    """The `channel_widths` of the window, and the `observed_ranges` of any continuum.

    Their shapes are (channels,) and (bands, 2), in the unit of the axis. The second is None
    unless the map is of a line.
    """
    window, continuum, redshift = options.window, options.continuum, options.redshift
    ranges = None if window is None else given_window(axis, window, redshift)
    if ranges is not None and continuum is not None and options.velocity is None:
        check_whole(axis, ranges)
    widths = channel_widths(axis, ranges)
    if continuum is None:
        return widths, None
    return widths, side_ranges(axis, continuum, redshift)


def side_ranges(axis: SpectralAxis, continuum: ArrayLike | None, redshift: float = 0.0) -> Array:
    """The `observed_ranges` of a line's side bands, of which ``"none"`` has no rows.

    The shape is (bands, 2), in the unit of the axis.
    """
    if continuum is None or (isinstance(continuum, str) and continuum == "none"):
        return np.empty((0, 2))
    return observed_ranges(axis, continuum, redshift, "continuum")


def measured_window(axis: SpectralAxis, options: MeasureOptions) -> Window:
    """How a map is measured, in plain numbers: the ranges are in the unit of the axis.

    They are in the rest frame, and are what the result records.
    """
    ranges = [] if options.window is None else observed_ranges(axis, options.window).tolist()
    continuum = side_ranges(axis, options.continuum).tolist()
    unit = str(axis.values.unit) if ranges or continuum else None
    window = Window(ranges, continuum, unit, options.redshift, options.statistic, options.min_valid)
    return window._replace(is_line=options.continuum is not None)


def window_if_on(axis: SpectralAxis, window: Window | None) -> Window | None:
    """The window, unless it was measured on an axis that this one does not cover."""
    if window is None or window.unit not in (None, str(axis.values.unit)):
        return None
    if window.left_out and not kept_channels(axis, window).any():
        return None
    parts = window.ranges, window.continuum
    return window if all(channels_in(axis, p, window.redshift).any() for p in parts) else None


def channels_in(axis: SpectralAxis, ranges: Sequence[Sequence[float]], redshift: float) -> Array:
    """Which channels are in some ranges of the rest frame; all of them, if there is no range.

    ``ranges`` has rows of (low, high) in the unit of the axis. The result is boolean, with
    the shape (channels,).
    """
    if not len(ranges):
        return np.ones(len(axis.values), bool)
    observed = observed_ranges(axis, np.array(ranges), redshift)
    return np.asarray(within(axis.values.value, observed).any(axis=0))


def window_channels(axis: SpectralAxis, window: Window | None) -> Array:
    """Which channels are in a window or its side bands; all of them, if it is unknown.

    The result is boolean, with the shape (channels,).
    """
    window = window or Window()
    inside = channels_in(axis, [*window.ranges, *window.continuum], window.redshift)
    return np.asarray(inside & kept_channels(axis, window))


def kept_channels(axis: SpectralAxis, window: Window | None, shift: float = 0) -> Array:
    """Which channels were not left out as spoiled. ``shift`` is the redshift of the axis.

    The result is boolean, with the shape (channels,).
    """
    left_out = window and window.left_out
    if not left_out or left_out.unit != str(axis.values.unit):
        return np.ones(len(axis.values), bool)
    return ~channels_in(axis, left_out.ranges, shift)


def line_advice(coordinates: Coordinates) -> str:
    """How to bin a radio cube by its line, which a mean over channels dilutes; "" for others."""
    axis = coordinates.axis
    if not (beam_of(coordinates.sky) or axis.values.unit.is_equivalent(u.m / u.s)):
        return ""
    edges = np.concatenate(axis.edges)
    digits = 1 - int(np.floor(np.log10(axis.widths.min())))  # to a tenth of a channel or better
    whole = np.round([edges.min(), edges.max()], digits).tolist()
    return (
        "this S/N is that of one channel, on average. To bin by the flux of a line that has no "
        f"continuum, give {keyword('window', whole)} with {keyword('continuum', 'none')}, or a "
        "narrower window around the line"
    )


def span(widths: Array) -> slice:
    """The slice that spans all channels of nonzero width."""
    used = np.flatnonzero(widths)
    return slice(int(used[0]), int(used[-1]) + 1)


def band_widths(axis: SpectralAxis, line: Array, sides: Array) -> Array:
    """The `channel_widths` of the side bands of a line, which has those."""
    if not len(sides):
        return np.zeros_like(line)
    bands = channel_widths(axis, sides, "continuum")
    if line[bands > 0].sum() > _SHARED * line.sum():
        raise ValueError(
            "the continuum overlaps the window; put its bands on either side of the line"
        )
    if np.count_nonzero(bands) < 2:
        raise ValueError("the continuum has one channel, and its slope needs two; widen its bands")
    return bands
