"""The public functions that join the stages, and their result."""

from ._apply import apply_binning, apply_by_recipe
from ._bin_cube import bin_by_recipe, bin_cube
from ._binned_cube import BinnedCube
from ._stages import coadd, read_cube, signal_noise

__all__ = [
    "BinnedCube",
    "apply_binning",
    "apply_by_recipe",
    "bin_by_recipe",
    "bin_cube",
    "coadd",
    "read_cube",
    "signal_noise",
]
