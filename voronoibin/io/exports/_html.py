"""The interactive page, as a file."""

from pathlib import Path

from ..._options import ExportOptions
from ..._utils import FilePath
from ...core import Binning
from ...plotting import page_of
from ...result import BinnedSpectra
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
