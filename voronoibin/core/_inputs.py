"""Reduce whatever arrays the caller has to plain float64 ones, and find the usable pixels."""

from typing import Any

import numpy as np
from astropy import units as u

from .._typing import Array
from ._numbers import LARGEST, SMALLEST

# A noise this far from the typical one is a placeholder, and its square would swamp any sum.
_NOISE_RANGE = 1e100


class UnitMismatch(u.UnitsError, ValueError):
    """Units that do not agree. It is a ValueError whichever astropy is installed."""


def plain(values: Any, name: str) -> tuple[Array, u.UnitBase | None]:
    """A float64 copy with NaN where masked, and the unit if there was one."""
    if isinstance(values, list | tuple) and values and isinstance(values[0], u.Quantity):
        try:
            values = u.Quantity(values)
        except (TypeError, ValueError, u.UnitsError):
            raise UnitMismatch(f"{name} mixes units or shapes; give it as one Quantity") from None
    mask = getattr(values, "mask", None)
    if isinstance(values, np.ma.MaskedArray):
        unit, values = (
            getattr(values, "unit", None) or getattr(values.data, "unit", None),
            values.data,
        )
    else:
        unit, values = getattr(values, "unit", None), getattr(values, "unmasked", values)
    try:
        if np.iscomplexobj(values):
            raise TypeError
        with np.errstate(over="ignore"):  # a long double may become infinite
            array = np.array(values, float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be an array of real numbers, but is {values!r:.60}") from None
    if isinstance(mask, np.ndarray):
        array[mask] = np.nan
    return array, unit


def signal_and_noise(signal: Any, noise: Any) -> tuple[Array, Array]:
    """Both as plain arrays of one shape and in one unit."""
    (signal, signal_unit), (noise, noise_unit) = plain(signal, "signal"), plain(noise, "noise")
    if noise.ndim == 0:
        noise = np.full(signal.shape, noise)
    check_shape("noise", noise, signal.shape)
    if (signal_unit is None) != (noise_unit is None):
        having, lacking = ("signal", "noise") if noise_unit is None else ("noise", "signal")
        raise UnitMismatch(f"{having} has a unit but {lacking} has none; give both one, or neither")
    if noise_unit is not None and signal_unit != noise_unit:
        if not noise_unit.is_equivalent(signal_unit):
            raise UnitMismatch(
                f"noise has the unit '{noise_unit}', which cannot be converted to the signal's "
                f"'{signal_unit}'; give the noise as a standard deviation, not a variance"
            )
        with np.errstate(over="ignore"):
            noise *= noise_unit.to(signal_unit)
    return signal, noise


def coordinates(xy: Any, n: int | None = None, name: str = "xy") -> Array:
    """Positions as an ``(n, dimensions)`` array."""
    xy = plain(xy, name)[0]
    shape = xy.shape
    if xy.ndim == 1:
        xy = xy[:, None]
    if xy.ndim != 2 or n not in (None, len(xy)) or not 1 <= xy.shape[1] <= 3:
        raise ValueError(
            f"{name} must have the shape ({'n' if n is None else n}, dimensions), with a row for "
            f"each pixel and 1 to 3 columns, but has {shape}; try np.column_stack([x, y])"
        )
    if n is None:  # otherwise these are pixels, some of which may yet be masked
        check_range(name, xy)
    return xy


def check_range(name: str, xy: Array) -> None:
    """Raise if a finite coordinate is so large that distances could overflow."""
    largest = np.abs(xy).max(initial=0)
    if not largest <= LARGEST:
        largest = np.abs(xy[np.isfinite(xy)]).max(initial=0)
    if largest > LARGEST:
        raise ValueError(
            f"{name} reaches {largest:.3g}, where distances would overflow; use a unit that keeps "
            f"it under {LARGEST:g}, and NaN for any placeholder"
        )


def check_positions(xy: Array) -> None:
    """Raise unless the distances between these finite positions can be worked out."""
    check_range("xy", xy)
    extent = max(np.ptp(values) for values in xy.T)
    if 0 < extent < SMALLEST:
        raise ValueError(
            f"xy spans only {extent:.3g}, where distances would underflow; use a smaller unit, so "
            f"that it spans more than {SMALLEST:g}"
        )


def among(xy: Array, keep: Array) -> Array:
    """Which points lie within the bounding box of those kept."""
    inside = np.ones(len(xy), bool)
    for values in xy.T:
        inside &= (values >= values[keep].min()) & (values <= values[keep].max())
    return inside


def plain_labels(labels: Any, name: str) -> Array:
    """`plain` for labels. Those too large for a float, as catalogue IDs are, become ranks."""
    values = plain(labels, name)[0]
    if np.asarray(labels).dtype.kind in "iu" and (large := abs(values) >= 2**52).any():
        ranks = np.unique(np.asarray(labels)[large], return_inverse=True)[1]
        values[large] = np.sign(values[large]) * (2**52 + ranks)
    return values


def check_shape(name: str, values: Array, shape: tuple[int, ...]) -> None:
    """Raise unless there is one value for each pixel."""
    if values.shape != shape:
        raise ValueError(
            f"{name} has the shape {values.shape}, but the signal has {shape}; give one value "
            "for each pixel"
        )


class Selection:
    """The pixels still in play, and a count of the others under the first reason that applied."""

    def __init__(self, size: int):
        self.keep = np.ones(size, bool)
        self.excluded: dict[str, int] = {}
        self.maps: dict[str, Array] = {}
        """The mask and the segments, as given."""

    def drop(self, reason: str, where: Array) -> None:
        """Exclude pixels, and raise if that leaves none."""
        count = int(np.count_nonzero(where & self.keep))
        if count:
            self.excluded[reason] = self.excluded.get(reason, 0) + count
            self.keep &= ~where
        if not self.keep.any():
            counts = ", ".join(f"{n} {why}" for why, n in self.excluded.items()) or "none was given"
            raise ValueError(
                f"there is no valid pixel to bin ({counts}). A pixel needs a finite signal and a "
                "positive noise, must pass any cut, and is excluded where a mask is True"
            )


def select(signal: Array, noise: Array, mask: Any, segments: Any) -> tuple[Selection, Array | None]:
    """Exclude masked and invalid pixels; also number the segments, for the flattened pixels."""
    selection, region = Selection(signal.size), None
    if mask is not None:
        mask = plain(mask, "mask")[0]
        check_shape("mask", mask, signal.shape)
        selection.maps["mask"] = mask != 0
        selection.drop("masked", selection.maps["mask"].ravel())
    selection.drop("without valid data", ~(np.isfinite(signal) & np.isfinite(noise)).ravel())
    selection.drop("with zero or negative noise", noise.ravel() <= 0)
    _drop_extremes(selection, signal.ravel(), noise.ravel())
    if segments is not None:
        segments = plain_labels(segments, "segments")
        check_shape("segments", segments, signal.shape)
        selection.maps["segments"] = segments
        selection.drop("in no segment", np.isnan(segments).ravel())
        region = np.unique(segments.ravel(), return_inverse=True)[1]
    return selection, region


def _drop_extremes(selection: Selection, signal: Array, noise: Array) -> None:
    """Exclude the pixels whose values would overflow a sum of squares."""
    scale = unit_scale(noise[selection.keep] if selection.excluded else noise)
    with np.errstate(all="ignore"):
        scaled, sn = noise * scale, signal / noise
    selection.drop("without valid data", scaled > _NOISE_RANGE)
    selection.drop("with zero or negative noise", scaled < 1 / _NOISE_RANGE)
    selection.drop(f"with a signal over {LARGEST:g} times the noise", abs(sn) > LARGEST)


def unit_scale(noise: Array) -> float:
    """A power of two, usually 1, that keeps the squares of a positive noise well within range."""
    # The lower of two middle values, since their mean could overflow or be like neither.
    exponent = np.frexp(np.quantile(noise[:: len(noise) // 1000 + 1], 0.5, method="lower"))[1]
    return 1.0 if abs(exponent) < 100 else float(np.ldexp(1.0, -max(int(exponent), -1000)))
