"""Tables, as text or in any format that astropy knows."""

from ._tables import PixelTable, read_named_values, read_table, read_values

__all__ = ["PixelTable", "read_named_values", "read_table", "read_values"]
