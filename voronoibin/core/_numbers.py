"""Checks on single numbers, and the range within which the arithmetic is safe."""

from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

LARGEST, SMALLEST = 1e60, 1e-60
"""The limits on a coordinate or an S/N: a product of four such numbers is still a float64."""


def as_float(value: Any) -> float:
    """The value as a float; NaN unless it is one real number that a float can hold."""
    if isinstance(value, float):  # the usual case, kept quick for the results of an sn_func
        return float(value)
    if isinstance(value, str | bytes | bool) or np.ma.is_masked(value):
        return np.nan
    with suppress(TypeError, ValueError, OverflowError):
        if not np.iscomplexobj(value):
            return float(value.reshape(()) if isinstance(value, np.ndarray) else value)
    return np.nan


def positive(name: str, value: Any) -> float:
    """Return the value as a float, or raise unless it is a finite, positive number."""
    number = as_float(value)
    if not 0 < number < np.inf:
        raise ValueError(f"{name} must be a finite, positive number, but is {value!r:.60}")
    return number


def moderate(name: str, value: Any, largest: float = LARGEST) -> float:
    """As `positive`, for a number that must also be within a factor ``largest`` of 1."""
    number = positive(name, value)
    if not 1 / largest <= number <= largest:
        raise ValueError(
            f"{name} is {number:g}, which would overflow the arithmetic; check its unit, and give "
            f"a value from {1 / largest:g} to {largest:g}"
        )
    return number


def whole(name: str, value: Any, least: int) -> int:
    """Return the value as a Python int, which cannot wrap round, or raise."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, but is {value!r:.60}")
    return int(value)
