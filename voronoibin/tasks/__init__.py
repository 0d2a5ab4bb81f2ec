"""From file to file, one at a time or in batches, as the command line asks for."""

from ._batch import SUMMARY, bin_files
from ._file_task import Outcome
from ._files import apply_file, bin_file
from ._forecast import Forecast, forecast_targets
from ._measure import measure_file
from ._overview import overview, save_overview
from ._saved import export_file, plot_file, read_result, view_table

__all__ = [
    "SUMMARY",
    "Forecast",
    "Outcome",
    "apply_file",
    "bin_file",
    "bin_files",
    "export_file",
    "forecast_targets",
    "measure_file",
    "overview",
    "plot_file",
    "read_result",
    "save_overview",
    "view_table",
]
