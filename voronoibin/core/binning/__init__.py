"""`Binning`, the result of binning a map, and what is done with one."""

from ._binning import (
    Along,
    BinFlag,
    Binning,
    Overlap,
    bin_columns,
    bin_totals,
    geometric_centres,
    light_weights,
    membership,
    per_bin,
)
from ._diagram import Diagram
from ._overlap import (
    bin_areas,
    cell_shares,
    inflation,
    inflation_when_shifted,
    summed_noise,
    weighted_totals,
    with_overlap,
)
from ._per_bin import PerBin, joined, named_values
from ._subsets import chosen_rows, select_bins

__all__ = [
    "Along",
    "BinFlag",
    "Binning",
    "Diagram",
    "Overlap",
    "PerBin",
    "bin_areas",
    "bin_columns",
    "bin_totals",
    "cell_shares",
    "chosen_rows",
    "geometric_centres",
    "inflation",
    "inflation_when_shifted",
    "joined",
    "light_weights",
    "membership",
    "named_values",
    "per_bin",
    "select_bins",
    "summed_noise",
    "weighted_totals",
    "with_overlap",
]
