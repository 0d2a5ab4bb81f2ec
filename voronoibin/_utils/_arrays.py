"""Reduce whatever arrays the caller has to plain float64 ones."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._options._checks import LARGEST
from ._typing import Array

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
"""Of a Gaussian."""
LIGHT_SPEED = 299792.458
"""In km/s."""


class UnitMismatch(u.UnitsError, ValueError):
    """Units that do not agree. It is a ValueError whichever astropy is installed."""


def taken_apart(values: Any) -> tuple[Any, u.UnitBase | None, Any]:
    """The numbers in an array or in another package's object, their unit, and where it is masked.

    Nothing is copied. The unit and the mask are None if there is none.
    """
    unit, mask = getattr(values, "unit", None), getattr(values, "mask", None)
    if isinstance(values, u.Quantity) and hasattr(mask, "exclude"):  # as in spectral-cube
        values = values.view(np.ndarray)
        mask = mask.exclude(data=values) if values.ndim else None  # type: ignore[union-attr]
    elif hasattr(values, "wcs") and hasattr(values, "data") and not isinstance(values, np.ndarray):
        values = values.data  # as in NDData and mpdaf
    if isinstance(values, np.ma.MaskedArray):
        mask = values.mask if mask is None or mask is values.mask else values.mask | (mask != 0)
        values = values.data
        unit = getattr(values, "unit", unit)
    is_mask = isinstance(mask, bool) or hasattr(mask, "dtype")  # a DataFrame has such a method
    return getattr(values, "unmasked", values), unit, mask if is_mask else None


def to_float_array(values: Any, name: str) -> tuple[Array, u.UnitBase | None]:
    """A float64 copy with NaN where masked, and the unit if there was one."""
    if isinstance(values, list | tuple) and values and isinstance(values[0], u.Quantity):
        try:
            values = u.Quantity(values)
        except (TypeError, ValueError, u.UnitsError):
            raise UnitMismatch(f"{name} mixes units or shapes; give it as one Quantity") from None
    values, unit, mask = taken_apart(values)
    try:
        if np.iscomplexobj(values):
            raise TypeError
        with np.errstate(over="ignore"):  # a long double may become infinite
            array = np.array(values, float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be an array of real numbers, but is {values!r:.60}") from None
    if mask is not None:
        array[np.broadcast_to(np.asarray(mask, bool), array.shape)] = np.nan
    return array, unit


def signal_and_noise(signal: ArrayLike, noise: ArrayLike) -> tuple[Array, Array]:
    """Both as plain arrays of one shape and in one unit."""
    (signal, signal_unit), (sigma, noise_unit) = (
        to_float_array(signal, "signal"),
        to_float_array(noise, "noise"),
    )
    if sigma.ndim == 0:
        sigma = np.full(signal.shape, sigma)
    check_shape("noise", sigma, signal.shape)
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
            sigma *= noise_unit.to(signal_unit)
    return signal, sigma


def plain_positions(xy: ArrayLike, n: int | None = None, name: str = "xy") -> Array:
    """Positions as an ``(n, dimensions)`` array."""
    xy = to_float_array(xy, name)[0]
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


def plain_labels(labels: ArrayLike, name: str) -> Array:
    """`plain` for labels. Those too large for a float, as catalogue IDs are, become ranks."""
    values = to_float_array(labels, name)[0]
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


def bin_column(names: Iterable[str]) -> str | None:
    """The column of a table that holds the numbers of bins, by its usual names."""
    pattern = r"(v|vor|voronoi)?bins?(id|num|number|no|nr|index|idx)?|ibin|idbin"
    return next((n for n in names if re.fullmatch(pattern, re.sub(r"[\W_]", "", n.lower()))), None)
