"""Results in the formats of other tools."""

from ._export import OF_SPECTRA, export, export_result
from ._html import write_html
from ._ngist import settings_file
from ._paint import to_spectral_cube
from ._sky_files import write_maps
from ._specutils import to_specutils

__all__ = [
    "OF_SPECTRA",
    "export",
    "export_result",
    "settings_file",
    "to_spectral_cube",
    "to_specutils",
    "write_html",
    "write_maps",
]
