"""Tables as files, in which text stays text."""

import io
import re
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .._options._provenance import Provenance
from .._utils._extras import need
from .._utils._typing import Array, FilePath
from .._utils._warnings import suppress_warnings, warn
from ..readers.files._fits_file import open_fits
from ..readers.tables._tables import PixelTable
from . import _cards as cards
from ._atomic import FITS, atomic, check_format, format_suffix

if TYPE_CHECKING:
    from astropy.table import Table

# A signed number, or a declination such as -12:30:00.
_SIGNED_NUMBER = re.compile(r"[-+](\d[\d.,:dms°'\" ]*|[\d.,]*)([eE][-+]?\d+)?")

_TEXT = {".csv": "ascii.csv", ".tsv": "ascii.tab"}
_TYPED = {
    **dict.fromkeys(FITS, "fits"),
    ".ecsv": "ascii.ecsv",
    **dict.fromkeys((".vot", ".votable", ".xml"), "votable"),
    **dict.fromkeys((".ipac", ".tbl"), "ascii.ipac"),
    **dict.fromkeys((".h5", ".hdf5"), "hdf5"),
    **dict.fromkeys((".parquet", ".parq"), "parquet"),
}
_PACKAGES = {"hdf5": "h5py", "parquet": "pyarrow"}
_MOST_FITS_COLUMNS = 999  # by the standard
_STALE_CARDS = ("CHECKSUM", "DATASUM")  # they describe the input file, not the new one


def as_cell(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    runs = text.lstrip().startswith(tuple("=+-@")) and not _SIGNED_NUMBER.fullmatch(text.strip())
    return f"'{text}" if runs else text


def check_table_name(path: FilePath) -> None:
    """Raise now if a table cannot be written in the format that this name implies."""
    check_format(path, "a table", (".fits", *_TEXT, ".txt", ".dat", *_TYPED))
    if package := _PACKAGES.get(_TYPED.get(format_suffix(path), "")):
        need(package, f"writing {path}")


def write_table(
    pixels: PixelTable, labels: Array, provenance: Provenance, path: FilePath, overwrite: bool
) -> None:
    """The table that was read, with a column of bins."""
    suffix = format_suffix(path)
    table = (pixels.with_types() if suffix in _TYPED else pixels.table).copy(copy_data=False)
    table.meta = {key: value for key, value in table.meta.items() if key not in _STALE_CARDS}
    taken = [name.lower() for name in table.colnames]
    name = next(
        n for n in ("bin", *(f"bin_{i}" for i in range(2, len(taken) + 3))) if n not in taken
    )
    table[name.upper() if pixels.in_capitals else name] = labels
    _save(table, provenance, path, overwrite)


def save_table(table: "Table", provenance: Provenance, path: FilePath, overwrite: bool) -> None:
    """A table of results. In CSV and TSV, each unit is a last column, such as ``velocity_unit``.

    A unit in the heading would change the column's name, and a row of units its type.
    """
    if format_suffix(path) in _TEXT:
        table = table.copy(copy_data=False)
        for column in list(table.itercols()):
            if unit := str(column.unit or ""):
                # Without spaces, which could be taken for the separator.
                table[f"{column.name}_unit"] = unit.replace(" / ", "/").replace(" ", "*")
    _save(table, provenance, path, overwrite)


def _save(table: "Table", provenance: Provenance, path: FilePath, overwrite: bool) -> None:
    """The format follows the name; an ending that names none gives columns separated by spaces."""
    suffix = format_suffix(path)
    format = (_TEXT | _TYPED).get(suffix, "ascii.commented_header")
    if format != "ascii.ecsv":  # which alone can hold columns such as a SkyCoord
        table = _plain_columns(table)
    for column in table.colnames:
        if format.startswith("ascii") and hasattr(table[column], "format"):
            table[column].format = None  # it is for display, and would round the values
        if getattr(table[column], "dtype", np.dtype(int)).kind == "O" and all(
            isinstance(cell, str) for cell in table[column]
        ):
            table[column] = table[column].astype(str)  # a VOTable's text
    if format == "fits":
        if len(table.colnames) > _MOST_FITS_COLUMNS:
            raise ValueError(
                f"{path} would have {len(table.colnames):,} columns, over the limit of "
                f"{_MOST_FITS_COLUMNS} for a FITS table; write it as .ecsv"
            )
        _make_ascii(table)
        table.meta.update(cards.provenance_card(provenance), LONGSTRN="OGIP 1.0")
    elif format.startswith("ascii") and format != "ascii.ecsv":
        _split_vectors(table)
    if suffix in _TEXT:
        _keep_as_text(table)
    with atomic(path, overwrite, provenance.inputs) as scratch, suppress_warnings():
        try:
            if format.startswith("ascii"):
                scratch.write_bytes(_as_text(table, format).encode("utf-8"))
            else:
                more = {"path": "bins", "serialize_meta": True} if format == "hdf5" else {}
                table.write(str(scratch), format=format, **more)
        except OSError:
            raise
        except Exception as error:  # each format raises types of its own
            raise ValueError(
                f"this table cannot be written as {suffix} ({error}); write it as .ecsv"
            ) from None


def _plain_columns(table: "Table") -> "Table":
    from astropy.table import represent_mixins_as_columns

    plain = represent_mixins_as_columns(table, exclude_classes=(u.Quantity,))
    plain.meta.pop("__serialized_columns__", None)
    return plain


def _as_text(table: "Table", format: str) -> str:
    """Where a row that starts with # would be read as a comment, its first cell is quoted."""
    table.write(file := io.StringIO(newline=""), format=format)
    if format not in ("ascii.ecsv", "ascii.commented_header"):
        return file.getvalue()
    header, *rows = file.getvalue().rsplit("\n", len(table) + 1)
    return "\n".join([header, *(re.sub(r'^#[^\s"]*', r'"\g<0>"', row) for row in rows)])


def _make_ascii(table: "Table") -> None:
    """FITS holds only printable ASCII."""
    changed = []
    for name in table.colnames:
        if table[name].dtype.kind == "U":
            cells = np.ma.filled(table[name], "").tolist()
            if not _is_ascii("".join(np.ravel(cells))):
                table[name] = np.vectorize(cards.escape)(cells)
                changed.append(name)
        if not _is_ascii(name):
            table.rename_column(name, cards.escape(name))
            changed.append(name)
    if changed:
        warn(
            f"FITS cannot hold the text of {', '.join(dict.fromkeys(changed))}, which is "
            "percent-encoded, as in a URL; write .ecsv or .csv to keep it as it is"
        )


def _is_ascii(text: str) -> bool:
    return not re.search(r"[^ -~]", text)


def _split_vectors(table: "Table") -> None:
    """Plain text has no cells of several numbers."""
    for name in table.colnames:
        if table[name].ndim > 1:
            place = table.colnames.index(name)
            parts = table.columns.pop(name).reshape(len(table), -1).T
            table.add_columns(
                list(map(np.array, parts)),
                [place] * len(parts),
                names=[f"{name}_{i + 1}" for i in range(len(parts))],
            )


def _keep_as_text(table: "Table") -> None:
    for name in table.colnames:
        if table[name].dtype.kind in "SU":
            cells = [as_cell(text) for text in np.ma.filled(table[name].astype(str), "").tolist()]
            table[name] = np.ma.array(cells, mask=np.array(cells) == "")
        if as_cell(name) != name:
            table.rename_column(name, as_cell(name))


def table_provenance(path: FilePath) -> Provenance | None:
    """The provenance of a FITS table from `write_table`; None if it has none."""
    with open_fits(path) as file:
        return cards.recorded_provenance(file.hdus[-1].header)
