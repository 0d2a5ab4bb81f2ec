"""What a Cube is: its voxels and how they are streamed, its spectral axis, sky and units."""

from ._coordinates import Coordinates, HasCoordinates
from ._cube import Cube
from ._dask import chunk_boxes
from ._data_file import DataFile
from ._sky import is_celestial, sky_header, sky_wcs, spaxel_size, wcs_cards
from ._sources import Axes, Box, Buffers, FileSource, LazySource, Scaling, Source, is_dask, read_box
from ._spectral import FRAME_CARDS, SpectralAxis, axis_step, described, is_spectral
from ._stream import SLAB_VOXELS, cut, in_order, map_boxes, map_spectra, tracked
from ._units import flux_unit, spectral_unit, unit_string
from ._voxels import KINDS, POWERS, Decoder, Voxels, bad_to_nan, kernel_array

__all__ = [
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
    "LazySource",
    "Scaling",
    "Source",
    "SpectralAxis",
    "Voxels",
    "axis_step",
    "bad_to_nan",
    "chunk_boxes",
    "cut",
    "described",
    "flux_unit",
    "in_order",
    "is_celestial",
    "is_dask",
    "is_spectral",
    "kernel_array",
    "map_boxes",
    "map_spectra",
    "read_box",
    "sky_header",
    "sky_wcs",
    "spaxel_size",
    "spectral_unit",
    "tracked",
    "unit_string",
    "wcs_cards",
]
