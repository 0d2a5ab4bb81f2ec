"""Tables, as text or in any format that astropy knows."""

from ._cells import number
from ._table_formats import binary_table
from ._tables import PixelTable, read_cells, read_curve, read_named_values, read_table

__all__ = [
    "PixelTable",
    "binary_table",
    "number",
    "read_cells",
    "read_curve",
    "read_named_values",
    "read_table",
]
