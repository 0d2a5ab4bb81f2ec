"""What can be done with a saved result: read it, measure it, export it and draw it."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import plotting
from .._options._input_file import existing_files
from .._options._line_names import column_name, is_line_name
from .._options._spelling import keyword
from .._options._table import (
    ExportOptions,
    FigureOptions,
    FormatName,
    ImageTableOptions,
    LineOptions,
    OutputOptions,
    ReadOptions,
)
from ..core._bin_maps import binning_from_labels, renumbered
from ..core.binning._binning import Binning
from ..core.binning._per_bin import joined, named_values
from ..io._atomic import FITS, format_suffix
from ..io._figure import check_figure, save_figure
from ..io._output import open_output, read_binning, read_spectra
from ..io._table import check_table_name, save_table, table_provenance
from ..io.exports._export import OF_SPECTRA, export, export_result, write_html
from ..pipeline._binned_cube import BinnedCube
from ..plotting._canvas import map_axes, unpack
from ..readers._read import read_file
from ..readers.files._unpacking import is_fits
from ..readers.tables._tables import PixelTable, read_named_values

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.figure import Figure

_DRAWN = ("surface_brightness", "velocity", "dispersion")
_PANEL = (5.0, 3.8)  # inches


def read_result(file: str) -> BinnedCube | Binning:
    """Whatever a saved result holds."""
    if _has_spectra(file):
        return read_spectra(file, BinnedCube, as_stored=True)
    return read_binning(file)


def _has_spectra(file: str) -> bool:
    with open_output(file) as opened:
        hdus = opened.hdus
        return "COMBINE" in hdus[0].header


def export_file(
    file: str, output: str, format: FormatName, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """Export a saved result, which is then an input too."""
    saved = existing_files([file])
    if isinstance(options.values, str):
        saved += existing_files([options.values])
        options = replace(options, values=read_named_values(options.values))
    if (
        format in OF_SPECTRA
        or options.spectral_range is not None
        or (format == "html" and _has_spectra(file))
    ):
        result = read_spectra(file, BinnedCube, as_stored=True)
        result = replace(result, provenance=result.provenance.with_inputs(saved))
        return export_result(result, format, output, overwrite, options)
    bins = read_binning(file)
    bins = replace(bins, provenance=bins.provenance.with_inputs(saved))
    return export(bins, format, output, overwrite, options)


def view_table(
    file: str, output: str, overwrite: bool, options: ExportOptions, flat: ImageTableOptions
) -> None:
    """Write the page for a table that has been given its column of bins."""
    if flat.columns is None and (saved := table_provenance(file) if is_fits(file) else None):
        flat = ImageTableOptions.from_flags(
            {**saved.asked.get(ImageTableOptions.stage, {}), **flat.given()}
        )
    table = getattr(read_file(file, ReadOptions(), flat), "table", None)
    names = [
        n
        for n in getattr(getattr(table, "table", None), "colnames", ())
        if re.fullmatch(r"bin(_\d+)?", n.lower())
    ]
    if not isinstance(table, PixelTable) or not names:
        raise ValueError(f"{file} has not been binned; give the output of 'voronoibin bin'")
    labels = renumbered(table.column(names[-1]), table.signal.shape)[0]
    binning = binning_from_labels(labels, labels.max() + 1, table.signal, table.noise, table.xy)
    if isinstance(options.values, str):
        options = replace(options, values=read_named_values(options.values))
    note = (
        "a table records neither flags nor a model of its noise, so this S/N is for independent "
        f"noise; {keyword('plot', 'FILE.html')} at the time of binning has both"
    )
    write_html(replace(binning, provenance=table.provenance), output, overwrite, options, note)


def plot_file(file: str, output: str, overwrite: bool, options: FigureOptions) -> None:
    """Draw a saved result."""
    kind, values = options.kind, options.values
    binning = read_binning(file)
    check_figure(output, overwrite, binning.provenance.inputs + existing_files([file]))
    wcs = unpack(binning)[1]

    def draw(figure: "Figure") -> None:
        if values is not None:
            ax = map_axes(figure, 111, binning, wcs)
            plotting.plot_values(
                binning,
                joined(binning, _values_named(file, values), options.bin_column),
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
    save_figure(draw, output, overwrite, plotting.SUMMARY_SIZE if wide else (7, 5.2))


def _values_named(file: str, name: str) -> Any:
    """A column of a result's table, or a file of numbers, perhaps with those of their bins."""
    with open_output(file) as opened:
        hdus = opened.hdus
        if name.upper() in (columns := hdus["BINS"].columns.names):
            return np.array(hdus["BINS"].data[name])
    if not Path(name).is_file():
        raise ValueError(f"{name} is neither a file nor one of the columns {', '.join(columns)}")
    return read_named_values(name)


