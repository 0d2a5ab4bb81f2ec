"""Many files, each binned on its own, in local processes or on a Dask cluster."""

import csv
import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ._binned_cube import BinnedCube
from ._files import PATH_OPTIONS, bin_file
from ._saved import read_result
from ._warnings import collected
from ._workers import in_processes, on_cluster
from .adapters._fits_file import open_fits
from .adapters._from_fits import split_hdu
from .adapters._stream import thread_count
from .core._binning import Binning
from .core._options import Options
from .io._atomic import atomic, remove_leftovers
from .io._figure import check_figure
from .io._output import is_result

SUMMARY = "summary.csv"


@dataclass
class Outcome:
    """A row of the summary table."""

    input: str
    output: str
    status: str
    """done, skipped or failed."""
    n_bins: int | None = None
    n_short: int | None = None
    sn_min: float | None = None
    sn_max: float | None = None
    scatter: float | None = None
    measured_over_predicted: float | None = None
    message: str = ""


@dataclass(frozen=True)
class _Job:
    """Paths are absolute, since a worker may be in another folder."""

    input: str
    output: str
    existed: bool
    skip_existing: bool
    options: dict[str, Any]
    explain: Callable[[Any], str]

    def __call__(self) -> Outcome:
        with collected() as messages:
            try:
                # A job that is run again, its worker having died at the last moment, is done too.
                if os.path.exists(self.output) and (self.skip_existing or not self.existed):
                    return self._finished("skipped" if self.existed else "done")
                remove_leftovers(self.output)
                outcome = self._describe(bin_file(self.input, self.output, **self.options), "done")
            except Exception as error:  # whatever it is, it must not stop the other files
                return self.failed(error)
        outcome.message = " | ".join(map(self.explain, filter(None, [*messages, outcome.message])))
        return outcome

    def failed(self, problem: Any) -> Outcome:
        return Outcome(self.input, "", "failed", message=self.explain(problem))

    def _finished(self, status: str) -> Outcome:
        if not is_result(self.output):  # a table, which records no options
            with open_fits(self.output):
                return Outcome(self.input, self.output, status)
        result = read_result(self.output)
        options = (result if isinstance(result, Binning) else result.binning).options
        saved = {key: value for key, value in options.items() if np.isscalar(value)}
        if saved != Options.pick(self.options).record():
            raise ValueError(
                f"{self.output} was binned with other options; use another folder, or pass "
                "overwrite=True"
            )
        return self._describe(result, status)

    def _describe(self, result: BinnedCube | Binning, status: str) -> Outcome:
        binning = result if isinstance(result, Binning) else result.binning
        sn = binning.sn if binning.short.all() else binning.sn[~binning.short]
        ratio = None if isinstance(result, Binning) else round(result._measured_over_predicted(), 3)
        low, high, scatter = (
            round(float(value), 3) for value in (sn.min(), sn.max(), binning.scatter)
        )
        return Outcome(
            self.input,
            self.output,
            status,
            binning.n_bins,
            int(binning.short.sum()),
            low,
            high,
            scatter,
            ratio,
            "" if isinstance(result, Binning) else self.explain(result._caution()),
        )


def bin_files(
    files: list[str],
    out_dir: str,
    *,
    explain: Callable[[Any], str],
    report: Callable[[Outcome, int, int], None],
    processes: int | None = None,
    scheduler: str | None = None,
    skip_existing: bool = False,
    plot: str | None = None,
    **options: Any,
) -> list[Outcome]:
    """Bin each file into the folder, and write the summary table there.

    ``explain`` words a problem, and ``report(outcome, done, total)`` hears of each file.
    """
    Options.pick(options)
    if skip_existing and options.get("overwrite"):
        raise ValueError("give either skip_existing= or overwrite=, not both")
    if scheduler is not None and processes is not None:
        raise ValueError(
            "processes= is for this machine, and scheduler= for a cluster; give one of them"
        )
    files = list(dict.fromkeys(map(os.path.abspath, files)))
    workers = min(thread_count(processes, "processes"), len(files))
    folder = Path(out_dir).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    if plot is not None:
        check_figure(folder / f"any.{plot.lstrip('.')}", True)
    options.setdefault("threads", 1 if scheduler else max(thread_count(None) // workers, 1))
    for name in PATH_OPTIONS:
        if isinstance(where := options.get(name), str) and os.path.exists(split_hdu(where)[0]):
            options[name] = os.path.abspath(where)
    jobs = []
    for file, stem in zip(files, _stems(files), strict=True):
        figure = {} if plot is None else {"plot": str(folder / f"{stem}_binned.{plot.lstrip('.')}")}
        output = folder / f"{stem}_binned.fits"
        jobs.append(
            _Job(file, str(output), output.exists(), skip_existing, options | figure, explain)
        )
    if clash := {*(job.output for job in jobs), str(folder / SUMMARY)}.intersection(files):
        raise ValueError(f"{min(clash)} is both an input and an output; choose another folder")
    if (old := [job for job in jobs if job.existed]) and not (
        skip_existing or options.get("overwrite")
    ):
        raise FileExistsError(
            f"{old[0].output} exists; pass skip_existing= to carry on, or overwrite=True to start "
            "again"
        )
    earlier = _earlier_messages(folder / SUMMARY)
    outcomes: dict[str, Outcome] = {}
    try:
        with closing(
            on_cluster(jobs, scheduler) if scheduler else in_processes(jobs, workers)
        ) as results:
            for outcome in results:
                outcomes[outcome.input] = outcome
                report(outcome, len(outcomes), len(jobs))
                if outcome.status == "skipped":
                    outcome.message = earlier.get(outcome.output, outcome.message)
    finally:
        rows = [
            outcomes.get(job.input) or job.failed("the run ended before this file") for job in jobs
        ]
        if outcomes:
            _write_summary(rows, folder / SUMMARY)
    return rows


def _stems(files: list[str]) -> list[str]:
    """A name for each: that of the file or, where two agree, as much of its path as differs."""
    stems = [
        re.sub(
            r"(\.(fits?|csv|ecsv|txt|dat))?(\.(gz|fz|bz2|xz))?$",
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
        writer.writerows(map(asdict, rows))
