"""Replacements for vorbin and PowerBin: change the import, and keep the rest of the script.

They take the same arguments and give the same return values and attributes. The bins are
equivalent in quality to those packages', and **not identical**.
"""

from ._install import install
from ._powerbin import PowerBin
from ._vorbin import bin_quantities, plain_sn, voronoi_2d_binning

_sn_func, _compute_useful_bin_quantities = plain_sn, bin_quantities  # vorbin's own names

__all__ = ["PowerBin", "install", "voronoi_2d_binning"]
