"""Measure the bins of a saved result, and write the numbers as a table or as maps."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import plotting
from .._options._input_file import existing_files
from .._options._spelling import keyword
from .._options._table import LineOptions, OutputOptions
from ..io._figure import check_figure, save_figure
from ..io._names import FITS, format_suffix
from ..io._table import check_table_name, save_table
from ..pipeline._binned_cube import BinnedCube
from ..plotting._canvas import map_axes, unpack

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.figure import Figure

_DRAWN = ("surface_brightness", "velocity", "dispersion")
_PANEL = (5.0, 3.8)  # inches


def measure_file(file: str, output: str, options: LineOptions, writing: OutputOptions) -> None:
    """A FITS file gets maps, and any other the table."""
    if not options.line and not options.velocities:
        raise ValueError(f"say what to measure: {keyword('line')} or {keyword('velocities')}")
    from astropy.table import Table

    result = BinnedCube.read(file)
    result = replace(result, provenance=result.provenance.with_inputs(existing_files([file])))
    check_table_name(output)
    if writing.plot is not None:
        check_figure(writing.plot, writing.overwrite, result.provenance.inputs)
    table = _measured(result, options)
    if format_suffix(output) in FITS:
        result.write_maps(output, table, overwrite=writing.overwrite)
    else:
        save_table(Table(table), result.provenance, output, writing.overwrite)
    if writing.plot is not None:
        names = [n for n in table.colnames if n.startswith(_DRAWN) and "_error" not in n]
        names = [n for n in names if n != "velocity_flag"]
        for name in [n for n in names if n.startswith("dispersion") and np.isnan(table[n]).all()]:
            names[names.index(name)] = f"observed_{name}"  # the line-spread function is unknown
        shape = -(-len(names) // len(_DRAWN)), min(len(names), len(_DRAWN))
        size = _PANEL[0] * shape[1], _PANEL[1] * shape[0]
        save_figure(
            partial(_draw, result, table[names], shape), writing.plot, writing.overwrite, size
        )


def _measured(result: BinnedCube, options: LineOptions) -> "QTable":
    """If there are several things, each line's columns end in its number, from 1."""
    lines = options.line or ()
    numbered = len(lines) + options.velocities > 1
    shared = result.binning.tabulate({}).colnames
    columns = dict(result.velocities().columns) if options.velocities else {}
    columns = {name: values for name, values in columns.items() if name not in shared}
    for number, (low, high, *rest) in enumerate(lines, 1):
        found = result.measure([low, high], options.continuum, *rest)
        for name in found.colnames:
            if name not in shared:
                columns[f"{name}_{number}" if numbered else name] = found[name]
    return result.binning.tabulate(columns)


def _draw(result: BinnedCube, table: "QTable", shape: tuple[int, int], figure: "Figure") -> None:
    binning, wcs = unpack(result)
    grid = figure.add_gridspec(*shape)
    for name, place in zip(table.colnames, np.ndindex(shape), strict=False):
        values, signed = table[name], name.startswith("velocity")
        known = values.value[np.isfinite(values) & ~binning.short]
        limits = np.percentile(known, [2, 98]) if len(known) and not signed else (None, None)
        ax = map_axes(figure, grid[place], binning, wcs)
        plotting.plot_values(result, values, ax, symmetric=signed, vmin=limits[0], vmax=limits[1])
        ax.set_title(name.replace("_", " ").capitalize())
