"""Tables of positions, signal and noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from ..._options._input_file import existing_files
from ..._options._provenance import Provenance
from ..._options._spelling import keyword
from ..._options._table import ImageTableOptions
from ..._utils._arrays import bin_column, signal_and_noise, to_float_array
from ..._utils._typing import Array
from ..._utils._warnings import suppress_warnings
from ...cube._units import parse_unit, spectral_unit
from ...cube._voxels import POWERS
from ..files._decoding import read_text
from ..files._fits_file import FitsFile, open_fits
from ..files._unpacking import is_fits
from ._columns import (
    choose_columns,
    is_header,
    is_number,
    named_column,
    noise_kind,
    number,
    typed,
)
from ._table_formats import binary_table, declared_format, fits_table, formatted_table
from ._table_positions import join_angles, numbers_in, positions_in
from ._text import table_with_column, text_table

if TYPE_CHECKING:
    from astropy.table import Table

_SAME_NOISE = 0.25  # the share by which two columns that give the noise may differ


@dataclass(frozen=True)
class PixelTable:
    """A table, and the columns of it that are to be binned."""

    table: "Table"
    xy: Array
    signal: Array
    noise: Array
    provenance: Provenance
    decimal: str | None
    """The decimal mark if it came from plain text, whose other columns are still text."""
    in_capitals: bool
    """Whether a new column's name should be, to match names that the user chose."""

    def column(self, name: str) -> Array:
        """Another column, by name or by number. Text that is not numbers is numbered in order."""
        names = self.table.colnames
        column = self.table.columns[
            named_column(self.provenance.input_name, names, len(names), name)
        ]
        if column.dtype.kind not in "SUO":
            return to_float_array(column, name)[0]
        cells = np.ma.filled(column.astype(str), "").tolist()
        if None in (values := [number(cell, self.decimal or ".") for cell in cells]):
            return np.where(np.array(cells) == "", np.nan, np.unique(cells, return_inverse=True)[1])
        return np.array(values)

    def with_types(self) -> "Table":
        """The table for a format that tells numbers from text."""
        return self.table if self.decimal is None else _with_types(self.table, self.decimal)


def _with_types(table: "Table", decimal: str) -> "Table":
    table = table.copy(copy_data=False)
    for name in table.colnames:
        if table[name].dtype.kind == "U":
            table[name] = typed(table[name].tolist(), decimal)
    return table


def read_table(
    source: str | FitsFile, options: ImageTableOptions, hdu: str | int | None
) -> PixelTable:
    """Read a file by its path, or a table in a FITS file."""
    by_sextractor = False
    path, decimal = source if isinstance(source, str) else source.name, None
    table = fits_table(source, hdu) if isinstance(source, FitsFile) else binary_table(path, hdu)
    if table is None:
        table = formatted_table(path, text := read_text(path))
        by_sextractor = declared_format(text) == "sextractor"
    if table is None:
        table, chosen, decimal = _plain_table(path, text, options.columns, options.decimal)
        joined = table
    else:
        joined = join_angles(table)
        chosen = choose_columns(path, joined.colnames, len(joined.colnames), options.columns)
    names = [joined.colnames[i] for i in chosen]
    signal, stated = (numbers_in(joined, name) for name in names[-2:])
    kind = options.noise_kind or noise_kind(names[-1]) or "sigma"
    noise = _as_sigma(signal, stated, kind)
    if options.columns is None:
        _check_other_noises(path, table, decimal, names[-1], signal, noise)
    if hasattr(signal, "unit") != hasattr(noise, "unit"):  # a unit on only one of them says nothing
        signal, noise = np.asarray(signal), np.asarray(noise)
    xy, axes = positions_in(joined, names[:-2])
    origin = {
        "input": path,
        "columns": names,
        "axes": axes[:2] * (len(axes) > 1),
        "noise_kind": kind,
    }
    return PixelTable(
        table,
        xy,
        *signal_and_noise(signal, noise),
        Provenance(existing_files([path]), found=origin),
        decimal,
        all(map(str.isupper, table.colnames)) and not by_sextractor,
    )


def _check_other_noises(
    path: str, table: "Table", decimal: str | None, chosen: str, signal: Array, noise: Array
) -> None:
    """Raise if another column disagrees, since one called sigma may be a dispersion, say."""
    for name in table.colnames:
        if name == chosen or not (kind := noise_kind(name)):
            continue
        other = table[[name]] if decimal is None else _with_types(table[[name]], decimal)
        if other[name].dtype.kind not in "fiu" or other[name].ndim > 1:
            continue
        with suppress_warnings():
            ratio = np.asarray(_as_sigma(signal, numbers_in(other, name), kind)) / np.asarray(noise)
        ratio = ratio[np.isfinite(ratio)]
        if len(ratio) and abs(np.median(ratio) - 1) > _SAME_NOISE:
            raise ValueError(
                f"the columns {chosen} and {name} of {path} imply different noise; choose with "
                f"{keyword('columns')}"
            )


def _as_sigma(signal: Array, stated: Array, kind: str) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == "sn":  # no S/N is -99; that is how catalogues mark a missing one
            return signal / np.where(stated > -99, stated, np.nan)
        return stated ** (1 / POWERS[kind])


