"""Run a command, and turn errors and warnings into single lines."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ._parser import build_parser
from ._terminal import explain, say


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
    options = vars(build_parser().parse_args(argv))
    # Only now, so that help and mistakes in usage are answered at once.
    from astropy.units import UnitsError

    from .._warnings import VoronoibinWarning
    from . import _commands

    command = getattr(_commands, options.pop("command"))
    with warnings.catch_warnings(), _tidy_on_termination():
        warnings.simplefilter("always", VoronoibinWarning)
        warnings.showwarning = lambda message, *_: say("warning", explain(message))
        try:
            return int(command(**options) or 0)
        except (ValueError, UnitsError, TypeError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("VORONOIBIN_TRACEBACK"):
                raise
            say("error", explain(error))
            return 1
        except KeyboardInterrupt:
            say("error", "interrupted")
            return 130


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Let a batch system's SIGTERM unwind, so that temporary files are removed."""

    def leave(number: int, frame: Any) -> None:
        sys.exit(128 + number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
