"""Many files, each binned on its own in processes or on a cluster."""

import os
import re
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from .._options._input_file import split_hdu
from .._options._recipe import Recipe
from .._options._spelling import keyword
from .._options._table import BatchOptions, OutputOptions, RunOptions
from .._utils._threads import thread_count
from ..core.methods._registry import check_method
from ..io._atomic import folder_for_output
from ..io._figure import check_figure
from ._files import FileTask, Outcome
from ._summary import SUMMARY, Rows, read_summary, summary_row, update_summary
from ._workers import in_processes, on_cluster

_CASE_IS_IGNORED = sys.platform in ("darwin", "win32")  # in the names of files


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
    earlier = read_summary(folder / SUMMARY)
    old = [task for task in tasks if task.existed]
    if old and not (batch.skip_existing or writing.overwrite):
        raise FileExistsError(
            f"{old[0].output} exists; pass {keyword('skip_existing')} to carry on, or "
            f"{keyword('overwrite', True)} to start again"
        )
    notes = {(entry.file, entry.name): entry.notes or {} for entry in entries}
    waiting = {
        key: summary_row(task.failed("the run ended before this file"), notes[key])
        for task in tasks
        for key in [(task.input, task.name)]
    }
    finished: Rows = {}
    results = (
        on_cluster(tasks, batch.scheduler) if batch.scheduler else in_processes(tasks, workers)
    )
    try:
        with folder_for_output(folder), closing(results):
            if suffix is not None:
                check_figure(folder / f"any.{suffix}", True, or_page=True)
            for outcome in results:
                key = outcome.input, outcome.name
                report(outcome, len(finished) + 1, len(tasks))
                if outcome.status == "skipped":
                    outcome.message = _with_earlier_warnings(outcome, earlier.get(key, {}))
                finished[key] = summary_row(outcome, notes[key])
    finally:
        if finished:
            update_summary(folder / SUMMARY, finished, waiting)
    return [finished[key] for key in notes]


def _with_earlier_warnings(outcome: Outcome, row: dict[str, Any]) -> str:
    """Its result lacks those that came while it was written, and all if it is from release 0.3."""
    said = row.get("message", "") if row.get("output") == outcome.output else ""
    parts = f"{said} | {outcome.message}".split(" | ")
    return " | ".join(dict.fromkeys(filter(None, parts)))


def default_output(file: str) -> str:
    """The name of an input's result, as in a batch."""
    return f"{_stem(split_hdu(file)[0])}_binned.fits"


def _stem(file: str) -> str:
    """A file's name without its folder and its endings."""
    endings = r"(\.(fits?|csv|ecsv|txt|dat))?(\.(gz|fz|bz2|xz|zip))?$"
    return re.sub(endings, "", Path(file).name, flags=re.IGNORECASE)


def _stems(entries: list[Entry]) -> list[str]:
    """A name for each: its own, that of the file or, where two agree, as much path as differs."""
    files = [entry.file for entry in entries]
    stems = [_stem(file) for file in files]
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
