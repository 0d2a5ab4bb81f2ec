"""From an input file to an output file, which is what the command line and a batch ask for."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import plotting
from ._binned_cube import BinnedCube
from ._pipeline import bin_cube
from .adapters._from_fits import from_path, split_hdu
from .adapters._request import Request
from .adapters._sky import sky_wcs
from .io._atomic import check_output
from .io._figure import check_figure, save_figure
from .io._output import open_output, read_binning_and_sky
from .plotting._canvas import map_axes, unpack

KINDS = ("summary", "bins", "outlines", "sn", "delaunay")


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
        save_figure(partial(plotting.plot_summary, result), plot, overwrite)
    return result


def plot_file(
    file: str,
    output: str,
    *,
    kind: str | None = None,
    values: str | None = None,
    interpolate: bool = False,
    overwrite: bool = False,
) -> None:
    """Draw a saved result."""
    check_figure(output, overwrite, [file])
    if (values is None and interpolate) or (values is not None and kind is not None):
        raise ValueError("give either a kind of figure, or values to map and perhaps interpolate")
    binning, sky = read_binning_and_sky(file)
    wcs = unpack(binning, sky_wcs(sky))[1]

    def draw(figure: Any) -> None:
        if values is not None:
            ax = map_axes(figure, 111, binning, wcs)
            plotting.plot_values(
                binning,
                _per_bin(file, values),
                ax,
                interpolate=interpolate,
                label=Path(values).stem,
                wcs=wcs,
            )
        elif kind in (None, "summary"):
            plotting.plot_summary(binning, figure, wcs=wcs)
        else:
            ax = figure.add_subplot() if kind == "sn" else map_axes(figure, 111, binning, wcs)
            getattr(plotting, f"plot_{kind}")(binning, ax, wcs=wcs)

    wide = values is None and kind in (None, "summary")
    save_figure(draw, output, overwrite, (11, 4.4) if wide else (7, 5.2))


def _per_bin(file: str, name: str) -> Any:
    """A column of a result's table, or the numbers in a text file."""
    with open_output(file) as hdus:
        if name.upper() in (columns := hdus["BINS"].columns.names):
            return np.array(hdus["BINS"].data[name])
    if not Path(name).is_file():
        raise ValueError(f"{name} is neither a file nor one of the columns {', '.join(columns)}")
    return np.loadtxt(name)
