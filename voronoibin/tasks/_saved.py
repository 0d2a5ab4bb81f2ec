"""What can be done with a saved result: read it, measure it, export it and draw it."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import plotting
from .._options._input_file import existing_files, split_hdu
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
from ..core.binning._per_bin import Column, named_values
from ..io._atomic import FITS, format_suffix
from ..io._figure import check_figure, save_figure
from ..io._output import open_output, read_binning, read_spectra
from ..io._table import check_table_name, save_table, table_provenance
from ..io.exports._export import OF_SPECTRA, export, export_result, write_html
from ..pipeline._binned_cube import BinnedCube
from ..plotting._canvas import map_axes, unpack
from ..readers._read import read_file
from ..readers.files._unpacking import is_fits
from ..readers.tables._tables import PixelTable
from ..result._fit_table import mappable
from ._values import read_values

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
        options = replace(options, values=read_values(options.values, read_binning(file)))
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
        options = replace(options, values=read_values(options.values, binning))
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
    columns = {} if values is None else _columns_named(file, binning, values, options.bin_column)
    if len(columns) > 1:
        if not (names := _worth_drawing(columns)):
            raise ValueError(
                f"{values} has the columns {', '.join(columns)}; choose one, as in "
                f"{keyword('values', f'{values}[{next(iter(columns))}]')}"
            )
        _save_panels(
            binning, {n: columns[n] for n in names}, output, overwrite, options.interpolate
        )
        return

    def draw(figure: "Figure") -> None:
        if columns:
            ((name, column),) = columns.items()
            ax = map_axes(figure, 111, binning, wcs)
            plotting.plot_values(
                binning,
                _with_unit(column),
                ax,
                interpolate=options.interpolate,
                symmetric=_is_velocity(name),
                label=name,
                wcs=wcs,
            )
        elif kind in (None, "summary"):
            plotting.plot_summary(binning, figure, wcs=wcs)
        else:
            ax = figure.add_subplot() if kind == "sn" else map_axes(figure, 111, binning, wcs)
            getattr(plotting, f"plot_{kind}")(binning, ax, wcs=wcs)

    wide = values is None and kind in (None, "summary")
    save_figure(draw, output, overwrite, plotting.SUMMARY_SIZE if wide else (7, 5.2))


def _columns_named(file: str, binning: Binning, text: str, by: str | None) -> dict[str, Column]:
    """A column of a result's table, the columns or maps of a file, or one as FILE[NAME]."""
    with open_output(file) as opened:
        hdus = opened.hdus
        if text.upper() in (own := hdus["BINS"].columns.names):
            return named_values(binning, {text: np.array(hdus["BINS"].data[text])})
    path, chosen = split_hdu(text)
    if not Path(path).is_file():
        raise ValueError(f"{path} is neither a file nor one of the columns {', '.join(own)}")
    columns = named_values(binning, mappable(read_values(path, binning)), by)
    if chosen is None:
        if len(columns) > 1:
            columns.pop("flags", None)  # which each of our tables has
        if not columns:
            raise ValueError(f"{path} has no column of numbers to map; give a file that has")
        return columns
    name = chosen if chosen in columns else {n.lower(): n for n in columns}.get(chosen.lower())
    if name is None:
        raise ValueError(f"{path} has no column {chosen}; choose one of {', '.join(columns)}")
    return {name: columns[name]}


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
        columns = named_values(result.binning, table)
        drawn = {name: columns[name] for name in _worth_drawing(columns) + _index_names(options)}
        _save_panels(result, drawn, writing.plot, writing.overwrite)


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
    table = read_values(text, binning)
    names = {name.lower(): name for name in table.colnames}
    if (name := names.get("velocity", names.get("v"))) is None:
        raise ValueError(
            f"{text} needs a column velocity or v, but has {', '.join(table.colnames)}"
        )
    kept = [name, *(names[key] for key in ("bin", "original_bin") if key in names)]
    return _with_unit(named_values(binning, table[kept], None)[name])


def _worth_drawing(columns: dict[str, Column]) -> list[str]:
    """The brightnesses, velocities and dispersions among what was measured."""
    names = [n for n in columns if n.startswith(_DRAWN) and not re.search("_error|_flag", n)]
    for place, name in enumerate(names):
        if f"observed_{name}" in columns and np.isnan(columns[name][0]).all():
            names[place] = f"observed_{name}"  # the line-spread function is unknown
    return names


def _is_velocity(name: str) -> bool:
    return name.startswith("velocity") and not re.search("_error|_flag|_disp", name)


def _with_unit(column: Column) -> Any:
    numbers, unit = column
    return numbers if unit is None else numbers << unit


def _save_panels(
    result: BinnedCube | Binning,
    columns: dict[str, Column],
    output: str,
    overwrite: bool,
    interpolate: bool = False,
) -> None:
    """A map of each column."""
    binning, wcs = unpack(result)
    shape = -(-len(columns) // len(_DRAWN)), min(len(columns), len(_DRAWN))

    def draw(figure: "Figure") -> None:
        grid = figure.add_gridspec(*shape)
        for (name, column), place in zip(columns.items(), np.ndindex(shape), strict=False):
            numbers, signed = column[0], _is_velocity(name)
            known = numbers[np.isfinite(numbers) & ~binning.short]
            low, high = np.percentile(known, [2, 98]) if len(known) and not signed else (None, None)
            ax = map_axes(figure, grid[place], binning, wcs)
            plotting.plot_values(
                result,
                _with_unit(column),
                ax,
                interpolate=interpolate,
                symmetric=signed,
                vmin=low,
                vmax=high,
            )
            ax.set_title(name[0].upper() + name[1:].replace("_", " "))

    save_figure(draw, output, overwrite, (_PANEL[0] * shape[1], _PANEL[1] * shape[0]))
