"""What can be done with a saved result: read it, export it, draw it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import plotting
from .._options import ExportOptions, FigureOptions, FormatName, existing_files
from .._utils import Array
from ..core import Binning
from ..cube import sky_wcs
from ..io import (
    OF_SPECTRA,
    SkyBins,
    check_figure,
    export,
    open_output,
    read_binning,
    read_bins,
    save_figure,
)
from ..pipeline import BinnedCube
from ..plotting import map_axes, unpack
from ..readers import read_named_values, read_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def read_result(file: str) -> BinnedCube | Binning:
    """Whatever a saved result holds."""
    with open_output(file) as hdus:
        has_spectra = "COMBINE" in hdus[0].header
    return BinnedCube.read(file) if has_spectra else read_binning(file)


def export_file(
    file: str, output: str, format: FormatName, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """Export a saved result, which is then an input too."""
    saved = existing_files([file])
    if isinstance(options.values, str):
        saved += existing_files([options.values])
        options = replace(options, values=read_named_values(options.values))
    if format in OF_SPECTRA:
        result = BinnedCube.read(file)
        result = replace(result, provenance=result.provenance.with_inputs(saved))
        return export(result, format, output, overwrite, options)
    binning, sky, provenance = read_bins(file)
    bins = SkyBins(binning, sky, provenance.with_inputs(saved))
    return export(bins, format, output, overwrite, options)


def plot_file(file: str, output: str, overwrite: bool, options: FigureOptions) -> None:
    """Draw a saved result."""
    kind, values = options.kind, options.values
    binning, sky, provenance = read_bins(file)
    check_figure(output, overwrite, provenance.inputs + existing_files([file]))
    wcs = unpack(binning, sky_wcs(sky))[1]

    def draw(figure: "Figure") -> None:
        if values is not None:
            ax = map_axes(figure, 111, binning, wcs)
            plotting.plot_values(
                binning,
                _values_named(file, values),
                ax,
                interpolate=options.interpolate,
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


def _values_named(file: str, name: str) -> Array:
    """A column of a result's table, or the numbers in a text file."""
    with open_output(file) as hdus:
        if name.upper() in (columns := hdus["BINS"].columns.names):
            return np.array(hdus["BINS"].data[name])
    if not Path(name).is_file():
        raise ValueError(f"{name} is neither a file nor one of the columns {', '.join(columns)}")
    return read_values(name)