def _plain_table(
    path: str, text: str, columns: Sequence[str] | None, decimal: str | None
) -> tuple["Table", list[int], str]:
    """A table as people type them, the places of the columns to be binned, and its decimal mark."""
    from astropy.table import Table

    layout = text_table(path, text, partial(is_header, columns))
    chosen = choose_columns(path, layout.names or [], layout.width, columns)
    names = list(layout.names or (f"col{i + 1}" for i in range(layout.width)))
    if layout.names is None:
        for i, role in zip(chosen, [*"xyz"[: len(chosen) - 2], "signal", "noise"], strict=True):
            names[i] = role
    names = [
        name if name and name not in names[:i] else f"{name}col{i + 1}"
        for i, name in enumerate(names)
    ]
    data, decimal = layout.columns(chosen, decimal)
    table, kind = Table(data, names=names, copy=False), noise_kind(names[chosen[-1]]) or "sigma"
    units: list[Any] = [
        parse_unit(layout.units[i]) if layout.units and layout.units[i] else None for i in chosen
    ]
    # What is in brackets may be no unit, so it counts only if it agrees with its partner's.
    *of_xy, of_signal, of_noise = units
    if (
        None in (of_signal, of_noise)
        or kind == "sn"
        or not of_noise.is_equivalent(of_signal ** POWERS[kind])
    ):
        units[-2:] = None, None
    if None in of_xy or not all(unit.is_equivalent((of_xy[0], "deg", "h")) for unit in of_xy):
        units[:-2] = [None] * len(of_xy)
    for i, unit in zip(chosen, units, strict=True):
        if table.columns[i].dtype.kind == "f":
            table.columns[i].unit = unit
    return table, chosen, decimal


def read_named_values(path: str) -> "Table":
    """A table of results in any format. Plain text needs a header, unless it has one column."""
    table = _any_table(path, None, least=1)
    if table.meta.pop("unnamed", False):
        if len(table.colnames) > 1:
            raise ValueError(
                f"{path} has several columns and no header; name them in its first line"
            )
        table.rename_column(table.colnames[0], Path(path).stem)
    _take_units_from_columns(table)
    return table


def _take_units_from_columns(table: "Table") -> None:
    """A column such as ``velocity_unit``, with one text in every row, is another column's unit."""
    for name in table.colnames:
        if (of_unit := f"{name}_unit") in table.colnames and table[of_unit].dtype.kind == "U":
            texts = set(table[of_unit].tolist()) - {"", None}
            if len(texts) == 1:
                table[name].unit = u.Unit(texts.pop(), parse_strict="silent")
                table.remove_column(of_unit)


def read_curve(path: str, hdu: str | None) -> "Table | None":
    """A table in any format, with or without a header; None for a FITS image."""
    if is_fits(path):
        with open_fits(path) as file:
            hdus = [
                h for n, h in enumerate(file.hdus) if hdu is None or hdu.upper() in (h.name, str(n))
            ]
            if any(h.is_image and h.shape for h in hdus) or all(h.is_image for h in hdus):
                return None
    return _any_table(path, hdu, least=2)


def _any_table(path: str, hdu: str | None, *, least: int) -> "Table":
    """Each row has at least so many numbers. A column with any other text stays text."""
    from astropy.table import Table

    if (table := _declared_table(path, hdu)) is not None:
        return table

    def are_names(cells: list[str]) -> bool:
        fits = len(cells) == least > 1 or bool(bin_column(cells))
        return fits and not any(map(is_number, cells))  # or else it is a row with a slip in it

    layout = text_table(path, read_text(path), are_names, least=least)
    if (columns := layout.clean_columns(list(range(layout.width)))) is not None:
        columns = [np.where(np.isinf(values), np.nan, values) for values in columns]
    else:
        columns, _ = layout.columns([], None)
        decimal = layout.decimal_mark(columns)
        for place, cells in enumerate(columns):
            if None not in (values := [number(cell, decimal) for cell in cells.tolist()]):
                columns[place] = np.array(values)
    names = [name or f"col{i + 1}" for i, name in enumerate(layout.names or [""] * layout.width)]
    table = Table(columns, names=names, meta={} if layout.names else {"unnamed": True})
    for column, unit in zip(table.itercols(), layout.units or (), strict=False):
        column.unit = spectral_unit(unit)
    return table


def _declared_table(path: str, hdu: str | None) -> "Table | None":
    """A table in a format that says what it is; None for plain text."""
    if is_fits(path):
        with open_fits(path) as file:
            return fits_table(file, hdu)
    table = binary_table(path, hdu)
    return formatted_table(path, read_text(path)) if table is None else table


def read_cells(path: str, key: str) -> tuple[list[tuple[str, list[str]]], str]:
    """The columns of a table that has the column ``key``, as text, and its decimal mark.

    A column's unit follows its name, in brackets.
    """
    if (table := _declared_table(path, None)) is not None:
        return [
            (
                f"{c.name} [{c.unit}]" if str(c.unit or "") else c.name,
                list(map(_as_text, c.tolist())),
            )
            for c in table.itercols()
        ], "."
    layout = table_with_column(path, read_text(path), key)
    if not any(map(str.strip, layout.lines[layout.start :])):
        raise ValueError(f"{path} has no rows below its header; check the file")
    columns = [cells.tolist() for cells in layout.columns([], ",")[0]]
    has_point = any(is_number(cell) and "." in cell for cells in columns for cell in cells)
    decimal = "," if layout.delimiter != "," and not has_point else "."
    titles = [
        f"{name} [{unit}]" if unit and not name.endswith((f"[{unit}]", f"({unit})")) else name
        for name, unit in zip_longest(layout.names or (), layout.units)
    ]
    return list(zip(titles, columns, strict=True)), decimal


def _as_text(cell: object) -> str:
    if isinstance(cell, list):
        return " ".join(map(_as_text, cell)).strip()
    return "" if cell is None else (cell.decode() if isinstance(cell, bytes) else str(cell)).strip()
