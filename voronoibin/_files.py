"""From an input file to an output file, which is what the command line and a batch ask for."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import plotting
from ._apply import apply_binning
from ._binned_cube import BinnedCube
from ._pipeline import bin_cube
from .adapters._any_file import READING, read_file
from .adapters._cube import Cube
from .adapters._from_fits import from_path, split_hdu
from .adapters._images import Image
from .adapters._request import Request
from .adapters._sky import sky_wcs, spaxel_size
from .adapters._tables import PixelTable
from .coadder._rebin import check_rebin
from .core._binning import Binning
from .core._front import bin_image, bin_pixels
from .core._options import Options
from .io._atomic import check_output
from .io._figure import check_figure, save_figure
from .io._output import is_result, write_bins
from .io._table import write_table

PATH_OPTIONS = ("variance", "sigma", "ivar", "mask", "segments")
"""The options that may name another input file."""


def check_outputs(
    file: str, output: str, plot: str | None, overwrite: bool, options: dict[str, Any]
) -> None:
    """Raise before any work is done if an output exists, or is an input."""
    named = [options.get(key) for key in (*PATH_OPTIONS, "binning")]
    inputs = [split_hdu(name)[0] for name in (file, *named) if isinstance(name, str)]
    check_output(output, overwrite, inputs)
    if plot is not None:
        if Path(plot).resolve() == Path(output).resolve():
            raise ValueError(f"{plot} cannot be both the result and the figure; rename one")
        check_figure(plot, overwrite, inputs)


def open_input(file: str, options: dict[str, Any]) -> Cube | Image | PixelTable:
    """Read a file, taking the options for that out of the others."""
    data = read_file(file, **{name: options.pop(name) for name in READING.intersection(options)})
    if not isinstance(data, Cube):
        options.pop("progress", None)
        options.pop("threads", None)
        if spectral := {
            "window",
            "continuum",
            "redshift",
            "statistic",
            "min_valid",
            "combine",
            "velscale",
            "rest_frame",
        }.intersection(options):
            raise ValueError(f"{min(spectral)}= needs spectra, and {file} has none; leave it out")
    return data


def bin_file(
    file: str, output: str, *, plot: str | None = None, overwrite: bool = False, **options: Any
) -> BinnedCube | Binning:
    """Bin a cube, an image or a table, and write the result and perhaps its figure."""
    check_outputs(file, output, plot, overwrite, options)
    Options.pick(options)  # fail before a large file is unpacked
    data = open_input(file, options)
    if not isinstance(data, PixelTable):
        _check_fits_name(output)
    if "segments" in options:
        where = options["segments"]
        options["segments"] = (
            data.column(where)
            if isinstance(data, PixelTable)
            else np.asarray(from_path(where, Request()).source)
        )
    result: BinnedCube | Binning
    wcs = None
    if isinstance(data, Cube):
        resample = _resampling(data, options)
        result = resample(bin_cube(data, **options))
        result.write(output, overwrite=overwrite)
    elif isinstance(data, Image):
        result = bin_image(data.signal, data.noise, spaxel_size=spaxel_size(data.sky), **options)
        write_bins(result, data.sky, data.origin, output, overwrite)
        wcs = sky_wcs(data.sky)
    else:
        result = bin_pixels(data.xy, data.signal, data.noise, **options)
        write_table(data.table, result.labels, output, overwrite)
    if plot is not None:
        save_figure(partial(plotting.plot_summary, result, wcs=wcs), plot, overwrite)
    return result


def apply_file(
    binning: str,
    file: str,
    output: str,
    *,
    plot: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> BinnedCube:
    """Coadd a cube with a saved binning. The two files may come in either order."""
    if is_result(split_hdu(file)[0]):
        binning, file = file, binning
    check_outputs(file, output, plot, overwrite, options | {"binning": binning})
    _check_fits_name(output)
    cube = open_input(file, options)
    if not isinstance(cube, Cube):
        raise ValueError(f"{file} has no spectra to coadd; give a cube")
    resample = _resampling(cube, options)
    result = resample(apply_binning(binning, cube, **options))
    result.write(output, overwrite=overwrite)
    if plot is not None:
        save_figure(partial(plotting.plot_summary, result), plot, overwrite)
    return result


def _check_fits_name(output: str) -> None:
    if Path(output).suffix.lower() in (".csv", ".ecsv", ".tsv", ".txt", ".dat", ".png", ".pdf"):
        raise ValueError(
            f"the result for a cube or an image is a FITS file; give {output} a name that ends in "
            ".fits"
        )


def _resampling(cube: Cube, options: dict[str, Any]) -> Callable[[BinnedCube], BinnedCube]:
    """Take out the options for log_rebin, and check them before the long work."""
    velscale, rest_frame = options.pop("velscale", None), options.pop("rest_frame", False)
    if rest_frame and (velscale is None or "redshift" not in options):
        raise ValueError("rest_frame= needs velscale= and redshift=")
    if velscale is None:
        return lambda result: result
    check_rebin(cube._axis, velscale)
    redshift = options["redshift"] if rest_frame else 0
    if rest_frame and "window" not in options:
        del options["redshift"]
    return lambda result: result.log_rebin(velscale, redshift=redshift)
