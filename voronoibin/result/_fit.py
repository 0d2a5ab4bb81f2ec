"""Run the user's fitting function on every bin, here or in other processes."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from .._options import _checks as checks
from .._utils._processes import Processes, StartError
from .._utils._warnings import warn
from ._fit_input import FitChoices, FitInput, FitInputs
from ._fit_table import FitTable

if TYPE_CHECKING:
    from astropy.table import QTable

    from ._binned_spectra import BinnedSpectra

FitFunction: TypeAlias = Callable[[FitInput], Mapping[str, Any]]
_Task: TypeAlias = Callable[[], Any]
_Submit: TypeAlias = Callable[[_Task], Future[Any]]

_MOST_PENDING = 512  # spectra in an executor's hands at once: enough to keep a cluster busy
_QUIET_SECONDS = 2  # before the progress bar appears

_function: FitFunction  # in a worker of ours, which is sent it once, since templates are large


def fit(
    spectra: "BinnedSpectra",
    function: FitFunction,
    choices: FitChoices,
    workers: int,
    executor: Executor | None,
    progress: bool,
) -> "QTable":
    """See `BinnedCube.fit`."""
    from tqdm import tqdm

    checks.function("function", function)
    workers = checks.count("workers", workers)
    _check_executor(executor, workers)
    inputs = FitInputs(spectra, choices)
    table = FitTable(spectra.binning, spectra.spectral_axis[inputs.channels])

    def tasks(call: Callable[[int, FitInput], Any]) -> Iterator[tuple[int, _Task]]:
        for index in range(len(spectra)):
            spectrum = inputs.of_bin(index)
            table.note_input(index, spectrum)
            # As one callable, since Dask rebuilds arguments that are tuples, losing attributes.
            yield index, partial(call, index, spectrum)

    with ExitStack() as stack:
        if executor is not None:
            sent = tasks(partial(_fit_elsewhere, function))
            outcomes = _as_finished(sent, executor.submit, _MOST_PENDING, stack)
        elif workers > 1:
            pool = stack.enter_context(Processes(workers, partial(_receive, _pickled(function))))
            outcomes = _as_finished(tasks(_fit_in_worker), pool.submit, 2 * workers, stack)
        else:
            outcomes = tasks(partial(_fit_bin, function))
        bar = tqdm(
            desc="fitting",
            total=len(spectra),
            unit="bin",
            leave=False,
            delay=_QUIET_SECONDS,
            disable=not progress,
        )
        stack.enter_context(bar)
        for index, outcome in outcomes:
            try:
                values = outcome()
            except StartError:
                raise
            except (Exception, SystemExit) as error:
                table.add_failure(index, error)
            else:
                table.add(index, values)
            bar.update()
    finished = table.finished()
    if failed := sorted(table.messages):
        warn(
            f"the fits of {len(failed)} of the {len(spectra)} bins failed, and are masked; see the "
            f"column message. That of bin {failed[0]} is: {table.messages[failed[0]]}"
        )
    return finished


def _check_executor(executor: object, workers: int) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, but is {executor!r:.60}; for a Dask "
            "cluster, give client.get_executor()"
        )
    if executor is not None and workers > 1:
        raise ValueError(f"workers is {workers}, but an executor has its own; give only one")


def _as_finished(
    tasks: Iterable[tuple[int, _Task]], submit: _Submit, most: int, stack: ExitStack
) -> Iterator[tuple[int, _Task]]:
    """Each bin, and a call that gives its values or raises. The stack cancels what is left."""
    pending: dict[Future[Any], int] = {}
    stack.callback(lambda: [future.cancel() for future in pending])

    def finished() -> Iterator[tuple[int, _Task]]:
        for future in wait(pending, return_when=FIRST_COMPLETED).done:
            yield pending.pop(future), future.result

    for index, task in tasks:
        try:
            future = submit(task)
        except BrokenExecutor as error:  # the fits that are done are still worth having
            future = Future()
            future.set_exception(error)
        pending[future] = index
        if len(pending) >= most:
            yield from finished()
    while pending:
        yield from finished()


def _fit_bin(function: FitFunction, index: int, spectrum: FitInput) -> Any:
    if not len(spectrum.goodpixels):  # its flux is then made up, and so would any fit be
        raise ValueError(f"bin {index} has no good channels to fit")
    return function(spectrum)


def _fit_elsewhere(function: FitFunction, index: int, spectrum: FitInput) -> Any:
    try:
        return _fit_bin(function, index, spectrum)
    except Exception as error:
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:  # it would break the pool on its way back, and its message be lost
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise


def _pickled(function: FitFunction) -> bytes:
    """By value, so that a lambda or a notebook's function can be sent."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise TypeError(
            f"function cannot be sent to other processes ({error}); open any files inside it, or "
            "leave out workers"
        ) from error


def _receive(pickled: bytes) -> None:
    global _function
    _function = pickle.loads(pickled)


def _fit_in_worker(index: int, spectrum: FitInput) -> Any:
    return _fit_elsewhere(_function, index, spectrum)
