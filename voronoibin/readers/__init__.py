"""Files and other packages' objects to a Cube, an image or a table."""

from ._any_file import read_file
from ._fits_file import HDU, open_fits
from ._from_fits import from_path
from ._images import Image
from ._read import load_cube, with_hdu_of
from ._tables import PixelTable, read_values
from ._unpacking import unpacked

__all__ = [
    "HDU",
    "Image",
    "PixelTable",
    "from_path",
    "load_cube",
    "open_fits",
    "read_file",
    "read_values",
    "unpacked",
    "with_hdu_of",
]
