"""How a table says whose bin numbers it holds."""

from typing import TYPE_CHECKING
from zlib import crc32

import numpy as np

if TYPE_CHECKING:
    from ._binning import Binning

OF_WHOLE = "number of the bin in the whole result"
OF_SELECTION = "number of the bin in the selection"


def numbering(binning: "Binning") -> str:
    """The description of the column ``bin``, which stays with it when columns are picked."""
    if np.array_equal(binning.original_bins, np.arange(binning.n_bins)):
        return OF_WHOLE
    return f"{OF_SELECTION} {crc32(binning.original_bins.astype('<i8').tobytes()):08x}"
