"""Tables in the formats that astropy knows, recognised by how they begin."""

import io
import os
import re
from typing import TYPE_CHECKING

from ..._options._spelling import keyword
from ..._utils._extras import need
from ..._utils._warnings import suppress_warnings
from ..files._fits_file import FitsFile
from ..files._unpacking import packer, unpacked
from ._columns import ROLES, matching

if TYPE_CHECKING:
    from astropy.table import Table

_BINARY = {
    "parquet": (rb"PAR1", "pyarrow"),
    "hdf5": (rb"\x89HDF", "h5py"),
    "votable": (rb"(?s)(\xef\xbb\xbf)?\s*<.*<(\w+:)?VOTABLE", "astropy"),
}
_TEXT = {
    "ecsv": r"\A\s*# %ECSV",
    "mrt": r"^Byte-by-byte Description of file",
    "sextractor": r"\A# +1 +[A-Za-z_]\w*.*\n# +\d+ +[A-Za-z_]",
    "ipac": r"\A(\s*\\.*\n)*\s*(\|.*\|\s*\n){2,4} ",
    "daophot": r"\A#K ",
}
_HEAD = 100_000  # characters
_FAILURES = ValueError, LookupError, TypeError, OSError


def binary_table(path: str, key: str | int | None) -> "Table | None":
    """A VOTable, or a Parquet or HDF5 table; None for any other file."""
    with unpacked(path) as stream:
        start = stream.read(4096)
        format = next((name for name, (mark, _) in _BINARY.items() if re.match(mark, start)), None)
        if format is None:
            return None
        source = io.BytesIO(start + stream.read()) if packer(path) else os.path.expanduser(path)
    from astropy.table import Table

    package = need(_BINARY[format][1], f"a table in the format {format}")
    try:
        with suppress_warnings():
            if format == "votable":
                which = (
                    {} if key is None else {"table_id": int(key) if str(key).isdecimal() else key}
                )
                return Table.read(source, format=format, use_names_over_ids=True, **which)
            if format == "parquet":
                need("pandas", "a table in the format parquet")
                return Table.read(source, format=format)
            with package.File(source, "r") as file:
                return Table.read(file, format=format, path=key or _only_table(file))
    except _FAILURES as error:
        raise _invalid(path, format, error) from None


def _only_table(file: "Table") -> str:
    paths: list[str] = []
    file.visit(paths.append)
    tables = [path for path in paths if getattr(getattr(file[path], "dtype", None), "names", None)]
    if len(tables) != 1:
        raise ValueError(f"it has {len(tables)} tables; name one of {tables} with {keyword('hdu')}")
    return tables[0]


def declared_format(text: str) -> str | None:
    """The format that the header of a text table shows, if any."""
    head = text[:_HEAD]
    return next((name for name, mark in _TEXT.items() if re.search(mark, head, re.MULTILINE)), None)


def formatted_table(path: str, text: str) -> "Table | None":
    """A text table whose header declares its format; None for any other."""
    if (format := declared_format(text)) is None:
        return None
    from astropy.table import Table

    try:
        with suppress_warnings():
            lines = [line for line in text.split("\n") if line.strip()]
            return Table.read(lines, format=f"ascii.{format}", guess=False)
    except _FAILURES as error:
        raise _invalid(path, format, error) from None


def _invalid(path: str, format: str, error: Exception) -> ValueError:
    reason = next(iter(str(error).strip().splitlines()), type(error).__name__)
    return ValueError(
        f"{path} cannot be read as {format.upper()} ({reason}); correct it, or save it as CSV"
    )


def fits_table(file: FitsFile, key: str | int | None) -> "Table":
    """The table that was asked for, or the only one that can be meant."""
    from astropy.table import Table

    tables = {str(i): hdu for i, hdu in enumerate(file.hdus) if hasattr(hdu, "columns")}
    listing = ", ".join(hdu.name or number for number, hdu in tables.items())
    if key is not None:
        wanted = str(key).upper().removeprefix("#")
        choices = [hdu for number, hdu in tables.items() if wanted in (number, hdu.name.upper())]
    else:
        choices = [hdu for hdu in tables.values() if matching(hdu.columns.names, ROLES["signal"])]
        choices = choices or list(tables.values())
    if len(choices) != 1:
        raise ValueError(
            f"choose one of the tables in {file.name} ({listing}) with {keyword('hdu')}"
        )
    for column in choices[0].columns:
        if column.dtype.base.kind == "f" and str(column.disp).startswith(tuple("IBOZ")):
            column.disp = None  # astropy refuses to show NaN as an integer
    with suppress_warnings():
        return Table.read(choices[0], unit_parse_strict="silent").copy()
