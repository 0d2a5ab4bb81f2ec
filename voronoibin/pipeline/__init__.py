"""The public functions that join the stages, and their result."""

from ._any_input import (
    Maps,
    bin_flat,
    check_conversions,
    converted_as_asked,
    flat_noise,
    maps_of,
    open_input,
)
from ._apply import apply_binning, apply_by_recipe, apply_to_image
from ._bin_cube import bin_by_recipe, bin_cube
from ._bin_image import bin_image, bin_pixels
from ._coadding import Coadding, combine_for
from ._light import light_of
from ._noise_model import settle_noise
from ._stages import coadd, read_cube, signal_noise
from ._velocity import following_velocity
from ._window_spectra import window_spectra

__all__ = [
    "Coadding",
    "Maps",
    "apply_binning",
    "apply_by_recipe",
    "apply_to_image",
    "bin_by_recipe",
    "bin_cube",
    "bin_flat",
    "bin_image",
    "bin_pixels",
    "check_conversions",
    "coadd",
    "combine_for",
    "converted_as_asked",
    "flat_noise",
    "following_velocity",
    "light_of",
    "maps_of",
    "open_input",
    "read_cube",
    "settle_noise",
    "signal_noise",
    "window_spectra",
]
