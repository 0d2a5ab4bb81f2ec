"""The formats that a result can be exported to."""

from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Any

from astropy.io import fits

from .._choices import FORMATS, choose
from .._typing import FilePath
from ..coadder._spectra import Spectra
from ..core._binning import Binning
from ._atomic import check_output
from ._ds9 import write_ds9
from ._dynamite import write_dynamite
from ._ngist import write_ngist
from ._sky_files import write_cube

OF_SPECTRA: dict[str, Callable[..., list[Path]]] = {"ngist": write_ngist, "cube": write_cube}
OF_BINS: dict[str, Callable[..., list[Path]]] = {"dynamite": write_dynamite, "ds9": write_ds9}


def export(
    result: Spectra | tuple[Binning, fits.Header | None],
    format: str,
    path: FilePath,
    overwrite: bool,
    **options: Any,
) -> list[Path]:
    """See `BinnedCube.export`. The formats that need no spectra take a binning and its WCS."""
    choose("format", format, FORMATS)
    writer = (OF_SPECTRA | OF_BINS)[format]
    if unknown := options.keys() - signature(writer).parameters.keys():
        raise ValueError(f"{min(unknown)}= does not apply to the format {format}; leave it out")
    if isinstance(result, Spectra):
        if Path(path).is_file():
            check_output(path, True, result._paths)
        arguments: tuple[Any, ...] = (
            (result,) if format in OF_SPECTRA else (result.binning, result._sky)
        )
    else:
        arguments = result
    return writer(*arguments, path, overwrite, **options)
