"""A batch's summary table, which keeps the rows of earlier runs."""

import csv
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ..io._atomic import atomic
from ..io._cells import as_cell
from ._file_task import Outcome

SUMMARY = "summary.csv"
_OWN = [field.name for field in fields(Outcome)]
Rows = dict[tuple[str, str], dict[str, Any]]
"""By input and name."""


def read_summary(path: Path) -> Rows:
    """No rows, if there is no such file."""
    if not path.exists():
        return {}
    with open(path, encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = [
            {_as_typed(k): _as_typed(v or "") for k, v in row.items() if k}
            for row in csv.DictReader(file)
        ]
    return {(row.get("input", ""), row.get("name", "")): row for row in rows}


def _as_typed(cell: str) -> str:
    return cell[1:] if as_cell(cell[1:]) == cell else cell


def summary_row(outcome: Outcome, notes: dict[str, str]) -> dict[str, Any]:
    """The outcome, and the columns of the catalogue that were no options."""
    return asdict(outcome) | {(f"catalog_{k}" if k in _OWN else k): v for k, v in notes.items()}


def write_summary(rows: Rows, path: Path) -> None:
    """Text stays text in a spreadsheet."""
    names = list(dict.fromkeys([*_OWN, *(name for row in rows.values() for name in row)]))
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows.values())]
    with (
        atomic(path, overwrite=True) as scratch,
        open(scratch, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        csv.writer(file).writerows(
            [as_cell(v) if isinstance(v, str) else v for v in line] for line in lines
        )
