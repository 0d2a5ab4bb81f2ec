"""From an input file to an output file, which is what the command line and a batch ask for."""

from functools import partial
from pathlib import Path
from typing import Any

from ._binned_cube import BinnedCube
from ._pipeline import bin_cube
from .adapters._from_fits import from_path, split_hdu
from .adapters._request import Request
from .io._atomic import check_output
from .io._figure import check_figure, save_figure
from .plotting import plot_summary


def check_outputs(
    file: str, output: str, plot: str | None, overwrite: bool, options: dict[str, Any]
) -> None:
    """Raise before any work is done if an output exists, or is an input."""
    named = [
        options.get(key) for key in ("variance", "sigma", "ivar", "mask", "segments", "binning")
    ]
    inputs = [split_hdu(name)[0] for name in (file, *named) if isinstance(name, str)]
    check_output(output, overwrite, inputs)
    if plot is not None:
        if Path(plot).resolve() == Path(output).resolve():
            raise ValueError(f"{plot} cannot be both the result and the figure; rename one")
        check_figure(plot, overwrite, inputs)


def bin_file(
    file: str, output: str, *, plot: str | None = None, overwrite: bool = False, **options: Any
) -> BinnedCube:
    """Bin a file, and write the result and perhaps its figure."""
    check_outputs(file, output, plot, overwrite, options)
    if "segments" in options:
        options["segments"] = from_path(options["segments"], Request()).source
    result = bin_cube(file, **options)
    result.write(output, overwrite=overwrite)
    if plot is not None:
        save_figure(partial(plot_summary, result), plot, overwrite)
    return result
