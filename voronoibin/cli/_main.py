"""Run a command, and turn errors and warnings into single lines."""

import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._options._spelling import spelling_flags
from .._options._table import FLAG_NAMES
from ._parser import parse
from ._terminal import say

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_LONGEST_TURN = 2e-4  # seconds; a thread that is back from compiled code waits this long for Python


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
            say("error", one_line(error))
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
    """Let a batch system's SIGTERM unwind, so that temporary files are removed."""

    def leave(number: int, frame: object) -> None:
        sys.exit(128 + number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
