"""Many files, each binned on its own, in local processes or on a Dask cluster."""

import csv
import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, fields, replace
from pathlib import Path

from .._options import BatchOptions, OutputOptions, Recipe, RunOptions, keyword
from .._utils import thread_count
from ..core import check_method
from ..io import as_cell, atomic, check_figure, folder_for_output
from ._file_task import FileTask, Outcome
from ._workers import in_processes, on_cluster

SUMMARY = "summary.csv"


def bin_files(
    files: list[str],
    recipe: Recipe,
    batch: BatchOptions,
    writing: OutputOptions,
    run: RunOptions,
    report: Callable[[Outcome, int, int], None],
) -> list[Outcome]:
    """Bin each file into the batch's folder, and write the summary table there.

    ``report(outcome, done, total)`` hears of each file.
    """
    assert batch.out_dir is not None
    check_method(recipe.binning, recipe.noise)
    if batch.skip_existing and writing.overwrite:
        raise ValueError(
            f"give either {keyword('skip_existing')} or {keyword('overwrite')}, not both"
        )
    files = list(dict.fromkeys(map(os.path.abspath, files)))
    workers = min(batch.processes or thread_count(), len(files))
    folder = Path(batch.out_dir).absolute()
    suffix = writing.plot and writing.plot.lstrip(".")
    if run.threads is None:
        run = RunOptions(threads=1 if batch.scheduler else max(thread_count() // workers, 1))
    recipe, tasks = recipe.with_absolute_paths(), []
    for file, stem in zip(files, _stems(files), strict=True):
        output = folder / f"{stem}_binned.fits"
        own = replace(writing, plot=suffix and str(folder / f"{stem}_binned.{suffix}"))
        tasks.append(
            FileTask(file, str(output), output.exists(), batch.skip_existing, recipe, own, run)
        )
    if clash := {*(task.output for task in tasks), str(folder / SUMMARY)}.intersection(files):
        raise ValueError(f"{min(clash)} is both an input and an output; choose another folder")
    old = [task for task in tasks if task.existed]
    if old and not (batch.skip_existing or writing.overwrite):
        raise FileExistsError(
            f"{old[0].output} exists; pass {keyword('skip_existing')} to carry on, or "
            f"{keyword('overwrite', True)} to start again"
        )
    earlier = _earlier_messages(folder / SUMMARY)
    outcomes: dict[str, Outcome] = {}
    results = (
        on_cluster(tasks, batch.scheduler) if batch.scheduler else in_processes(tasks, workers)
    )
    try:
        with folder_for_output(folder), closing(results):
            if suffix is not None:
                check_figure(folder / f"any.{suffix}", True, or_page=True)
            for outcome in results:
                outcomes[outcome.input] = outcome
                report(outcome, len(outcomes), len(tasks))
                if outcome.status == "skipped":
                    outcome.message = earlier.get(outcome.output, outcome.message)
    finally:
        rows = [
            outcomes.get(task.input) or task.failed("the run ended before this file")
            for task in tasks
        ]
        if outcomes:
            _write_summary(rows, folder / SUMMARY)
    return rows


def _stems(files: list[str]) -> list[str]:
    """A name for each: that of the file or, where two agree, as much of its path as differs."""
    stems = [
        re.sub(
            r"(\.(fits?|csv|ecsv|txt|dat))?(\.(gz|fz|bz2|xz|zip))?$",
            "",
            Path(f).name,
            flags=re.IGNORECASE,
        )
        for f in files
    ]
    counts, root = Counter(stems), os.path.commonpath(files)
    stems = [
        stem if counts[stem] == 1 else "_".join(Path(f).relative_to(root).parts)
        for f, stem in zip(files, stems, strict=True)
    ]
    if (most := Counter(stems).most_common(1)[0])[1] > 1:
        raise ValueError(f"two inputs would both be written to {most[0]}_binned.fits; rename one")
    return stems


def _earlier_messages(path: Path) -> dict[str, str]:
    """The warnings that the last run gave for each output, which a skipped file still deserves."""
    if not path.exists():
        return {}
    with open(path, encoding="utf-8", errors="replace", newline="") as file:
        return {row.get("output", ""): row.get("message", "") for row in csv.DictReader(file)}


def _write_summary(rows: list[Outcome], path: Path) -> None:
    with (
        atomic(path, overwrite=True) as scratch,
        open(scratch, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.DictWriter(file, [field.name for field in fields(Outcome)])
        writer.writeheader()
        for row in map(asdict, rows):
            writer.writerow({k: as_cell(v) if isinstance(v, str) else v for k, v in row.items()})
