"""Messages and progress on standard error."""

import sys
import time

_WIPE = "\r" + " " * 60 + "\r"  # blanks a progress bar; an old Windows console has no code for that


def say(kind: str, text: str) -> None:
    """Print a warning or an error, over any progress bar."""
    clear = _WIPE if sys.stderr.isatty() else ""
    print(f"{clear}voronoibin: {kind}: {text}", file=sys.stderr)


class ProgressBar:
    """Appears once the work has taken a while: as a bar on a terminal, as a rare line in a log."""

    def __init__(self) -> None:
        self._terminal, self._shown = sys.stderr.isatty(), False
        self._due = time.monotonic() + (0.5 if self._terminal else 10)

    def __call__(self, stage: str, done: int, total: int) -> None:
        if done == total:
            if self._shown and self._terminal:
                print(_WIPE, end="", file=sys.stderr, flush=True)
        elif time.monotonic() >= self._due:
            self._due, self._shown = time.monotonic() + (0.1 if self._terminal else 10), True
            line = f"{stage} [{'#' * (30 * done // total):30}] {done / total:4.0%}"
            print(
                f"\r{line}" if self._terminal else line + "\n", end="", file=sys.stderr, flush=True
            )
