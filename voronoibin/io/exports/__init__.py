"""Results in the formats of other tools."""

from ._export import OF_SPECTRA, export
from ._html import write_html
from ._ngist import settings_file
from ._sky_files import write_maps

__all__ = ["OF_SPECTRA", "export", "settings_file", "write_html", "write_maps"]
