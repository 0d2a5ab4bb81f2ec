"""Where a named line and its window lie on a spectral axis."""

import numpy as np
from astropy import units as u

from .._options._line_names import LINES, line_name
from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array
from ..cube._spectral import SpectralAxis, converted

_REACH = 500.0  # km/s on each side of a line, which holds the rotation and width of most discs


def line_window(axis: SpectralAxis, name: str, apart: bool = True) -> Array:
    """Its limits at rest. If ``apart``, they stop halfway to any neighbouring line."""
    own = LINES[line_name(name)]
    low, high = own[0] * (1 - _REACH / LIGHT_SPEED), own[-1] * (1 + _REACH / LIGHT_SPEED)
    if apart:
        every = np.concatenate(list(LINES.values()))
        low = np.max((every[every < own[0]] + own[0]) / 2, initial=low)
        high = np.min((every[every > own[-1]] + own[-1]) / 2, initial=high)
    return _on_axis(axis, np.array([low, high]))


def line_centre(axis: SpectralAxis, name: str, redshift: float) -> float | None:
    """Its place at rest. None for a doublet, or if the medium, worth 83 km/s, is not known."""
    own = LINES[line_name(name)]
    if len(own) > 1 or _medium(axis) is None:
        return None
    return float(_on_axis(axis, np.array(own), redshift)[0])


def _medium(axis: SpectralAxis) -> str | None:
    return axis.medium if axis.values.unit.is_equivalent(u.m) else "vacuum"


def _on_axis(axis: SpectralAxis, vacuum: Array, redshift: float = 0) -> Array:
    """In the unit and the medium of the axis; midway between the media, if that is not known."""
    # The air acts on the light as it is observed.
    air = converted(vacuum * (1 + redshift) * u.AA, to_vacuum=False) / (1 + redshift)
    places = {"vacuum": vacuum, "air": air, None: (vacuum + air) / 2}[_medium(axis)]
    return axis.in_own_unit(places * u.AA)
