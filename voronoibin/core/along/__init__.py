"""Bins along a coordinate, and the galaxy's ellipse, whose radius is the usual one."""

from ._coordinate import Coordinate, coordinate_columns, coordinate_of
from ._ellipse import (
    Ellipse,
    field_middle,
    galaxy_centre,
    offsets_table,
    plane_of_bins,
    unmasked_signal,
)

__all__ = [
    "Coordinate",
    "Ellipse",
    "coordinate_columns",
    "coordinate_of",
    "field_middle",
    "galaxy_centre",
    "offsets_table",
    "plane_of_bins",
    "unmasked_signal",
]
