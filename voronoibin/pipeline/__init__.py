"""The public functions that join the stages, and their result."""

from ._any_input import Maps, bin_flat, check_conversions, converted_as_asked, maps_of, open_input
from ._apply import apply_binning, apply_by_recipe, apply_to_image
from ._bin_cube import bin_by_recipe, bin_cube
from ._coadding import Coadding
from ._light import light_of
from ._noise_model import settle_noise, with_beam
from ._stages import coadd, read_cube, signal_noise
from ._velocity import following_velocity

__all__ = [
    "Coadding",
    "Maps",
    "apply_binning",
    "apply_by_recipe",
    "apply_to_image",
    "bin_by_recipe",
    "bin_cube",
    "bin_flat",
    "check_conversions",
    "coadd",
    "converted_as_asked",
    "following_velocity",
    "light_of",
    "maps_of",
    "open_input",
    "read_cube",
    "settle_noise",
    "signal_noise",
    "with_beam",
]
