"""A table of pixels, given back with the bin of each."""

from typing import TYPE_CHECKING

import numpy as np

from .._options import Provenance
from .._utils import Array, FilePath, quietly
from ..readers import open_fits
from . import _cards as cards
from ._atomic import atomic, format_suffix
from ._cells import as_cell

if TYPE_CHECKING:
    from astropy.table import Table

_FORMATS = {
    ".fits": "fits",
    ".fit": "fits",
    ".ecsv": "ascii.ecsv",
    ".csv": "ascii.csv",
    ".tsv": "ascii.tab",
}


def write_table(
    table: "Table", labels: Array, provenance: Provenance, path: FilePath, overwrite: bool
) -> None:
    """The format follows the name; any other ending gives columns separated by spaces."""
    kind = _FORMATS.get(format_suffix(path), "ascii.commented_header")
    table, taken = table.copy(), [name.lower() for name in table.colnames]
    name = next(
        n for n in ("bin", *(f"bin_{i}" for i in range(2, len(taken) + 3))) if n not in taken
    )
    table[name.upper() if all(map(str.isupper, table.colnames)) else name] = labels
    with atomic(path, overwrite, provenance.inputs) as scratch, quietly():
        if kind == "fits":
            for column in table.colnames:
                if table[column].dtype.kind == "U":
                    table[column] = [cards.escape(text) for text in table[column]]
                table.rename_column(column, cards.escape(column))
            table.meta.update(cards.provenance_card(provenance))
            table.write(scratch, format=kind)
        else:
            for column in table.colnames if kind != "ascii.ecsv" else ():
                if table[column].ndim > 1:  # plain text has no cells of several numbers
                    parts = table.columns.pop(column).reshape(len(table), -1).T
                    table.add_columns(
                        list(map(np.array, parts)),
                        names=[f"{column}_{i + 1}" for i in range(len(parts))],
                    )
            if kind in ("ascii.csv", "ascii.tab"):
                _keep_as_text(table)
            with open(scratch, "w", encoding="utf-8", newline="") as file:
                table.write(file, format=kind)


def _keep_as_text(table: "Table") -> None:
    for name in table.colnames:
        if table[name].dtype.kind in "SU":
            cells = [as_cell(str(text)) for text in table[name]]
            table[name] = np.ma.array(cells, mask=np.ma.getmaskarray(table[name]))
        if as_cell(name) != name:
            table.rename_column(name, as_cell(name))


def table_provenance(path: FilePath) -> Provenance | None:
    """That of a FITS table which `write_table` wrote; None if it has none."""
    with open_fits(path) as file:
        return cards.recorded_provenance(file.hdus[-1].header)
