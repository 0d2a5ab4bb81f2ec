"""What a Cube is: its voxels and how they are streamed, its spectral axis, sky and units."""

from ._beam import BEAM_CARDS, beam_correlation, beam_of, flux_density_factor
from ._coordinates import Coordinates, HasCoordinates
from ._cube import Cube, LineSpread, with_channels, without_spaxels
from ._dask import chunk_boxes
from ._data_file import DataFile
from ._frames import comparable, frame_cards, on_sky, pixels_in
from ._padding import is_noisy
from ._readings import KindFrom, Reading, StatedUncertainty
from ._shift import Shift
from ._sky import (
    is_celestial,
    sky_columns,
    sky_header,
    sky_wcs,
    spaxel_size,
    wcs_cards,
    without_sip,
)
from ._sources import (
    Axes,
    Box,
    Buffers,
    FileSource,
    LazySource,
    Scaling,
    Source,
    is_dask,
    kernel_array,
    read_box,
    scratch,
)
from ._spectral import FRAME_CARDS, SpectralAxis, axis_step, converted, described, is_spectral
from ._stream import SLAB_VOXELS, cut, in_order, map_boxes, map_spectra, tracked
from ._units import flux_unit, is_brightness, parse_unit, spectral_unit, unit_string
from ._voxels import KINDS, POWERS, Decoder, MaskRule, Voxels, bad_to_nan

__all__ = [
    "BEAM_CARDS",
    "FRAME_CARDS",
    "KINDS",
    "POWERS",
    "SLAB_VOXELS",
    "Axes",
    "Box",
    "Buffers",
    "Coordinates",
    "Cube",
    "DataFile",
    "Decoder",
    "FileSource",
    "HasCoordinates",
    "KindFrom",
    "LazySource",
    "LineSpread",
    "MaskRule",
    "Reading",
    "Scaling",
    "Shift",
    "Source",
    "SpectralAxis",
    "StatedUncertainty",
    "Voxels",
    "axis_step",
    "bad_to_nan",
    "beam_correlation",
    "beam_of",
    "chunk_boxes",
    "comparable",
    "converted",
    "cut",
    "described",
    "flux_density_factor",
    "flux_unit",
    "frame_cards",
    "in_order",
    "is_brightness",
    "is_celestial",
    "is_dask",
    "is_noisy",
    "is_spectral",
    "kernel_array",
    "map_boxes",
    "map_spectra",
    "on_sky",
    "parse_unit",
    "pixels_in",
    "read_box",
    "scratch",
    "sky_columns",
    "sky_header",
    "sky_wcs",
    "spaxel_size",
    "spectral_unit",
    "tracked",
    "unit_string",
    "wcs_cards",
    "with_channels",
    "without_sip",
    "without_spaxels",
]
