"""Tables, as text or in any format that astropy knows."""

from ._cells import number
from ._tables import PixelTable, read_curve, read_named_values, read_table, read_values

__all__ = ["PixelTable", "number", "read_curve", "read_named_values", "read_table", "read_values"]
