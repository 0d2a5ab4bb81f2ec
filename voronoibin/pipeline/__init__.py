"""The public functions that join the stages, and their result."""

from ._apply import apply_binning, apply_by_recipe, apply_to_image
from ._bin_cube import bin_by_recipe, bin_cube, with_segments_placed
from ._noise_model import with_beam
from ._stages import coadd, read_cube, signal_noise
from ._velocity import following_velocity

__all__ = [
    "apply_binning",
    "apply_by_recipe",
    "apply_to_image",
    "bin_by_recipe",
    "bin_cube",
    "coadd",
    "following_velocity",
    "read_cube",
    "signal_noise",
    "with_beam",
    "with_segments_placed",
]
