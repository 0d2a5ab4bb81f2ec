"""The package's one kind of warning."""

import sys
import warnings

from astropy.utils.exceptions import AstropyUserWarning


class VoronoibinWarning(AstropyUserWarning):
    """A result was produced, but something about it or its input deserves a look."""


def warn(message: str) -> None:
    """Warn at the line of the caller's own code, however deep in the package we are."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "voronoibin":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, VoronoibinWarning, stacklevel=level)
