"""A catalogue of cubes, in which each row has options of its own."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from .._flag_values import READERS
from .._options._checks import as_float, choose
from .._options._input_file import split_hdu
from .._options._line_names import in_groups, is_line_name
from .._options._recipe import Recipe
from .._options._row import OptionSpec
from .._options._table import BatchOptions, OutputOptions, RunOptions
from .._utils._typing import FilePath
from .._utils._warnings import warn
from ..core.methods._registry import check_method
from ..readers.tables._columns import number
from ..readers.tables._tables import read_cells
from ._batch import Entry, bin_files

if TYPE_CHECKING:
    from astropy.table import Table

_ROWS = {name: row for r in Recipe().records for name, row in r.rows().items() if row.help}
_NEAR = 0.8  # difflib's likeness, for a column to be a misspelt option
_SWITCHES = dict.fromkeys(("true", "t", "yes", "1"), True) | dict.fromkeys(
    ("false", "f", "no", "0"), False
)
_NOT_IN_NAMES = r'[/\\\0<>:"|?*]' if os.name == "nt" else r"[/\\\0]"
_EMPTY = "", "nan", "na", "n/a", "null", "--"
_GOALS = "target_sn", "min_sn", "n_bins"
_WITH_UNITS = "quantity", "spectral", "limit", "lsf"  # the kinds of flag that take a unit
_WORDS = "auto", "radius", "none", "muse"  # which are not names of files


def bin_catalog(
    catalog: FilePath,
    out_dir: FilePath,
    options: Mapping[str, Any] | None = None,
    *,
    processes: int | None = None,
    scheduler: str | None = None,
    skip_existing: bool = False,
    overwrite: bool = False,
    plot: str | None = None,
) -> "Table":
    """Bin each cube in a catalogue, with its own options; see :doc:`/surveys`.

    In a script, call it under ``if __name__ == "__main__":``, since it starts processes.

    Parameters
    ----------
    catalog : path
        A table with the column ``file``, perhaps ``name``, and any that are named as options are.
    out_dir : path
        The folder for the results and for ``summary.csv``.
    options : dict, optional
        For every row that does not give its own, as in ``{"target_sn": 40}``.
    processes : int, optional
        How many cubes to bin at once; by default one for each core.
    scheduler : str, optional
        The address of a Dask cluster, in place of processes.
    skip_existing, overwrite : bool, optional
        Pass over the results that are finished, or make them again.
    plot : str, optional
        The format of a figure for each, such as ``"png"``.

    Returns
    -------
    astropy.table.Table
        The summary, with a row for each of the catalogue's. A cube that fails stops no other.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from astropy.table import Table
    >>> import voronoibin as vb
    >>> with TemporaryDirectory() as folder:
    ...     cube, catalog = Path(folder, "cube.fits"), Path(folder, "cubes.csv")
    ...     vb.mock_galaxy((12, 16)).hdus.writeto(cube)
    ...     Table({"file": ["cube.fits"], "target_sn": [40]}).write(catalog)
    ...     len(vb.bin_catalog(catalog, Path(folder, "binned"), processes=1))
    1
    """
    from astropy.table import MaskedColumn, Table

    if unknown := set(options or ()) - set(_ROWS):
        raise ValueError(f"{min(unknown)} is no option of 'voronoibin bin'; correct it")
    batch = BatchOptions(
        out_dir=os.fspath(out_dir),
        skip_existing=skip_existing,
        processes=processes,
        scheduler=scheduler,
    )
    entries = read_catalog(os.fspath(catalog), options or {})
    writing = OutputOptions(overwrite=overwrite, plot=plot)
    rows = bin_files(entries, batch, writing, RunOptions(), lambda *_: None)
    table = Table()
    for name in rows[0]:
        cells = [row[name] for row in rows]
        table[name] = MaskedColumn(
            [0 if c is None else c for c in cells], mask=[c is None for c in cells]
        )
    return table


def read_catalog(path: str, defaults: Mapping[str, Any]) -> list[Entry]:
    """Every row, checked. An empty cell leaves the default."""
    columns, decimal = read_cells(path, "file")
    titles = [_name_and_unit(title) for title, _ in columns]
    keys = [re.sub(r"[-\s]+", "_", name.strip(" -").lower()) for name, _ in titles]
    _check_columns(path, keys)
    folder, entries = os.path.dirname(os.path.abspath(path)), []
    shared = {name: _absolute(name, value) for name, value in defaults.items()}
    for place, cells in enumerate(zip(*(cells for _, cells in columns), strict=True), 1):
        flags, notes = dict[str, Any](), {}
        for key, (title, _), (_, unit), cell in zip(keys, columns, titles, cells, strict=True):
            if key not in (*_ROWS, "file", "name"):
                notes[title] = cell
            elif key == "file" or cell.lower() not in _EMPTY:
                with _blaming(f"row {place} of {path}, column {title}"):
                    flags[key] = _value(key, cell, folder, decimal, unit)
        with _blaming(f"row {place} of {path}"):
            file, name = flags.pop("file"), flags.pop("name", "")
            has_goal = flags.keys() & _GOALS  # which replaces the default's, of whatever kind
            kept = {k: v for k, v in shared.items() if not (has_goal and k in _GOALS)}
            recipe = Recipe.from_flags(kept | flags)
            check_method(recipe.binning, recipe.noise)
        entries.append(Entry(file, recipe, name, notes))
    if not entries:
        raise ValueError(f"{path} has no rows; check the file")
    return entries


def _name_and_unit(title: str) -> tuple[str, str]:
    """The parts of a title such as ``edges [arcsec]``. The unit may be empty."""
    match = re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", title)
    return (match[1], match[2]) if match else (title, "")


def _check_columns(path: str, keys: list[str]) -> None:
    if "file" not in keys:
        raise ValueError(f"{path} has no column named file; add one")
    for key in keys:
        if key in (*_ROWS, "file", "name"):
            if keys.count(key) > 1:
                raise ValueError(f"{path} has two columns for {key}; remove one")
        elif near := get_close_matches("redshift" if key == "z" else key, _ROWS, 1, _NEAR):
            warn(
                f"the column {key} of {path} is no option, and is not used; did you mean {near[0]}?"
            )


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, ArgumentTypeError) as error:
        raise ValueError(f"{place}: {error}") from None


def _absolute(name: str, value: Any) -> Any:
    """A default's file is relative to this folder, which a worker may not share."""
    if isinstance(value, list):
        return [_absolute(name, each) for each in value]
    is_file = name in _ROWS and _ROWS[name].names_file and isinstance(value, str | os.PathLike)
    return os.path.abspath(value) if is_file and os.path.exists(split_hdu(value)[0]) else value


