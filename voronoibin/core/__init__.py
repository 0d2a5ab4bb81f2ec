"""Arrays in, labels out. It knows nothing of FITS, cubes or plots."""

from ._adopt import adopt, consecutive
from ._bands import BandMaps
from ._binning import (
    BinFlag,
    Binning,
    Overlap,
    bin_columns,
    bin_totals,
    geometric_centres,
    light_weights,
    per_bin,
)
from ._covariance import (
    SURVEYS,
    Covariance,
    CovarianceLike,
    GaussianCovariance,
    LogCovariance,
    MeasuredCovariance,
    spectral_correlation,
)
from ._diagram import Diagram
from ._front import bin_image, bin_maps, bin_pixels, make_field
from ._geometry import Geometry
from ._mesh import find_lattice, lattice_mesh
from ._model import SHORT, Inflation, SNFunc, Unreachable, bin_sums, members, rounded_down
from ._overlap import (
    bin_areas,
    cell_shares,
    overlap_inflation,
    summed_noise,
    weighted_totals,
    with_overlap,
)
from ._per_bin import PerBin, named_values
from ._scattered import local_spacing
from ._selection import among, unit_scale
from ._subsets import chosen_rows, select_bins
from .methods import check_method

__all__ = [
    "SHORT",
    "SURVEYS",
    "BandMaps",
    "BinFlag",
    "Binning",
    "Covariance",
    "CovarianceLike",
    "Diagram",
    "GaussianCovariance",
    "Geometry",
    "Inflation",
    "LogCovariance",
    "MeasuredCovariance",
    "Overlap",
    "PerBin",
    "SNFunc",
    "Unreachable",
    "adopt",
    "among",
    "bin_areas",
    "bin_columns",
    "bin_image",
    "bin_maps",
    "bin_pixels",
    "bin_sums",
    "bin_totals",
    "cell_shares",
    "check_method",
    "chosen_rows",
    "consecutive",
    "find_lattice",
    "geometric_centres",
    "lattice_mesh",
    "light_weights",
    "local_spacing",
    "make_field",
    "members",
    "named_values",
    "overlap_inflation",
    "per_bin",
    "rounded_down",
    "select_bins",
    "spectral_correlation",
    "summed_noise",
    "unit_scale",
    "weighted_totals",
    "with_overlap",
]
