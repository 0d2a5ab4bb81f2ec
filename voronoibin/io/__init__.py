"""Our own file, and safe writing. The formats of other tools are in exports."""

from ._atomic import atomic, check_output, folder_for_output, is_result, remove_leftovers
from ._cells import as_cell
from ._figure import check_figure, save_figure, summary_too
from ._names import FITS, check_format, format_suffix
from ._output import (
    LARGE_RESULT,
    open_output,
    read_binning,
    read_spectra,
    write_binning,
    write_bins,
)
from ._result_file import ResultFile, write_spectra
from ._table import check_table_name, save_table, table_provenance, write_table
from .exports import (
    OF_SPECTRA,
    export,
    export_result,
    settings_file,
    to_spectral_cube,
    to_specutils,
    write_html,
    write_maps,
)

__all__ = [
    "FITS",
    "LARGE_RESULT",
    "OF_SPECTRA",
    "ResultFile",
    "as_cell",
    "atomic",
    "check_figure",
    "check_format",
    "check_output",
    "check_table_name",
    "export",
    "export_result",
    "folder_for_output",
    "format_suffix",
    "is_result",
    "open_output",
    "read_binning",
    "read_spectra",
    "remove_leftovers",
    "save_figure",
    "save_table",
    "settings_file",
    "summary_too",
    "table_provenance",
    "to_spectral_cube",
    "to_specutils",
    "write_binning",
    "write_bins",
    "write_html",
    "write_maps",
    "write_spectra",
    "write_table",
]
