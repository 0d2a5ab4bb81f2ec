"""The summary table of a folder of results, which several batches may share."""

import csv
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ..io._atomic import atomic
from ..io._table import as_cell
from ._files import Outcome

SUMMARY = "summary.csv"
Rows = dict[tuple[str, str], dict[str, Any]]
"""By input and name."""

_OWN = [field.name for field in fields(Outcome)]
_IN_EVERY_RELEASE = _OWN[:4]  # the columns by which a summary is known as ours
_ABANDONED = 10.0  # seconds; a lock that stays this long was left by a batch that was killed
_PAUSE = 0.02  # seconds between tries at the lock


def read_summary(path: Path) -> Rows:
    """No rows, if there is no such file. Raise if it could not be written back whole."""
    if not path.exists():
        return {}
    with open(path, encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
        reader = csv.reader(file)
        with suppress(csv.Error):
            names = [_as_typed(name) for name in next(reader, [])]
            if names[: len(_IN_EVERY_RELEASE)] == _IN_EVERY_RELEASE:
                lines = [[_as_typed(cell) for cell in line] for line in reader if line]
                records = (dict(zip(names, line, strict=False)) for line in lines)
                rows = {(row["input"], row.get("name", "")): row for row in records}
                if sum(map(len, rows.values())) == sum(map(len, lines)):  # every cell has a place
                    return rows
    raise FileExistsError(
        f"{path} is not a summary as voronoibin writes it, and is never replaced; "
        "rename it, or choose another folder"
    )


def _as_typed(cell: str) -> str:
    return cell[1:] if as_cell(cell[1:]) == cell else cell


def _as_written(key: tuple[str, str]) -> tuple[str, str]:
    """The name of a file need not be valid text."""
    file, name = (text.encode("utf-8", "backslashreplace").decode() for text in key)
    return file, name


def summary_row(outcome: Outcome, notes: dict[str, str]) -> dict[str, Any]:
    """The outcome, and the columns of the catalogue that were no options."""
    return asdict(outcome) | {(f"catalog_{k}" if k in _OWN else k): v for k, v in notes.items()}


def update_summary(path: Path, finished: Rows, waiting: Rows) -> None:
    """Put in a batch's rows, and keep all others. Those that are waiting replace nothing."""
    with _locked(path):
        rows = read_summary(path)
        for key, row in waiting.items():
            rows.setdefault(_as_written(key), row)
        for key, row in finished.items():
            rows[_as_written(key)] |= row  # with any columns that the user has added
        names = list(dict.fromkeys([*_OWN, *(name for row in rows.values() for name in row)]))
        lines: list[list[Any]] = [names, *([row.get(n) for n in names] for row in rows.values())]
        with (
            atomic(path, overwrite=True) as scratch,
            open(scratch, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            csv.writer(file).writerows(
                [as_cell(v) if isinstance(v, str) else v for v in line] for line in lines
            )


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """One batch at a time. Making a file is atomic on the shared disks that lack ``flock``."""
    lock = path.with_name(f".{path.name}.lock")
    holder, since = None, time.monotonic()
    while True:
        with suppress(FileExistsError):
            lock.touch(exist_ok=False)
            break
        with suppress(FileNotFoundError):
            # Timed by our own clock, since that of the disk's server may differ.
            if (made := lock.stat().st_mtime_ns) != holder:
                holder, since = made, time.monotonic()
            elif time.monotonic() - since > _ABANDONED:
                lock.unlink()
        time.sleep(_PAUSE)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
