"""One file of a batch, as a worker sees it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from .._options._input_file import existing_files
from .._options._provenance import Provenance
from .._options._recipe import Recipe
from .._options._spelling import keyword, spelling_flags
from .._options._table import FLAG_NAMES, OutputOptions, RunOptions
from .._utils._warnings import collected, one_line
from ..core.binning._binning import Binning
from ..io._atomic import is_result, remove_leftovers
from ..io._figure import summary_too
from ..io._table import table_provenance
from ..pipeline._binned_cube import BinnedCube
from ..result._errors import error_check
from ._files import bin_file, planned_provenance
from ._saved import read_result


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
        with spelling_flags(FLAG_NAMES), collected() as messages:
            try:
                for path in filter(None, [self.output, self.writing.plot]):
                    remove_leftovers(path)
                # A task that is run again, its worker having died at the last moment, is done too.
                if os.path.exists(self.output) and (self.skip_existing or not self.existed):
                    return self._finished("skipped" if self.existed else "done")
                result = bin_file(
                    self.input, self.output, self.recipe, self.writing, self.run, in_batch=True
                )
                outcome = self._describe(result, "done")
            except Exception as error:  # whatever it is, it must not stop the other files
                return self.failed(error)
        outcome.message = " | ".join(map(one_line, filter(None, [*messages, outcome.message])))
        return outcome

    def failed(self, problem: BaseException | str) -> Outcome:
        """The outcome if it could not be binned."""
        return Outcome(self.input, "", "failed", message=one_line(problem), name=self.name)

    def _finished(self, status: str) -> Outcome:
        if not is_result(self.output):
            if (provenance := table_provenance(self.output)) is not None:
                self._check_same_run(provenance)
            return Outcome(self.input, self.output, status)
        result = read_result(self.output)
        self._check_same_run(result.provenance)
        if self.writing.plot and not os.path.exists(self.writing.plot):
            with summary_too(result, self.writing.plot, False):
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

    def _describe(self, result: BinnedCube | Binning, status: str) -> Outcome:
        binning = result if isinstance(result, Binning) else result.binning
        sn = binning.sn if binning.short.all() else binning.sn[~binning.short]
        check = None if isinstance(result, Binning) else error_check(result)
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
            "" if check is None else check.caution(),
        )
