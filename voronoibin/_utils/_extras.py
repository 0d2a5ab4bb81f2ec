"""Packages that only some features need."""

from importlib import import_module
from typing import Any

from ._warnings import suppress_warnings


def need(package: str, feature: str) -> Any:
    """Import a package, or say how to get it."""
    try:
        with suppress_warnings():
            return import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs the package {package}; get it with 'pip install {package}'"
        ) from error
