"""Find a cube's parts in a FITS file."""

from ._beams import beam_cards, beam_table, median_beam
from ._from_euro3d import euro3d_table, from_euro3d
from ._from_fits import add_companions, flux_parts, from_fits, from_path, holds_rows, stored_map
from ._instruments import recognise
from ._roles import find, flux_hdu, image_hdus, plane_number
from ._spectral_header import axis_unit, read_axis

__all__ = [
    "add_companions",
    "axis_unit",
    "beam_cards",
    "beam_table",
    "euro3d_table",
    "find",
    "flux_hdu",
    "flux_parts",
    "from_euro3d",
    "from_fits",
    "from_path",
    "holds_rows",
    "image_hdus",
    "median_beam",
    "plane_number",
    "read_axis",
    "recognise",
    "stored_map",
]
