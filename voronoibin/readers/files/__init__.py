"""Open files, be they compressed, damaged or in any encoding."""

from ._damage import BLOCK
from ._decoding import read_text
from ._fits_file import HDU, FitsFile, open_fits
from ._unpacking import is_fits, packer, unpacked

__all__ = [
    "BLOCK",
    "HDU",
    "FitsFile",
    "is_fits",
    "open_fits",
    "packer",
    "read_text",
    "unpacked",
]
