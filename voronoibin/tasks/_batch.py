"""Many files, each binned on its own in processes or on a cluster, and their summary table."""

import csv
import os
import re
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, fields, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from .._options._recipe import Recipe
from .._options._spelling import keyword
from .._options._table import BatchOptions, OutputOptions, RunOptions
from .._utils._threads import thread_count
from ..core.methods._registry import check_method
from ..io._atomic import atomic, folder_for_output
from ..io._figure import check_figure
from ..io._table import as_cell
from ._files import FileTask, Outcome
from ._workers import in_processes, on_cluster

SUMMARY = "summary.csv"
_OWN = [field.name for field in fields(Outcome)]
Rows = dict[tuple[str, str], dict[str, Any]]
"""By input and name."""

_CASE_IS_IGNORED = sys.platform in ("darwin", "win32")  # in the names of files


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


class Entry(NamedTuple):
    """One cube of a batch."""

    file: str
    recipe: Recipe
    name: str = ""
    """For its output, if that is not to be named after the file."""
    notes: dict[str, str] | None = None


def entries_for(files: list[str], recipe: Recipe) -> list[Entry]:
    """Each file once, with the same options."""
    check_method(recipe.binning, recipe.noise)
    recipe = recipe.with_absolute_paths()
    return [Entry(file, recipe) for file in dict.fromkeys(map(os.path.abspath, files))]


def bin_files(
    entries: list[Entry],
    batch: BatchOptions,
    writing: OutputOptions,
    run: RunOptions,
    report: Callable[[Outcome, int, int], None],
) -> list[dict[str, Any]]:
    """Bin each file into the batch's folder, and return their rows of the summary table there.

    ``report(outcome, done, total)`` hears of each file.
    """
    assert batch.out_dir is not None
    if batch.skip_existing and writing.overwrite:
        raise ValueError(
            f"give either {keyword('skip_existing')} or {keyword('overwrite')}, not both"
        )
    files = [entry.file for entry in entries]
    workers = min(batch.processes or thread_count(), len(files))
    folder = Path(batch.out_dir).absolute()
    suffix = writing.plot and writing.plot.lstrip(".")
    if run.threads is None:
        run = RunOptions(threads=1 if batch.scheduler else max(thread_count() // workers, 1))
    tasks = []
    for (file, recipe, name, _), stem in zip(entries, _stems(entries), strict=True):
        output = folder / f"{stem}_binned.fits"
        own = replace(writing, plot=suffix and str(folder / f"{stem}_binned.{suffix}"))
        tasks.append(
            FileTask(
                file, str(output), output.exists(), batch.skip_existing, recipe, own, run, name
            )
        )
    if clash := {*(task.output for task in tasks), str(folder / SUMMARY)}.intersection(files):
        raise ValueError(f"{min(clash)} is both an input and an output; choose another folder")
    old = [task for task in tasks if task.existed]
    if old and not (batch.skip_existing or writing.overwrite):
        raise FileExistsError(
            f"{old[0].output} exists; pass {keyword('skip_existing')} to carry on, or "
            f"{keyword('overwrite', True)} to start again"
        )
    rows, done = read_summary(folder / SUMMARY), 0
    notes = {(entry.file, entry.name): entry.notes or {} for entry in entries}
    for task in tasks:
        waiting = task.failed("the run ended before this file")
        rows.setdefault((task.input, task.name), summary_row(waiting, notes[task.input, task.name]))
    results = (
        on_cluster(tasks, batch.scheduler) if batch.scheduler else in_processes(tasks, workers)
    )
    try:
        with folder_for_output(folder), closing(results):
            if suffix is not None:
                check_figure(folder / f"any.{suffix}", True, or_page=True)
            for outcome in results:
                key, done = (outcome.input, outcome.name), done + 1
                report(outcome, done, len(tasks))
                if outcome.status == "skipped" and rows[key].get("output") == outcome.output:
                    outcome.message = rows[key].get("message", "")  # it still deserves its warnings
                rows[key] = summary_row(outcome, notes[key])
    finally:
        if done:
            write_summary(rows, folder / SUMMARY)
    return [rows[key] for key in notes]


def _stems(entries: list[Entry]) -> list[str]:
    """A name for each: its own, that of the file or, where two agree, as much path as differs."""
    files = [entry.file for entry in entries]
    stems = [
        re.sub(
            r"(\.(fits?|csv|ecsv|txt|dat))?(\.(gz|fz|bz2|xz|zip))?$",
            "",
            Path(f).name,
            flags=re.IGNORECASE,
        )
        for f in files
    ]
    as_filed = str.casefold if _CASE_IS_IGNORED else str
    counts = Counter(as_filed(stem) for stem in stems)
    paths = [[part.strip(":/\\") for part in Path(file).parts] for file in files]
    # Not by commonpath, which refuses paths on different drives.
    n_shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))))
    stems = [
        entry.name or (stem if counts[as_filed(stem)] == 1 else "_".join(path[n_shared:]))
        for entry, stem, path in zip(entries, stems, paths, strict=True)
    ]
    counts = Counter(as_filed(stem) for stem in stems)
    if twice := [stem for stem in stems if counts[as_filed(stem)] > 1]:
        raise ValueError(f"two inputs would both be written to {twice[0]}_binned.fits; rename one")
    return stems
