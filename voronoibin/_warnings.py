"""The package's one kind of warning."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from astropy.utils.exceptions import AstropyUserWarning

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class VoronoibinWarning(AstropyUserWarning):
    """A result was produced, but something about it or its input deserves a look."""


def warn(message: str) -> None:
    """Warn at the line of the caller's own code, however deep in the package we are."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "voronoibin":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, VoronoibinWarning, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list. `warnings.catch_warnings` would mix in others'."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)
