"""Checks on single values, and the range within which the arithmetic is safe."""

import math
from contextlib import suppress
from numbers import Integral
from typing import Any

from ._spelling import option_name

LARGEST, SMALLEST = 1e60, 1e-60
"""The limits on a coordinate or an S/N: a product of four such numbers is still a float64."""


def as_float(value: object) -> float:
    """The value as a float; NaN unless it is one real number that a float can hold."""
    if isinstance(value, float):  # the usual case, kept quick for the results of an sn_func
        return float(value)
    import numpy as np  # not above, so that the command's help is quick

    if isinstance(value, str | bytes | bool) or np.ma.is_masked(value):
        return np.nan
    with suppress(TypeError, ValueError, OverflowError):
        if not np.iscomplexobj(value):  # type: ignore[arg-type]
            return float(value.reshape(()) if isinstance(value, np.ndarray) else value)  # type: ignore[arg-type]
    return np.nan


def positive(name: str, value: object) -> float:
    """Return the value as a float, or raise unless it is a finite, positive number."""
    number = as_float(value)
    if not 0 < number < math.inf:
        raise ValueError(
            f"{option_name(name)} must be a finite, positive number, but is {value!r:.60}"
        )
    return number


def gain(name: str, value: object) -> float:
    """As `positive`, but True stands for 1."""
    return 1.0 if value is True else positive(name, value)


def check_moderate(name: str, value: object, largest: float = LARGEST) -> float:
    """As `positive`, for a number that must also be within a factor ``largest`` of 1."""
    number = positive(name, value)
    if not 1 / largest <= number <= largest:
        raise ValueError(
            f"{option_name(name)} is {number:g}, which would overflow the arithmetic; check its "
            f"unit, and give a value from {1 / largest:g} to {largest:g}"
        )
    return number


def check_integer(name: str, value: object, least: int = 0) -> int:
    """Return the value as a Python int, which cannot wrap round, or raise."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{option_name(name)} must be a whole number, {least} or more, but is {value!r:.60}"
        )
    return int(value)


def count(name: str, value: object) -> int:
    """As `check_integer`, for a number of things that cannot be none."""
    return check_integer(name, value, 1)


def count_or_beam(name: str, value: object) -> int | str:
    """As `count`, or the word "beam"."""
    if not isinstance(value, str):
        return count(name, value)
    if value.lower() != "beam":
        raise ValueError(
            f"{option_name(name)} must be a whole number, 1 or more, or beam, but is {value!r:.60}"
        )
    return "beam"


def bounded(name: str, value: object) -> float:
    """Return a number of either sign as a float, or raise."""
    if not abs(number := as_float(value)) <= LARGEST:
        raise ValueError(
            f"{option_name(name)} must be a finite number, from {-LARGEST:g} to {LARGEST:g}, but "
            f"is {value!r:.60}"
        )
    return number


def limit(name: str, value: object) -> float:
    """As `positive`, but infinity stands for no limit."""
    return math.inf if as_float(value) == math.inf else positive(name, value)


def check_fraction(name: str, value: object) -> float:
    """Return a number from 0 to 1 as a float, or raise."""
    if not 0 <= (number := as_float(value)) <= 1:
        raise ValueError(
            f"{option_name(name)} must be a fraction from 0 to 1, but is {value!r:.60}"
        )
    return number


def proper_fraction(name: str, value: object) -> float:
    """As `check_fraction`, but neither 0 nor 1."""
    if (number := check_moderate(name, value)) >= 1:
        raise ValueError(f"{option_name(name)} must be between 0 and 1, but is {number:g}")
    return number


def check_redshift(name: str, value: object) -> float:
    """Return the value as a float, or raise unless ``1 + value`` can scale a wavelength."""
    if not -1 < (number := as_float(value)) < math.inf:
        raise ValueError(f"{option_name(name)} must be finite and above -1, but is {value!r:.60}")
    return number


def function(name: str, value: object) -> object:
    """Return the value, or raise unless it can be called."""
    if not callable(value):
        raise TypeError(f"{name} must be a function, but is {value!r:.60}")
    return value


def choose(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raise unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{option_name(name)} must be one of {', '.join(choices)}, but is {value!r:.60}"
        )


def one_or_several(name: str, value: Any) -> Any:
    """A list of one name is that name, so that a flag means the same however often it may come."""
    is_one = isinstance(value, list) and len(value) == 1 and isinstance(value[0], str | bool)
    return value[0] if is_one else value


def none_by_name(name: str, value: object) -> object:
    """Return None for the word "none", by which the command line and a catalogue spell it."""
    return None if isinstance(value, str) and value.lower() == "none" else value
