"""Files and other packages' objects to a Cube, an image or a table."""

from ._alignment import Grid, same_grid
from ._any_file import read_file
from ._beams import beam_table
from ._companions import companion, companion_mask, has_a_place, segment_map
from ._fits_file import HDU, open_fits
from ._images import Image
from ._read import load_cube, with_hdu_of
from ._tables import PixelTable, read_named_values, read_values
from ._unpacking import is_fits, unpacked

__all__ = [
    "HDU",
    "Grid",
    "Image",
    "PixelTable",
    "beam_table",
    "companion",
    "companion_mask",
    "has_a_place",
    "is_fits",
    "load_cube",
    "open_fits",
    "read_file",
    "read_named_values",
    "read_values",
    "same_grid",
    "segment_map",
    "unpacked",
    "with_hdu_of",
]
