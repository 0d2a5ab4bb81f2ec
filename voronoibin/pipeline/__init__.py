"""The road from a cube to its spectra (`plan`), and the public functions that take it."""

from ._any_input import (
    apply_to_image,
    bin_image_or_table,
    check_conversions,
    converted_as_asked,
    open_input,
)
from ._apply import apply_binning, bins_for
from ._bin_cube import bin_cube
from ._bin_image import bin_image, bin_pixels
from ._binned_cube import BinnedCube
from ._coadding import CoaddPlan, combine_for
from ._inputs import Inputs, resolve_inputs
from ._light import light_of
from ._map_noise import noise_of_maps
from ._noise_model import build_noise_model
from ._plan import plan
from ._stages import coadd, read_cube, signal_noise
from ._window_spectra import window_spectra

__all__ = [
    "BinnedCube",
    "CoaddPlan",
    "Inputs",
    "apply_binning",
    "apply_to_image",
    "bin_cube",
    "bin_image",
    "bin_image_or_table",
    "bin_pixels",
    "bins_for",
    "build_noise_model",
    "check_conversions",
    "coadd",
    "combine_for",
    "converted_as_asked",
    "light_of",
    "noise_of_maps",
    "open_input",
    "plan",
    "read_cube",
    "resolve_inputs",
    "signal_noise",
    "window_spectra",
]
