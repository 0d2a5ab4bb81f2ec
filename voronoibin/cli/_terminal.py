"""Messages and progress on standard error."""

import sys
import time
from typing import Any

_DELAY = 0.5  # seconds of work before a bar appears on a terminal
_LOG_INTERVAL = 10  # seconds before a bar appears in a log, and between its updates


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
