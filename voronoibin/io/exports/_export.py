"""Choose the writer of an export, and write the page."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from ..._options._checks import choose
from ..._options._table import ExportOptions, FormatName
from ..._utils._typing import FilePath
from ...core.binning._binning import Binning
from ...core.binning._per_bin import joined
from ...plotting.page._page import page_of
from ...result._binned_spectra import BinnedSpectra
from .._atomic import HTML, atomic, check_format, check_output
from .._cards import extra_meta
from ._ds9 import write_ds9
from ._dynamite import write_dynamite
from ._ngist import write_ngist
from ._sky_files import write_cube

OF_SPECTRA: dict[str, Callable[[BinnedSpectra, FilePath, bool, ExportOptions], list[Path]]] = {
    "ngist": write_ngist,
    "cube": write_cube,
}
_OF_BINS: dict[str, Callable[[Binning, FilePath, bool, ExportOptions], list[Path]]] = {
    "dynamite": write_dynamite,
    "ds9": write_ds9,
}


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


def export(
    result: BinnedSpectra | Binning,
    format: FormatName,
    path: FilePath,
    overwrite: bool,
    options: ExportOptions,
) -> list[Path]:
    """See `BinnedCube.export`. The bins alone will do for a format that is not `OF_SPECTRA`."""
    choose("format", format, get_args(FormatName))
    options.refuse_unless_for(format, f"the format {format}")
    binning = result if isinstance(result, Binning) else result.binning
    options = replace(options, values=joined(binning, options.values, options.bin_column))
    if format == "html":
        return write_html(result, path, overwrite, options)
    if not isinstance(result, Binning):
        if format in OF_SPECTRA:
            return OF_SPECTRA[format](result, path, overwrite, options)
        provenance = result.provenance.with_findings(extra_meta(result.meta))
        binning = replace(binning, provenance=provenance)
    return _OF_BINS[format](binning, path, overwrite, options)


def export_result(
    result: BinnedSpectra,
    format: FormatName,
    path: FilePath,
    overwrite: bool,
    options: ExportOptions,
) -> list[Path]:
    """Run `BinnedCube.export` from checked options."""
    limits: Any = options.spectral_range
    return export(
        result if limits is None else result.spectral_slab(*limits),
        format,
        path,
        overwrite,
        options,
    )
