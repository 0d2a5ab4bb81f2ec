"""An ellipse of the regions package, in the frame of a map."""

from typing import Any

import numpy as np
from astropy import units as u

from ..._utils._typing import Array
from ..mesh._geometry import Plane

_ROUND = 1e-4  # a smaller ellipticity may be only rounding, and gives the axes no direction


def is_elliptical_region(given: object) -> bool:
    """Whether it is an ellipse or an elliptical annulus, in pixels or on the sky."""
    return any(
        kind.__module__.startswith("regions.") and kind.__name__.startswith("Ellipse")
        for kind in type(given).__mro__
    )


def pixel_at(place: Any, plane: Plane | None, name: str) -> Array:
    """Where a SkyCoord is on the map. ``name`` is the argument that held it."""
    if plane is None or plane.pixel_of is None:
        raise ValueError(
            f"{name} is on the sky, and these data have no celestial WCS; give it in pixels"
        )
    if not np.isfinite(pixel := plane.pixel_of(place)).all():
        raise ValueError(f"{name} is outside the field, too far for its WCS; check the coordinates")
    return pixel


def shape_of_region(region: Any, plane: Plane) -> tuple[Array, float, float]:
    """Its centre in pixels, its position angle and its ellipticity. Its size is not used."""
    prefix = "outer_" if hasattr(region, "outer_width") else ""
    ratio = float(getattr(region, f"{prefix}height") / getattr(region, f"{prefix}width"))
    if hasattr(region.center, "xy"):
        centre, turn = np.array(region.center.xy, float), region.angle.to_value(u.rad)
        steps = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    else:  # the angle is from the west of the region's own frame, whose north need not be ours
        centre = pixel_at(region.center, plane, "ellipse")
        ends = (
            region.center.directional_offset_by(region.angle + turn * u.deg, 1 * u.arcsec)
            for turn in (-90, 0)
        )
        steps = np.transpose([pixel_at(end, plane, "ellipse") - centre for end in ends])
    axes = plane.matrix @ steps * [1, ratio]
    directions, lengths, _ = np.linalg.svd(axes)
    ellipticity = 1 - lengths[1] / lengths[0]
    x, y = (axes if ellipticity < _ROUND else directions)[:, 0]
    # Rounded, so that an axis along north is at 0 degrees and never just under 180.
    return centre, float(np.degrees(np.arctan2(-x, y)).round(5) % 180), float(ellipticity)
