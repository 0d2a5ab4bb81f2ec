"""The shapes of region files, each on a plane of its own about its centre.

The plane's axes are x and y for a shape in pixels, and west and north for one on the sky. Angles
run anticlockwise from the first axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._utils._typing import Array
from ._polygon import in_polygon

PIXELS = "pixels"
"""The frame of a shape whose centre is in pixels, counted from 0."""
OWN_FRAME = "own"
"""That of a shape in the celestial frame of the data, whichever it is."""
MOST_VERTICES = 1_000_000  # of one polygon
MOST_RINGS = 10_000  # of one shape; it may have as many sectors
_ROUNDING = 1e-7  # of a shape's size; a pixel's centre that is this near the outline is on it


@dataclass(frozen=True)
class Shape:
    """One line of a region file."""

    frame: str
    """`PIXELS`, `OWN_FRAME` or the name of an astropy frame."""
    centre: tuple[float, float]
    in_degrees: bool
    """Whether its sizes are; otherwise they are in pixels."""
    radius: float
    """Of a circle that holds it."""
    cell: Callable[[Array, Array], Array]
    """The ring or sector, from 1, that holds each point of the plane; 0 outside."""
    n_cells: int = 1
    excluded: bool = False


def rings(
    frame: str,
    centre: tuple[float, float],
    half_sizes: Sequence[tuple[float, float]],
    *,
    in_degrees: bool,
    boxy: bool = False,
    angle: float = 0,
    sectors: Sequence[float] = (),
    with_rim: bool = False,
) -> Shape:
    """An ellipse or a box or, given several sizes, the rings between them.

    ``sectors`` are the angles at which the rings are cut, in degrees from the shape's first axis.
    """
    if min(map(min, half_sizes)) < 0:
        raise ValueError("a size is negative")
    check_count(len(half_sizes) - 1, MOST_RINGS, "rings")
    outlines = sorted(half_sizes) if len(half_sizes) > 1 else [(0.0, 0.0), *half_sizes]
    n_sectors, slack = max(len(sectors) - 1, 1), _ROUNDING if with_rim else -_ROUNDING

    def cell(u: Array, v: Array) -> Array:
        turned = (u + 1j * v) * np.exp(-1j * np.radians(angle))
        x, y = abs(turned.real), abs(turned.imag)
        n_outside = np.zeros(u.shape, int)
        for a, b in outlines:
            size = np.inf if a * b == 0 else (np.maximum if boxy else np.hypot)(x / a, y / b)
            n_outside += size > 1 + slack
        ring, sector = n_outside - 1, np.zeros(u.shape, int)
        if len(sectors):
            around = (np.angle(turned, deg=True) - sectors[0] + _ROUNDING) % 360
            sector = np.searchsorted(np.subtract(sectors[1:], sectors[0]), around, "right")
        inside = (ring >= 0) & (ring < len(outlines) - 1) & (sector < n_sectors)
        return np.where(inside, 1 + ring * n_sectors + sector, 0)

    radius = max(float(np.hypot(*size)) for size in outlines)
    return Shape(frame, centre, in_degrees, radius, cell, (len(outlines) - 1) * n_sectors)


def polygon(frame: str, corners: Sequence[tuple[float, float]], *, with_rim: bool = False) -> Shape:
    """A closed polygon."""
    if len(corners) < 3:
        raise ValueError("a polygon needs three corners")
    points = np.transpose(corners)
    u, v = points - points[:, :1] if frame == PIXELS else sky_offsets(corners[0], *points)
    radius = float(np.hypot(u, v).max())
    inside = partial(in_polygon, u, v, _ROUNDING * radius if with_rim else None)
    return Shape(frame, corners[0], frame != PIXELS, radius, inside)


def check_count(count: int, most: int, what: str) -> int:
    """Refuse a shape with too many parts, before any of them is made."""
    if count > most:
        raise ValueError(f"it has {count:,} {what}, and the limit is {most:,}; give a map instead")
    return count


def sky_offsets(centre: tuple[float, float], lon: Array, lat: Array) -> tuple[Array, Array]:
    """Offsets to the west and the north, in degrees, that keep each distance and bearing."""
    lat0, lat, turn = np.radians(centre[1]), np.radians(lat), np.radians(lon - centre[0])
    west = -np.cos(lat) * np.sin(turn)
    north = np.sin(lat - lat0) + 2 * np.cos(lat) * np.sin(lat0) * np.sin(turn / 2) ** 2
    towards = np.sin(lat) * np.sin(lat0) + np.cos(lat) * np.cos(lat0) * np.cos(turn)
    scale = np.degrees(1 / np.sinc(np.arctan2(np.hypot(west, north), towards) / np.pi))
    return west * scale, north * scale
