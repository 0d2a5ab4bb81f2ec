"""What can be done with a saved result: read it, export it, draw it."""

from pathlib import Path
from typing import Any

import numpy as np

from . import plotting
from ._binned_cube import BinnedCube
from .adapters._sky import sky_wcs
from .adapters._tables import read_values
from .core._binning import Binning
from .io._atomic import check_output
from .io._export import OF_SPECTRA, export
from .io._figure import check_figure, save_figure
from .io._output import open_output, read_binning_and_sky, read_spectra
from .plotting._canvas import map_axes, unpack


def read_result(file: str) -> BinnedCube | Binning:
    """Whatever a saved result holds."""
    with open_output(file) as hdus:
        has_spectra = "COMBINE" in hdus[0].header
    return BinnedCube.read(file) if has_spectra else read_binning_and_sky(file)[0]


def export_file(
    file: str, output: str, format: str, overwrite: bool = False, **options: Any
) -> list[Path]:
    """Export a saved result."""
    if Path(output).is_file():
        check_output(output, True, [file])
    result = read_spectra(file) if format in OF_SPECTRA else read_binning_and_sky(file)
    return export(result, format, output, overwrite, **options)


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
    return read_values(name)
