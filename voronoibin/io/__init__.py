"""Our own file, and safe writing. The formats of other tools are in exports."""

from ._atomic import atomic, check_output, folder_for_output, remove_leftovers
from ._binning_hdus import sky_columns
from ._cells import as_cell
from ._figure import check_figure, save_figure, summary_too
from ._names import check_format
from ._output import (
    SkyBins,
    is_result,
    open_output,
    read_binning,
    read_bins,
    read_spectra,
    write_binning,
    write_bins,
    write_spectra,
)
from ._table import check_table_name, table_provenance, write_table
from .exports import OF_SPECTRA, export, settings_file, write_html, write_maps

__all__ = [
    "OF_SPECTRA",
    "SkyBins",
    "as_cell",
    "atomic",
    "check_figure",
    "check_format",
    "check_output",
    "check_table_name",
    "export",
    "folder_for_output",
    "is_result",
    "open_output",
    "read_binning",
    "read_bins",
    "read_spectra",
    "remove_leftovers",
    "save_figure",
    "settings_file",
    "sky_columns",
    "summary_too",
    "table_provenance",
    "write_binning",
    "write_bins",
    "write_html",
    "write_maps",
    "write_spectra",
    "write_table",
]
