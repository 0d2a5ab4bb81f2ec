"""Replacements for vorbin and PowerBin: change the import, and keep the rest of the script.

They take the same arguments and give the same return values and attributes. The bins are
equivalent in quality to those packages', and **not identical**.
"""

from ._install import install
from ._powerbin import PowerBin
from ._vorbin import _compute_useful_bin_quantities as _compute_useful_bin_quantities
from ._vorbin import _sn_func as _sn_func
from ._vorbin import voronoi_2d_binning

__all__ = ["PowerBin", "install", "voronoi_2d_binning"]
