"""Replacements for vorbin and PowerBin: change the import, and keep the rest of the script.

They take the same arguments and give the same return values and attributes. The bins are
equivalent in quality to those packages', and **not identical**.
"""

from ._powerbin import PowerBin
from ._vorbin import voronoi_2d_binning

__all__ = ["PowerBin", "voronoi_2d_binning"]
