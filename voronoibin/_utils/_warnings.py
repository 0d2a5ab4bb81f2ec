"""The package's one kind of warning, and how to be quiet without affecting other threads."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import cast

from astropy.units import UnitsError

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)
_record: ContextVar[list[str] | None] = ContextVar("record", default=None)
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_filter_lock = threading.RLock()


# Not one of astropy's, which its logger takes from whoever was catching them when it was imported.
class VoronoibinWarning(UserWarning):
    """A result was produced, but something about it or its input deserves a look."""


def warn(message: str) -> None:
    """Warn at the line of the caller's own code, however deep in the package we are."""
    if _quiet.get():
        return
    if (record := _record.get()) is not None:
        record.append(message)
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "voronoibin":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, VoronoibinWarning, stacklevel=level)


@contextmanager
def capture_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list. `warnings.catch_warnings` would mix in others'."""
    messages: list[str] = []
    token, outer = _collector.set(messages), _record.set(None)
    try:
        yield messages
    finally:
        _collector.reset(token)
        _record.reset(outer)


@contextmanager
def log_warnings() -> Iterator[list[str]]:
    """Keep a copy of this thread's warnings, which are still given."""
    messages: list[str] = []
    token = _record.set(messages)
    try:
        yield messages
    finally:
        _record.reset(token)
        if (outer := _record.get()) is not None:
            outer.extend(messages)


class _MatchesWhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _quiet.get()


class _AnyWhileQuiet(Warning, metaclass=_MatchesWhileQuiet):
    """As the category of a filter, it matches every warning of a quiet thread, and no other."""


@contextmanager
def suppress_warnings() -> Iterator[None]:
    """Ignore this thread's warnings, such as astropy's notes on a header's old spellings.

    `warnings.catch_warnings` swaps the filters of the whole process, so it would silence other
    threads, and could leave them so. The lock keeps astropy's own uses of it from interleaving.
    """
    entry = ("ignore", None, _AnyWhileQuiet, None, 0)
    with _filter_lock:
        token, filters = _quiet.set(True), cast(list[object], warnings.filters)
        filters.insert(0, entry)
        try:
            yield
        finally:
            _quiet.reset(token)
            with suppress(ValueError):  # someone has reset the filters meanwhile
                filters.remove(entry)


def one_line(problem: BaseException | str, *, has_target: bool = False) -> str:
    """An error or a warning as one line for the user, without a traceback."""
    if isinstance(problem, OSError) and problem.strerror and problem.filename:
        return f"{problem.filename}: {problem.strerror[0].lower()}{problem.strerror[1:]}"
    if isinstance(problem, MemoryError):
        detail = f" ({problem})" if str(problem) else ""
        fewer_bins = "raise the target so that there are fewer bins, " if has_target else ""
        return f"out of memory{detail}; {fewer_bins}use a part of the input, or allow more memory"
    text = " ".join(str(problem).split())
    if isinstance(problem, str | Warning | ValueError | OSError | ImportError | UnitsError):
        return text
    return (
        f"this is a fault in voronoibin, and not in your input ({type(problem).__name__}: {text}); "
        "to report it, run again with VORONOIBIN_TRACEBACK=1 in the environment for the traceback"
    )
