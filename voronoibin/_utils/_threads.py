"""How many threads the present call may use, anywhere in the package."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_THREADS = 16  # reading is limited by memory beyond this
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Set the number of threads for the work inside. None leaves it as it is."""
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def threads_asked_for() -> int | None:
    """The number that was set, if any."""
    return _limit.get()


def thread_count() -> int:
    """The number that was set, or else that of the cores which this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return _limit.get() or min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)