def _value(key: str, cell: str, folder: str, decimal: str, unit: str) -> Any:
    """What the flag would make of a cell."""
    if key == "name":
        if found := re.search(_NOT_IN_NAMES, cell):
            raise ValueError(
                f"{cell!r} cannot be part of a file's name; leave out the {found[0]!r}"
            )
        return cell
    if key == "file":
        return _located(cell, folder, must_exist=True)
    row = _ROWS[key]
    if row.nargs == 0:
        if cell.lower() not in _SWITCHES:
            raise ValueError(f"{cell!r} must be true or false")
        return _SWITCHES[cell.lower()]
    if key == "continuum" and cell.lower() in ("auto", "none"):
        return cell.lower()
    if row.names_file and not (unit and number(cell, decimal) is not None):
        each = [READERS[row.text](_located(part.strip(), folder)) for part in cell.split(";")]
        return each if row.repeated else each[0]
    if row.text == "limit":  # the brackets of [NII]6583 do not enclose a list
        cell = re.sub(r"\[([A-Z][a-z]?) ?([IV]+)\] ?", r"\1\2", cell)
    apart = (
        r"[\s;()[\]]+" if decimal == "," and not re.search(r", |[([]", cell) else r"[\s,;()[\]]+"
    )
    words = list(filter(None, re.split(apart, cell))) if row.nargs else [cell]
    values = [_read(key, row, word, decimal, unit) for word in words]
    if not isinstance(row.nargs, int):
        return values if row.nargs == "+" else values[0]
    places = len(values) + sum(map(is_line_name, values))
    if places % row.nargs or not (row.repeated or places == row.nargs):
        raise ValueError(f"{cell!r} must be {' '.join(row.metavar or ())}, with spaces between")
    groups = in_groups(values, row.nargs)
    return groups if row.repeated else groups[0]


def _read(key: str, row: OptionSpec, word: str, decimal: str, unit: str) -> Any:
    if row.choices:
        choose(key, word.lower(), row.choices)
        return word.lower()
    if row.text != "text" and math.isfinite(value := as_float(number(word, decimal))):
        if unit and row.text not in _WITH_UNITS:
            raise ValueError(f"{key} takes no unit, but has {unit!r}; give plain numbers")
        word = f"{value:.17g}{unit}"
    elif row.text in ("number", "whole"):
        raise ValueError(f"{word!r} is not a number")
    found = READERS[row.text](word)
    return row.check(key, found) if row.check else found


def _located(text: str, folder: str, *, must_exist: bool = False) -> str:
    """The full path, unless this is a word, a number or the name of an HDU."""
    path = os.path.abspath(os.path.join(folder, os.path.expanduser(text)))
    if os.path.isfile(split_hdu(path)[0]) and (must_exist or text.lower() not in _WORDS):
        return path
    if must_exist or re.search(r"/|\.[a-z]{3,4}\b", text, re.IGNORECASE):
        raise ValueError(f"there is no file {text!r}; give its path from the catalogue's folder")
    return text
