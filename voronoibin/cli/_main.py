"""The command's entry: run it, show its progress, and turn errors into messages."""

import gc
import io
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._options._spelling import spelling_flags
from .._options._table import FLAG_NAMES
from ._parser import parse

_DELAY = 0.5  # seconds of work before a bar appears on a terminal
_LOG_INTERVAL = 10  # seconds before a bar appears in a log, and between its updates

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_LONGEST_TURN = 2e-4  # seconds; a thread that is back from compiled code waits this long for Python


def say(kind: str, text: str) -> None:
    """Print a warning or an error, above any progress bar."""
    write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print
    write(f"voronoibin: {kind}: {text}", file=sys.stderr)


class ProgressBar:
    """A bar for each stage, once the work has taken a while."""

    def __init__(self) -> None:
        self._interval = 0.1 if sys.stderr.isatty() else _LOG_INTERVAL
        self._due = time.monotonic() + max(_DELAY, self._interval)
        self._bar: Any = None

    def __call__(self, stage: str, done: int, total: int) -> None:
        if self._bar is not None and (done == total or stage != self._bar.desc):
            self._bar.close()
            self._bar = None
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif done < total and time.monotonic() >= self._due:
            from tqdm import tqdm  # here, since a short run has no need of it

            self._bar = tqdm(
                desc=stage, initial=done, total=total, leave=False, mininterval=self._interval
            )


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for an error, 130 for an interrupt.
    """
    flags = parse(sys.argv[1:] if argv is None else argv)
    # Only now, so that help and mistakes in usage are answered at once.
    from .._utils._warnings import VoronoibinWarning, one_line
    from . import _commands

    command = getattr(_commands, flags["command"])
    # A command has the process to itself, so it may change how warnings are shown.
    with warnings.catch_warnings(), _unwinding_on_termination(), spelling_flags(FLAG_NAMES):
        warnings.simplefilter("always", VoronoibinWarning)
        warnings.showwarning = lambda message, *_: say("warning", one_line(message))
        try:
            return int(command(flags) or 0)
        except KeyboardInterrupt:
            say("error", "interrupted")
            return 130
        except Exception as error:
            if os.environ.get("VORONOIBIN_TRACEBACK"):
                raise
            has_target = bool(flags.get("target_sn") or flags.get("min_sn"))
            say("error", one_line(error, has_target=has_target))
            return 1


def run() -> int:
    """`main`, in a process that ends with it.

    Importing astropy makes a great many objects and no garbage, and searching them, then and at
    exit, is a tenth of a short run.
    """
    # Our matrices are tiny, and the library's idle threads spin on cores that the work needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.setswitchinterval(_LONGEST_TURN)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows has few letters beyond ASCII
        sys.stdout.reconfigure(errors="backslashreplace")
    status = main()
    gc.freeze()
    return status


@contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """Unwind on a batch system's SIGTERM or a closed terminal, to remove temporary files."""

    def leave(number: int, frame: object) -> None:
        sys.exit(128 + number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    endings = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]
    # One that is ignored, as under nohup, stays so.
    heeded = [each for each in endings if signal.getsignal(each) != signal.SIG_IGN]
    before = {each: signal.signal(each, leave) for each in heeded}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
