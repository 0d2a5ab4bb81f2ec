"""Bins along a coordinate, and the galaxy's ellipse, whose radius is the usual one."""

from ._coordinate import Coordinate, coordinate_columns, coordinate_of
from ._ellipse import Ellipse, offsets_table

__all__ = ["Coordinate", "Ellipse", "coordinate_columns", "coordinate_of", "offsets_table"]
