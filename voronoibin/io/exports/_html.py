"""The interactive page, as a file."""

from pathlib import Path

from ..._options import ExportOptions
from ..._utils import FilePath
from ...cube import sky_wcs
from ...plotting import page_of
from ...result import BinnedCube
from .._atomic import atomic, check_output
from .._names import HTML, check_format
from .._output import SkyBins


def write_html(
    result: BinnedCube | SkyBins,
    path: FilePath,
    overwrite: bool,
    options: ExportOptions,
    note: str = "",
) -> list[Path]:
    """Bins without spectra get the map alone. ``note`` is a caution to add."""
    check_output(path, overwrite, result.provenance.inputs)
    check_format(path, "the page", HTML)
    if isinstance(result, SkyBins):
        page = page_of(
            result.binning, options.values, sky_wcs(result.sky), dict(result.provenance.found), note
        )
    else:
        page = page_of(result, options.values, None, result.meta, note)
    with atomic(path, overwrite, result.provenance.inputs) as scratch:
        scratch.write_text(page.html, "utf-8", "replace")
    return [Path(path)]
