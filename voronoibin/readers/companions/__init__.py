"""What goes with a cube: masks, regions, uncertainties and maps, matched to its grid."""

from ._alignment import Grid, Regridding, same_grid
from ._companions import HDU_TYPES, companion, companion_mask, is_file_or_has_wcs, segment_map

__all__ = [
    "HDU_TYPES",
    "Grid",
    "Regridding",
    "companion",
    "companion_mask",
    "is_file_or_has_wcs",
    "same_grid",
    "segment_map",
]
