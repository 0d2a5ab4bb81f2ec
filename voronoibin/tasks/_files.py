"""One job from file to file: its options, its outputs, and whether it is done."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._options._input_file import InputFile, existing_files
from .._options._provenance import Provenance
from .._options._recipe import Recipe
from .._options._spelling import keyword, spelling_flags
from .._options._table import FLAG_NAMES, OutputOptions, RunOptions
from .._utils._threads import thread_limit
from .._utils._warnings import capture_warnings, log_warnings, one_line
from ..core.binning._binning import Binning
from ..core.binning._operations import bin_areas, summed_noise, weighted_totals
from ..core.methods._registry import check_method
from ..cube._cube import Cube
from ..io._atomic import atomic, check_format, check_output, is_result, remove_leftovers
from ..io._figure import check_figure, write_summary_plot
from ..io._output import LARGE_RESULT, read_spectra, write_bins
from ..io._result_file import ResultFile, write_spectra
from ..io._table import check_table_name, table_provenance, write_table
from ..pipeline._any_input import (
    apply_to_image,
    bin_image_or_table,
    check_conversions,
    converted_as_asked,
    open_input,
)
from ..pipeline._binned_cube import BinnedCube
from ..pipeline._coadding import CoaddPlan, combine_for
from ..pipeline._given_bins import bins_for
from ..pipeline._plan import plan
from ..readers._maps import Maps
from ..readers._read import with_hdu_of
from ..result._errors import error_check
from ._saved import read_result

_QUICK_TO_SUM = 50_000_000  # bytes; only a batch, which may be resumed, sums a larger input


def planned_provenance(file: str, recipe: Recipe) -> Provenance:
    """The inputs and the options of a run, as they are before it starts."""
    path, read = with_hdu_of(file, recipe.read)
    inputs = existing_files([path, *recipe.named_files()])
    records = replace(recipe, read=read).records
    return Provenance().with_inputs(inputs).with_options(*records, checksums=True)


def bin_file(
    file: str,
    output: str,
    recipe: Recipe,
    writing: OutputOptions,
    run: RunOptions,
    in_batch: bool = False,
) -> BinnedCube | Binning:
    """Bin a cube, an image or a table, and write the result and perhaps its figure."""
    planned = planned_provenance(file, recipe)
    _check_outputs(output, writing, planned.inputs)
    summed = (
        f.with_checksum() if in_batch or f.size < _QUICK_TO_SUM else f for f in planned.inputs
    )
    planned = replace(planned, inputs=tuple(summed))
    check_method(recipe.binning, recipe.noise)  # before a large file is unpacked
    with log_warnings() as warnings:
        return _bin_input(
            open_input(file, recipe),
            output,
            recipe,
            writing,
            run,
            lambda provenance: _as_planned(provenance, planned, warnings),
        )


def _bin_input(
    data: Cube | Maps,
    output: str,
    recipe: Recipe,
    writing: OutputOptions,
    run: RunOptions,
    completed: Callable[[Provenance], Provenance],
) -> BinnedCube | Binning:
    if isinstance(data, Maps) and data.table is not None:
        check_table_name(output)
    else:
        check_format(output, "the result for a cube or an image")
    if isinstance(data, Cube):
        check_conversions(data, recipe.resample)
        return _write_cube(plan(data, recipe, run), recipe, run, output, writing, completed)
    bins = bin_image_or_table(data, recipe)
    bins = replace(bins, provenance=completed(bins.provenance))
    if data.table is None:
        return _write_image(bins, data, recipe, output, writing)
    with write_summary_plot(bins, writing.plot, writing.overwrite):
        write_table(data.table, bins.labels, bins.provenance, output, writing.overwrite)
    return bins


def apply_file(
    binning: str, file: str, output: str, recipe: Recipe, writing: OutputOptions, run: RunOptions
) -> BinnedCube | Binning:
    """Sum a cube or an image in saved bins."""
    _check_outputs(output, writing, existing_files([binning, file, *recipe.named_files()]))
    check_format(output, "the result for a cube or an image")
    data = open_input(file, recipe)
    if isinstance(data, Cube):
        check_conversions(data, recipe.resample)
        job = plan(data, recipe, run, bins_for(binning, data, recipe))
        return _write_cube(job, recipe, run, output, writing)
    if data.table is not None:
        raise ValueError(f"{file} is a table, which has no grid to match; give a cube or an image")
    return _write_image(apply_to_image(binning, data, recipe), data, recipe, output, writing)


def _write_cube(
    job: CoaddPlan,
    recipe: Recipe,
    run: RunOptions,
    output: str,
    writing: OutputOptions,
    completed: Callable[[Provenance], Provenance] = lambda provenance: provenance,
) -> BinnedCube:
    """Sum the spectra and save them. A large result goes to its file a few bins at a time."""

    def finished(result: BinnedCube) -> BinnedCube:
        result = converted_as_asked(result, recipe)
        return replace(result, provenance=completed(result.provenance))

    if job.n_bytes <= LARGE_RESULT:
        with thread_limit(run.threads):
            result = finished(job.run(run.progress))
        with write_summary_plot(result, writing.plot, writing.overwrite):
            write_spectra(result, output, writing.overwrite)
        return result
    inputs = completed(job.binning.provenance).inputs
    with (
        thread_limit(run.threads),
        atomic(output, writing.overwrite, inputs) as scratch,
        ResultFile(scratch, job.binning) as file,
    ):
        job.in_blocks(lambda rows, part: file.put(rows, finished(part)), run.progress)
    # Only now is it read, since Windows cannot rename a file that is mapped into memory.
    result = read_spectra(output, BinnedCube, as_stored=True)
    with write_summary_plot(result, writing.plot, writing.overwrite):
        return result


def _write_image(
    binning: Binning, image: Maps, recipe: Recipe, output: str, writing: OutputOptions
) -> Binning:
    signal = weighted_totals(binning, np.nan_to_num(binning.signal.ravel()))
    signal[np.isnan(binning.sn)] = np.nan
    sums = {"signal": signal * image.unit, "noise": summed_noise(binning) * image.unit}
    if combine_for(image.unit, recipe.coadd) == "mean":
        areas = np.where(bin_areas(binning) > 0, bin_areas(binning), np.nan)
        sums = {name: values / areas for name, values in sums.items()}
    if image.exposure is not None:
        exposure = np.where(np.isfinite(binning.signal), image.exposure, 0)
        sums["exposure"] = weighted_totals(binning, exposure.ravel())
    with write_summary_plot(binning, writing.plot, writing.overwrite):
        write_bins(binning, output, writing.overwrite, sums)
    return binning


def _as_planned(provenance: Provenance, planned: Provenance, warnings: list[str]) -> Provenance:
    """With the options as the command gave them, and every warning of the run so far."""
    summed = {file.path: file for file in planned.inputs}
    inputs = tuple(summed.get(file.path, file) for file in provenance.inputs)
    whole = replace(provenance, asked=planned.asked, inputs=inputs).with_inputs(planned.inputs)
    said = whole.without_folders([*warnings, *provenance.warnings])
    return replace(whole, warnings=tuple(dict.fromkeys(said)))


def _check_outputs(output: str, writing: OutputOptions, inputs: Sequence[InputFile]) -> None:
    """Raise before any work is done if an output exists, or is an input."""
    check_output(output, writing.overwrite, inputs)
    if (plot := writing.plot) is not None:
        if Path(plot).resolve() == Path(output).resolve():
            raise ValueError(f"{plot} cannot be both the result and the figure; rename one")
        check_figure(plot, writing.overwrite, inputs, or_page=True)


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
    name: str = ""
    """As a catalogue gave it."""


@dataclass(frozen=True)
class FileTask:
    """Paths are absolute, since a worker may be in another folder."""

    input: str
    output: str
    existed: bool
    skip_existing: bool
    recipe: Recipe
    writing: OutputOptions
    run: RunOptions
    name: str = ""

    def __call__(self) -> Outcome:
        """Bin the file, unless that has been done."""
        return replace(self._outcome(), name=self.name)

    def _outcome(self) -> Outcome:
        with spelling_flags(FLAG_NAMES), capture_warnings() as messages:
            try:
                for path in filter(None, [self.output, self.writing.plot]):
                    remove_leftovers(path)
                # A task that is run again, its worker having died at the last moment, is done too.
                if os.path.exists(self.output) and (self.skip_existing or not self.existed):
                    return self._finished("skipped" if self.existed else "done")
                result = bin_file(
                    self.input, self.output, self.recipe, self.writing, self.run, in_batch=True
                )
                return self._describe(result, "done", messages)
            except Exception as error:  # whatever it is, it must not stop the other files
                return self.failed(error)

    def failed(self, problem: BaseException | str) -> Outcome:
        """The outcome if it could not be binned."""
        binning = self.recipe.binning
        message = one_line(problem, has_target=bool(binning.target_sn or binning.min_sn))
        return Outcome(self.input, "", "failed", message=message, name=self.name)

    def _finished(self, status: str) -> Outcome:
        if not is_result(self.output):
            if (provenance := table_provenance(self.output)) is not None:
                self._check_same_run(provenance)
            message = _joined(provenance.warnings if provenance else ())
            return Outcome(self.input, self.output, status, message=message)
        result = read_result(self.output)
        self._check_same_run(result.provenance)
        if self.writing.plot and not os.path.exists(self.writing.plot):
            with write_summary_plot(result, self.writing.plot, False):
                pass
        return self._describe(result, status)

    def _check_same_run(self, saved: Provenance) -> None:
        planned = planned_provenance(self.input, self.recipe)
        # The reader may have found further inputs by itself, which are beside the first.
        named = {file.name for file in planned.inputs}
        found = {file.name for file in saved.inputs} - named
        beside = existing_files(str(Path(self.input).with_name(name)) for name in found)
        if differences := saved.differences(planned.with_inputs(beside)):
            raise ValueError(
                f"{self.output} was binned with other options or inputs "
                f"({', '.join(differences)}); use another folder, or pass "
                f"{keyword('overwrite', True)}"
            )

    def _describe(
        self, result: BinnedCube | Binning, status: str, warnings: Sequence[str] = ()
    ) -> Outcome:
        binning = result if isinstance(result, Binning) else result.binning
        sn = binning.sn if binning.short.all() else binning.sn[~binning.short]
        check = None if isinstance(result, Binning) else error_check(result)
        said = [*result.provenance.warnings, *result.provenance.without_folders(warnings)]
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
            None if check is None else round(check.ratio, 3),
            _joined([*said, "" if check is None else check.caution()]),
        )


def _joined(messages: Sequence[str]) -> str:
    return " | ".join(dict.fromkeys(one_line(message) for message in messages if message))
