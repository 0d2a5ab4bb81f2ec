"""Tables of positions, signal and noise: text, CSV, ECSV or FITS."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .._options import FlatOptions, Provenance, existing_files, keyword
from .._utils import Array, plain, quietly, signal_and_noise, warn
from ..cube import POWERS
from ._fits_file import FitsFile
from ._text import TextTable, read_lines, split_table

if TYPE_CHECKING:
    from astropy.table import Table

MAX_TEXT_BYTES = 2e9
_ROLES = {
    "x": "x|xpos|xcoord|xpix|xarcsec",
    "y": "y|ypos|ycoord|ypix|yarcsec",
    "signal": "signal|flux|counts",
}
_NOISES = {
    "sigma": "noise|(flux|signal)?(err|error|sigma|rms|std|stddev|uncertainty)",
    "variance": "(flux|signal)?(var|variance)",
    "ivar": "(flux|signal)?(ivar|invvar)",
    "sn": "sn|snr|snspax|signaltonoise",
}


@dataclass(frozen=True)
class PixelTable:
    """A table, and the columns of it that are to be binned."""

    table: "Table"
    xy: Array
    signal: Array
    noise: Array
    provenance: Provenance

    def column(self, name: str) -> Array:
        """Another column, by name or by number."""
        names = self.table.colnames
        return plain(
            self.table.columns[
                _named(self.provenance.found["input"], names, len(names), name, ", ".join(names))
            ],
            name,
        )[0]


def _key(name: str) -> str:
    """A name without its case, its punctuation or its unit."""
    return re.sub(r"[(\[].*|[\W_]", "", name.lower())


def _matching(names: Sequence[str], pattern: str) -> list[int]:
    return [i for i, name in enumerate(names) if re.fullmatch(pattern, _key(name))]


def _choose(
    path: str, names: Sequence[str] | None, width: int, columns: Sequence[str] | None
) -> list[int]:
    """The columns of the coordinates, the signal and the noise."""
    listing = ", ".join(names or [f"1 to {width}"])
    if columns is not None:
        if not 3 <= len(columns) <= 5:
            raise ValueError(
                f"{keyword('columns')} takes 1 to 3 coordinates, the signal and the noise, but has "
                f"{len(columns)} entries"
            )
        return [_named(path, names or [], width, column, listing) for column in columns]
    found = [_matching(names or [], pattern) for pattern in _ROLES.values()]
    found.append(next(filter(None, (_matching(names or [], p) for p in _NOISES.values())), []))
    if all(len(matches) == 1 for matches in found):
        return [matches[0] for matches in found]
    pairs = _matching(names or [], "xy|skycoo|pos|position")  # both coordinates in one column
    if not found[0] + found[1] and len(pairs) == len(found[2]) == len(found[3]) == 1:
        return pairs + found[2] + found[3]
    if width == 4 and all(matches in ([], [place]) for place, matches in enumerate(found)):
        if names:
            warn(
                f"the columns {listing} are taken to be x, y, signal and noise; if not, pass "
                f"{keyword('columns')}"
            )
        return [0, 1, 2, 3]
    raise ValueError(
        f"it is unclear which columns of {path} are x, y, signal and noise; choose from {listing} "
        f"with {keyword('columns')}"
    )


def _named(path: str, names: Sequence[str], width: int, column: str, listing: str) -> int:
    matches = [i for i, name in enumerate(names) if name == column] or _matching(
        names, _key(column)
    )
    if len(matches) == 1:
        return matches[0]
    if column.isdigit() and 1 <= int(column) <= width:
        return int(column) - 1
    raise ValueError(
        f"{path} has no single column {column!r}; choose {keyword('columns')} from {listing}"
    )


def read_table(source: str | FitsFile, options: FlatOptions, hdu: str | int | None) -> PixelTable:
    """Read a text file by its path, or a table in a FITS file."""
    columns, decimal = options.columns, options.decimal
    path = source if isinstance(source, str) else source.name
    if isinstance(source, FitsFile):
        table = _fits_table(source, hdu)
    elif (lines := read_lines(path, MAX_TEXT_BYTES))[0].startswith("# %ECSV"):
        table = _ecsv_table(path, lines)
    else:
        table = None
    if table is None:
        table, chosen = _text_table(path, lines, columns, decimal)
    else:
        chosen = _choose(path, table.colnames, len(table.colnames), columns)
    names = [table.colnames[i] for i in chosen]
    *xy, signal, stated = (_column(table, name, name in names[:-2]) for name in names)
    kind = options.noise_kind or _kind(names[-1]) or "sigma"
    noise = _as_sigma(signal, stated, kind)
    for other in table.colnames if columns is None else ():
        # A column called sigma may be a velocity dispersion, say.
        if (other_kind := _kind(other)) and table[other].dtype.kind in "fiu":
            with np.errstate(all="ignore"):
                ratio = np.asarray(
                    _as_sigma(signal, _column(table, other, False), other_kind)
                ) / np.asarray(noise)
            if (
                other != names[-1]
                and np.isfinite(ratio).any()
                and abs(np.median(ratio[np.isfinite(ratio)]) - 1) > 0.25
            ):
                raise ValueError(
                    f"the columns {names[-1]} and {other} of {path} imply different noise; choose "
                    f"with {keyword('columns')}"
                )
    if hasattr(signal, "unit") != hasattr(noise, "unit"):  # a unit on only one of them says nothing
        signal, noise = np.asarray(signal), np.asarray(noise)
    if all(hasattr(values, "unit") for values in xy):
        xy = [values.to(xy[0].unit) for values in xy]
    origin = {"input": path, "columns": names, "noise_kind": kind}
    return PixelTable(
        table,
        np.column_stack([np.asarray(v) for v in xy]),
        *signal_and_noise(signal, noise),
        Provenance(existing_files([path]), found=origin),
    )


def _kind(name: str) -> str | None:
    return next((kind for kind, pattern in _NOISES.items() if _matching([name], pattern)), None)


def _as_sigma(signal: Array, stated: Array, kind: str) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == "sn":  # no S/N is -99; that is how catalogues mark a missing one
            return signal / np.where(stated > -99, stated, np.nan)
        return stated ** (1 / POWERS[kind])


def _column(table: "Table", name: str, coordinate: bool) -> u.Quantity:
    from astropy.units import UnrecognizedUnit

    values, unit = plain(table[name], f"the column {name}")
    if values.ndim != 1 and not (coordinate and values.ndim == 2 and values.shape[1] <= 3):
        raise ValueError(
            f"the column {name} holds arrays, not single numbers; choose others with "
            f"{keyword('columns')}"
        )
    return values if unit is None or isinstance(unit, UnrecognizedUnit) else values * unit


def _fits_table(file: FitsFile, key: str | int | None) -> "Table":
    from astropy.table import Table

    tables = {str(i): hdu for i, hdu in enumerate(file.hdus) if hasattr(hdu, "columns")}
    listing = ", ".join(hdu.name or number for number, hdu in tables.items())
    if key is not None:
        choices = [
            hdu for number, hdu in tables.items() if str(key).upper() in (number, hdu.name.upper())
        ]
    else:
        choices = [
            h for h in tables.values() if _matching(h.columns.names, _ROLES["signal"])
        ] or list(tables.values())
    if len(choices) != 1:
        raise ValueError(
            f"choose one of the tables in {file.name} ({listing}) with {keyword('hdu')}"
        )
    with quietly():
        return Table.read(choices[0], unit_parse_strict="silent").copy()


def _ecsv_table(path: str, lines: list[str]) -> "Table":
    from astropy.table import Table

    try:
        return Table.read([line for line in lines if line.strip()], format="ascii.ecsv")
    except (ValueError, KeyError, IndexError) as error:
        raise ValueError(
            f"{path} is not valid ECSV ({str(error).splitlines()[0]}); correct it, or remove its "
            "header"
        ) from None


def _text_table(
    path: str, lines: list[str], columns: Sequence[str] | None, decimal: str | None
) -> tuple["Table", list[int]]:
    from astropy.table import Table

    def is_header(names: list[str]) -> bool:
        wanted = [_key(name) for name in columns or () if not name.isdigit()] or _ROLES.values()
        return all(_matching(names, pattern) for pattern in wanted)

    text = split_table(path, lines, is_header)
    width = len(text.rows[0])
    chosen = _choose(path, text.names, width, columns)
    decimal = decimal or text.decimal_mark(chosen)
    names = list(text.names or (f"col{i + 1}" for i in range(width)))
    if text.names is None:
        for i, role in zip(chosen, [*"xyz"[: len(chosen) - 2], "signal", "noise"], strict=True):
            names[i] = role
    names = [
        name if name and name not in names[:i] else f"{name}col{i + 1}"
        for i, name in enumerate(names)
    ]
    data = [
        text.numbers(i, decimal) if i in chosen else _carried(text, i, decimal)
        for i in range(width)
    ]
    return Table(data, names=names), chosen


def _carried(text: TextTable, column: int, decimal: str) -> Array:
    """A column that is only passed through: as numbers if that loses nothing, or else as text."""
    cells = [row[column] for row in text.rows]
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,17})", cell) for cell in cells):
        return np.array(cells, np.int64)
    if not any(re.match(r"0\d|\d{16}", cell) for cell in cells):
        try:
            return text.numbers(column, decimal)
        except ValueError:
            pass
    return np.array(cells)


def read_values(path: str) -> Array:
    """A text file with one number on each line."""
    text = split_table(path, read_lines(path, MAX_TEXT_BYTES), lambda names: False, least=1)
    if len(text.rows[0]) != 1:
        raise ValueError(
            f"{path} has {len(text.rows[0])} columns; give a file with one number on each line"
        )
    return text.numbers(0, text.decimal_mark([0]))
