"""How the pixels of a map lie on the sky."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from ..._options._spelling import option_name
from ..._utils._typing import Array
from ._geometry import Geometry


class Plane(NamedTuple):
    """A flat frame with north along y and east along -x; without a WCS, the map's own axes."""

    matrix: Array
    """Turns a step in pixels into one in this frame."""
    unit: u.UnitBase | None = None
    pixel_of: Callable[[Any], Array] | None = None
    """Finds a SkyCoord on the map."""

    @classmethod
    def of(cls, geometry: Geometry, unit: u.UnitBase | None = None) -> "Plane":
        """That of pixels with no WCS."""
        if geometry.dimensions != 2:
            raise ValueError(
                f"an ellipse needs pixels in two dimensions, and these are in {geometry.dimensions}"
                f"; give {option_name('along')} a value for each pixel"
            )
        return cls(np.diag(geometry.aspect or (1.0, 1.0)), unit)

    def angle_from_y(self, position_angle: float) -> float:
        """Turn degrees east of north into degrees anticlockwise from the map's y axis."""
        angle = np.radians(position_angle)
        x, y = np.linalg.solve(self.matrix, [-np.sin(angle), np.cos(angle)])
        turn = (np.degrees(np.arctan2(-x, y)) - position_angle + 180) % 360 - 180
        return position_angle + round(float(turn), 2)  # so that north up changes nothing

    @property
    def pixel_size(self) -> float:
        """The side of a square with the area of a pixel."""
        return float(np.sqrt(abs(np.linalg.det(self.matrix))))
