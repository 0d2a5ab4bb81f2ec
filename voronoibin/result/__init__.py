"""`BinnedCube`, the spectra of the bins, and what is done with them."""

from ._binned_cube import BinnedCube
from ._errors import ErrorTerms, error_check, times_shared, variance_for_fit
from ._fit_input import FitInput, without_gaps
from ._plane import plane_of
from ._rebin import check_rebin, log_rebin
from ._redshift import Redshifts, velocity_columns, window_on_axis
from ._velocities import measure_velocities

__all__ = [
    "BinnedCube",
    "ErrorTerms",
    "FitInput",
    "Redshifts",
    "check_rebin",
    "error_check",
    "log_rebin",
    "measure_velocities",
    "plane_of",
    "times_shared",
    "variance_for_fit",
    "velocity_columns",
    "window_on_axis",
    "without_gaps",
]
