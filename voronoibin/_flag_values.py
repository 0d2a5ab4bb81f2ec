"""How the text of a flag becomes a value. Slow imports wait until one is met."""

import argparse
import os
import re
from collections.abc import Callable

from ._options._astropy_types import GivenBeam
from ._options._line_names import line_name
from ._options._row import Text

_WITH_UNIT = r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(.*)"


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return os.path.expanduser(text)


def quantity(text: str) -> object:
    """A number, perhaps with any unit: 70 or 70km/s."""
    match = re.fullmatch(_WITH_UNIT, text)
    if match is None or not match[2]:
        return float(text)
    from astropy.units import Unit

    return float(match[1]) * Unit(match[2])


def _spectral(text: str) -> object:
    """A number, perhaps with a unit: 5100 or 0.51um."""
    from .cube._units import spectral_unit

    match = re.fullmatch(_WITH_UNIT, text)
    if match is None or (match[2] and spectral_unit(match[2]) is None):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or one with a unit as in 0.51um"
        )
    return float(match[1]) * ((match[2] and spectral_unit(match[2])) or 1.0)


def _limit(text: str) -> object:
    """One limit of a window, or the name of a line, which stands for both."""
    if re.fullmatch(_WITH_UNIT, text):
        return _spectral(text)
    try:
        return line_name(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _covariance(text: str) -> object:
    from .core.model._covariance import SURVEYS, GaussianCovariance, LogCovariance

    if text.lower() in (named := ("auto", "none", "beam", *SURVEYS)):
        return text.lower()
    name, _, numbers = text.lower().partition(":")
    models = {"log": LogCovariance, "gaussian": GaussianCovariance, "beam": GivenBeam}
    forms = "log:ALPHA[,CAP[,SCALE]], gaussian:SIGMA or beam:MAJOR,MINOR[,PA]"
    if name not in models:
        raise argparse.ArgumentTypeError(f"choose {', '.join(named)}, {forms}, not {text!r}")
    try:
        return models[name](*map(quantity, numbers.split(",")))
    except (TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"use {forms} ({error})") from None


def _mask(text: str) -> str | bool:
    return text.lower() != "none" and os.path.expanduser(text)


def _lsf(text: str) -> object:
    """A width, perhaps with a unit, or else where to find it."""
    try:
        return quantity(text)
    except ValueError:
        return _mask(text)


READERS: dict[Text, Callable[[str], object]] = {
    "text": os.path.expanduser,  # a shell leaves the ~ of --plot=~/a.png as it is
    "quantity": quantity,
    "number": float,
    "whole": int,
    "whole_or_name": lambda text: int(text) if text.isdecimal() else text,
    "number_or_name": _number_or_name,
    "mask": _mask,
    "lsf": _lsf,
    "spectral": _spectral,
    "limit": _limit,
    "covariance": _covariance,
}
