"""Where the pixels are, in their own coordinates and on the sky."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from ..._options._checks import positive
from ..._options._spelling import option_name
from ..._utils._arrays import plain_positions, to_float_array
from ..._utils._typing import Array
from ._mesh import MOST_ELONGATED


@dataclass(frozen=True, eq=False)
class Geometry:
    """Either an image, whose pixels are placed by their indices, or a list with coordinates."""

    shape: tuple[int, ...]
    listed: Array | None = None
    """For a list, the coordinates, with shape ``(n, dimensions)``."""
    aspect: tuple[float, ...] | None = None
    """For an image, the sides of a pixel, x first and scaled to unit area."""

    @classmethod
    def of_image(cls, shape: tuple[int, ...], spaxel_size: ArrayLike | None = None) -> Self:
        """An image with pixels of these sides; square by default."""
        if not 1 <= len(shape) <= 3:
            raise ValueError(f"signal must have 1 to 3 dimensions, but has the shape {shape}")
        return cls(shape, aspect=_aspect(spaxel_size, len(shape)))

    @classmethod
    def of_list(cls, shape: tuple[int, ...], xy: ArrayLike) -> Self:
        """A list of pixels at these positions."""
        if len(shape) != 1:
            raise ValueError(
                f"signal must be 1-D, but has the shape {shape}; flatten it, or use bin_image"
            )
        return cls(shape, listed=plain_positions(xy, shape[0]))

    @property
    def is_image(self) -> bool:
        """Whether the pixels are those of an array."""
        return self.listed is None

    @property
    def is_map(self) -> bool:
        """Whether they are those of a 2-D array."""
        return self.is_image and self.dimensions == 2

    @property
    def dimensions(self) -> int:
        """The number of coordinates."""
        return len(self.shape) if self.listed is None else int(self.listed.shape[1])

    @property
    def positions(self) -> Array:
        """The coordinates (x, y, ...) of the flattened pixels."""
        if self.listed is not None:
            return self.listed
        xy = np.empty((*self.shape, self.dimensions))
        for axis, index in enumerate(np.indices(self.shape, sparse=True)[::-1]):
            xy[..., axis] = index
        return xy.reshape(-1, self.dimensions)

    def isotropic(self, points: Array) -> Array:
        """Positions or offsets in coordinates whose unit is the same along every axis."""
        return points * (self.aspect or 1)


def _aspect(spaxel_size: ArrayLike | None, dimensions: int) -> tuple[float, ...]:
    """The sides of a pixel, scaled to unit area."""
    if spaxel_size is None:
        return (1.0,) * dimensions
    sides = to_float_array(spaxel_size, "spaxel_size")[0]
    if sides.ndim == 0 or not sides.size == len(sides) == dimensions:
        raise ValueError(
            f"spaxel_size must have one side for each of the signal's {dimensions} axes, x first, "
            f"but has the shape {sides.shape}"
        )
    sides = np.array([positive("spaxel_size", side) for side in sides.ravel().tolist()])
    if sides.max() / MOST_ELONGATED > sides.min():
        raise ValueError(
            f"spaxel_size is {tuple(sides.tolist())}, but the sides of a pixel must be within a "
            f"factor of {MOST_ELONGATED:g}; give them in one unit or, if they come from a file, "
            "correct its CDELT or CD cards"
        )
    sides /= sides.max()
    return tuple((sides / np.exp(np.log(sides).mean())).round(9).tolist())


def interpolate_between(points: Array, values: Array, at: Array) -> Array:
    """Interpolate over the Delaunay triangulation; NaN outside it."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    offsets = at - at.mean(axis=0)
    spread, axes = np.linalg.eigh(offsets.T @ offsets)
    if np.count_nonzero(spread > 1e-10 * spread[-1]) <= 1 and len(points) > 1:  # a slit
        along = points @ axes[:, -1]
        order = np.argsort(along)
        return np.interp(at @ axes[:, -1], along[order], values[order], np.nan, np.nan)
    try:
        return np.asarray(LinearNDInterpolator(points - at.mean(axis=0), values)(offsets))
    except (QhullError, ValueError):
        raise ValueError(
            f"the {len(points)} bins with values are too few to interpolate between, or lie in a "
            "line; show them as flat bins"
        ) from None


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
