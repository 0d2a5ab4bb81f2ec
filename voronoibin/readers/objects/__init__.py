"""Find a cube's parts in an array, or in another package's object."""

from ._from_objects import from_object

__all__ = ["from_object"]
