"""The default method. docs/methods.rst describes its steps."""

from ._refined import METHOD

__all__ = ["METHOD"]
