"""Files and other packages' objects to a Cube, an image or a table."""

from ._given_bins import given_labels
from ._maps import Maps
from ._parts import Grid
from ._read import load_cube, read_file, with_hdu_of
from ._sentinels import without_sentinels
from .companions import companion, companion_mask, is_file_or_has_wcs, same_grid, several_masks
from .files import BLOCK, HDU, FitsFile, is_fits, open_fits, unpacked
from .fits import beam_table
from .tables import PixelTable, number, read_cells, read_named_values

__all__ = [
    "BLOCK",
    "HDU",
    "FitsFile",
    "Grid",
    "Maps",
    "PixelTable",
    "beam_table",
    "companion",
    "companion_mask",
    "given_labels",
    "is_file_or_has_wcs",
    "is_fits",
    "load_cube",
    "number",
    "open_fits",
    "read_cells",
    "read_file",
    "read_named_values",
    "same_grid",
    "several_masks",
    "unpacked",
    "with_hdu_of",
    "without_sentinels",
]
