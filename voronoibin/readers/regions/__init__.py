"""DS9 and CRTF regions as a map."""

from ._region_map import from_region_file, from_region_objects

__all__ = ["from_region_file", "from_region_objects"]
