"""The public functions that join the stages, and their result."""

from ._any_input import Maps, bin_flat, maps_of, open_input, with_conversions
from ._apply import apply_binning, apply_by_recipe, apply_to_image
from ._bin_cube import bin_by_recipe, bin_cube
from ._stages import coadd, read_cube, signal_noise

__all__ = [
    "Maps",
    "apply_binning",
    "apply_by_recipe",
    "apply_to_image",
    "bin_by_recipe",
    "bin_cube",
    "bin_flat",
    "coadd",
    "maps_of",
    "open_input",
    "read_cube",
    "signal_noise",
    "with_conversions",
]
