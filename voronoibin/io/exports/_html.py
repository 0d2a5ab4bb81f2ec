"""The interactive page, as a file."""

from pathlib import Path

from ..._options._table import ExportOptions
from ..._utils._typing import FilePath
from ...core.binning._binning import Binning
from ...plotting.page._page import page_of
from ...result._binned_spectra import BinnedSpectra
from .._atomic import atomic, check_output
from .._names import HTML, check_format


def write_html(
    result: BinnedSpectra | Binning,
    path: FilePath,
    overwrite: bool,
    options: ExportOptions,
    note: str = "",
) -> list[Path]:
    """Bins without spectra get the map alone. ``note`` is a caution to add."""
    check_output(path, overwrite, result.provenance.inputs)
    check_format(path, "the page", HTML)
    page = page_of(result, options.values, note=note)
    with atomic(path, overwrite, result.provenance.inputs) as scratch:
        scratch.write_text(page.html, "utf-8", "replace")
    return [Path(path)]
