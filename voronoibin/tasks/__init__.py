"""From file to file, one at a time or in batches, as the command line asks for."""

from ._batch import Entry, bin_files, entries_for
from ._catalog import bin_catalog, read_catalog
from ._file_task import Outcome
from ._files import apply_file, bin_file
from ._forecast import Forecast, forecast_targets
from ._measure import measure_file
from ._overview import maps_of, overview, save_overview
from ._saved import export_file, plot_file, read_result, view_table
from ._summary_table import SUMMARY

__all__ = [
    "SUMMARY",
    "Entry",
    "Forecast",
    "Outcome",
    "apply_file",
    "bin_catalog",
    "bin_file",
    "bin_files",
    "entries_for",
    "export_file",
    "forecast_targets",
    "maps_of",
    "measure_file",
    "overview",
    "plot_file",
    "read_catalog",
    "read_result",
    "save_overview",
    "view_table",
]
