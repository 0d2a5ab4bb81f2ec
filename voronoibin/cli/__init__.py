"""The ``voronoibin`` command. Its flags are the library's keywords."""

from ._main import main

__all__ = ["main"]
