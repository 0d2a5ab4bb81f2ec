"""What goes with a cube: masks, regions, uncertainties and maps, matched to its grid."""

from ._alignment import Regridding, same_grid
from ._companions import (
    HDU_TYPES,
    companion,
    companion_mask,
    is_file_or_has_wcs,
    loaded,
    several_masks,
)
from ._line_spread import given_lsf, line_spread, published_lsf

__all__ = [
    "HDU_TYPES",
    "Regridding",
    "companion",
    "companion_mask",
    "given_lsf",
    "is_file_or_has_wcs",
    "line_spread",
    "loaded",
    "published_lsf",
    "same_grid",
    "several_masks",
]
