"""The default method. docs/methods.rst describes its steps.

A bin's "ratio" is its S/N over the target, and the "floor" is the lowest S/N that a bin may have.
"""

from ._refined import METHOD

__all__ = ["METHOD"]
