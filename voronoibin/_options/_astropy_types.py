"""The types of astropy and its packages, as the plain values that an option records.

They are known by their attributes, so that none of those packages has to be imported.
"""

import math
from dataclasses import dataclass
from typing import Any

from ._checks import as_float, none_by_name, positive
from ._spelling import option_name


def limits(name: str, value: Any) -> Any:
    """A `specutils.SpectralRegion`, or a list of them, as pairs; any other value as it is."""
    parts = value if isinstance(value, list | tuple) else [value]
    if not any(hasattr(part, "subregions") for part in parts):
        return value
    pairs = []
    for part in parts:
        if hasattr(part, "subregions"):  # a limit may be a SpectralCoord, with conversions its own
            pairs += [[end.value * end.unit for end in pair] for pair in part.subregions]
        else:
            pairs.append(part)
    return pairs[0] if len(pairs) == 1 else pairs


def angle_in(unit: str, name: str, value: Any) -> Any:
    """An angle, or a list of them, in this unit. Plain numbers are taken to be in it already."""
    if isinstance(value, list | tuple):
        return [angle_in(unit, name, each) for each in value]
    if not hasattr(value, "to_value"):
        return value
    if not value.unit.is_equivalent(unit):
        raise ValueError(
            f"{option_name(name)} must be an angle, or a plain number in {unit}, but is {value}"
        )
    return value.to_value(unit)


def arcseconds(name: str, value: object) -> float:
    """A positive angle, as a number of arcseconds."""
    return positive(name, angle_in("arcsec", name, value))


def degrees(name: str, value: object) -> float:
    """Any angle, as a number of degrees."""
    if not math.isfinite(angle := as_float(angle_in("deg", name, value))):
        raise ValueError(f"{option_name(name)} must be in degrees, but is {value!r:.60}")
    return angle


def pixel_or_sky(name: str, value: Any) -> Any:
    """One `~astropy.coordinates.SkyCoord` as it is, or else a pixel as the tuple (x, y)."""
    import numpy as np  # not above, so that the command's help is quick

    if hasattr(value, "transform_to"):
        if value.size == 1:
            return value.reshape(())
    else:
        pair = getattr(value, "xy", value)  # of a regions.PixCoord
        pair = pair if isinstance(pair, list | tuple) else np.ravel(pair)
        pixel = tuple(as_float(v.value if getattr(v, "unit", "") == "pix" else v) for v in pair)
        if len(pixel) == 2 and np.isfinite(pixel).all():
            return pixel
    raise ValueError(
        f"{option_name(name)} must be (x, y), in pixels from 0, or one SkyCoord, but is "
        f"{value!r:.60}"
    )


@dataclass(frozen=True)
class GivenBeam:
    """A beam that stands for the covariance, in place of any in the header."""

    major: float
    """The FWHM, in arcseconds."""
    minor: float
    angle: float = 0.0
    """In degrees east of north."""

    def __post_init__(self) -> None:
        for name, check in ("major", arcseconds), ("minor", arcseconds), ("angle", degrees):
            what = f"the beam in {option_name('covariance')} is not valid: its {name}"
            object.__setattr__(self, name, check(what, getattr(self, name)))

    def __str__(self) -> str:
        """As the command line spells it."""
        return f"beam:{self.major!r},{self.minor!r},{self.angle!r}"


def covariance_choice(name: str, value: Any) -> object:
    """A `radio_beam.Beam` as a `GivenBeam`, "none" as None, and any other choice as it is."""
    if not hasattr(value, "pa"):
        return none_by_name(name, value)
    if value.shape:
        raise TypeError(
            f"{name} takes one Beam, but is a set of {value.size}; give that of the window's "
            "channels, or their common_beam() if the cube was smoothed to it"
        )
    return GivenBeam(value.major, value.minor, value.pa)