def measure_file(file: str, output: str, options: LineOptions, writing: OutputOptions) -> None:
    """A FITS file gets maps, and any other the table."""
    if not (options.line or options.velocities or options.index):
        raise ValueError(
            f"say what to measure: {keyword('line')}, {keyword('index')} or {keyword('velocities')}"
        )
    from astropy.table import Table

    result = read_spectra(file, BinnedCube, as_stored=True)
    inputs = existing_files(filter(None, [file, options.index_velocity]))
    result = replace(result, provenance=result.provenance.with_inputs(inputs))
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
        names = [n for n in names if n != "velocity_flag"] + _index_names(options)
        for name in [n for n in names if n.startswith("dispersion") and np.isnan(table[n]).all()]:
            names[names.index(name)] = f"observed_{name}"  # the line-spread function is unknown
        shape = -(-len(names) // len(_DRAWN)), min(len(names), len(_DRAWN))
        size = _PANEL[0] * shape[1], _PANEL[1] * shape[0]
        save_figure(
            partial(_draw, result, table[names], shape), writing.plot, writing.overwrite, size
        )


def _measured(result: BinnedCube, options: LineOptions) -> "QTable":
    """A line's columns end in its name or, if there are several things, its number from 1."""
    lines = options.line or ()
    numbered = len(lines) + options.velocities > 1
    shared = result.binning.tabulate({}).colnames
    columns = dict(result.velocities().columns) if options.velocities else {}
    columns = {name: values for name, values in columns.items() if name not in shared}
    for number, line in enumerate(lines, 1):
        if is_line_name(line[0]):
            found, ending = result.measure(line[0], options.continuum), f"_{column_name(line[0])}"
        else:
            found = result.measure(line[:2], options.continuum, *line[2:])
            ending = f"_{number}" if numbered else ""
        for name in found.colnames:
            if name not in shared:
                columns[name + ending] = found[name]
    if options.index:
        velocity = _velocities_named(result.binning, options.index_velocity)
        found = result.index(_index_names(options), velocity=velocity)
        columns |= {name: found[name] for name in found.colnames if name not in shared}
    return result.binning.tabulate(columns)


def _index_names(options: LineOptions) -> list[str]:
    return list(dict.fromkeys(name for names in options.index or () for name in names))


def _velocities_named(binning: Binning, text: str | None) -> Any:
    """One number, or the velocities in a table, in the order of the bins."""
    if text is None:
        return None
    with suppress(ValueError):
        return float(text)
    table = read_named_values(text)
    names = {name.lower(): name for name in table.colnames}
    if (name := names.get("velocity", names.get("v"))) is None:
        raise ValueError(
            f"{text} needs a column velocity or v, but has {', '.join(table.colnames)}"
        )
    kept = [name, *(names[key] for key in ("bin", "original_bin") if key in names)]
    cells, unit = named_values(binning, table[kept], None)[name]
    return cells if unit is None else cells << unit


def _draw(result: BinnedCube, table: "QTable", shape: tuple[int, int], figure: "Figure") -> None:
    binning, wcs = unpack(result)
    grid = figure.add_gridspec(*shape)
    for name, place in zip(table.colnames, np.ndindex(shape), strict=False):
        values, signed = table[name], name.startswith("velocity")
        known = values.value[np.isfinite(values) & ~binning.short]
        limits = np.percentile(known, [2, 98]) if len(known) and not signed else (None, None)
        ax = map_axes(figure, grid[place], binning, wcs)
        plotting.plot_values(result, values, ax, symmetric=signed, vmin=limits[0], vmax=limits[1])
        ax.set_title(name[0].upper() + name[1:].replace("_", " "))
