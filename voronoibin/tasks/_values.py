"""The values of a result's bins, from a table or from the maps that were painted with them."""

from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .._utils._typing import Array
from .._utils._warnings import warn
from ..core.binning._binning import Binning
from ..io._atomic import is_result
from ..readers.files._fits_file import HDU, open_fits
from ..readers.files._unpacking import is_fits
from ..readers.tables._tables import read_named_values

if TYPE_CHECKING:
    from astropy.table import Table


def read_values(path: str, binning: Binning) -> "Table":
    """A table in any format, or a file from `BinnedCube.write_maps` as a table."""
    if is_fits(path) and not is_result(path):
        with open_fits(path) as file:
            images = {hdu.name: hdu for hdu in file.hdus if hdu.is_image and hdu.shape}
            if "BINMAP" in images:
                return _table_of_maps(path, images, binning)
    return read_named_values(path)


def _table_of_maps(path: str, images: dict[str, HDU], binning: Binning) -> "Table":
    """Each map that has one value in each of these bins; you are told of the others."""
    from astropy.table import Table

    table, others = Table({"bin": np.arange(binning.n_bins)}), []
    for name, hdu in images.items():
        if name.startswith("BINMAP") or name in ("BIN", "ORIGINAL_BIN"):
            continue
        number = hdu.header.get("BINSET", 1)
        labels = images.get("BINMAP" if number == 1 else f"BINMAP_{number}")
        has_these_bins = labels is not None and _same_bins(labels.data, binning.labels)
        values = _per_bin(hdu.data, binning) if has_these_bins else None
        if values is None:
            others.append(name)
            continue
        column = "values" if name == "PRIMARY" else name.lower()
        table[column] = values
        if unit := hdu.header.get("BUNIT"):
            table[column].unit = u.Unit(unit, parse_strict="silent")
    if len(table.colnames) == 1:
        raise ValueError(
            f"the maps in {path} are interpolated, or are of other bins than this result's; give "
            "the result that they were measured in, or a table of the values"
        )
    if others:
        warn(f"the maps {', '.join(others)} are interpolated or of other bins, and are left out")
    return table


def _same_bins(theirs: Array, ours: Array) -> bool:
    """Whether two maps of labels differ only in their numbering, and by whole bins left out."""
    if theirs.shape != ours.shape:
        return False
    shared = (theirs >= 0) & (ours >= 0)
    touched = np.isin(theirs, theirs[shared]) | np.isin(ours, ours[shared])
    pairs = np.unique([theirs[shared], ours[shared]], axis=1)
    is_one_to_one = len(set(pairs[0])) == len(set(pairs[1])) == pairs.shape[1]
    return bool(shared.any()) and is_one_to_one and np.array_equal(touched, shared)


def _per_bin(image: Array, binning: Binning) -> Array | None:
    """The value of each bin, or a row for a stack of maps. None if a bin is not of one value."""
    inside = binning.labels >= 0
    labels, pixels = binning.labels[inside], image[..., inside].T
    values = np.full((binning.n_bins, *pixels.shape[1:]), np.nan)
    values[labels] = pixels
    return values if np.array_equal(values[labels], pixels, equal_nan=True) else None
