"""The ``voronoibin`` command. Its flags are the library's keywords."""

from ._main import main
from ._main import run as run

__all__ = ["main"]
