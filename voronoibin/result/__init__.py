"""`BinnedSpectra`, the spectra of the bins, and what is done with them."""

from ._binned_spectra import BinnedSpectra
from ._errors import ErrorTerms, error_check, times_shared, variance_for_fit
from ._fit_input import FitInput, without_gaps
from ._paragraph import paragraph, ranges_in_words
from ._plane import plane_of, with_sky
from ._rebin import check_rebin, log_rebin
from ._redshift import Redshifts, measured_channels, velocity_columns, window_on_axis
from ._velocities import measure_velocities

__all__ = [
    "BinnedSpectra",
    "ErrorTerms",
    "FitInput",
    "Redshifts",
    "check_rebin",
    "error_check",
    "log_rebin",
    "measure_velocities",
    "measured_channels",
    "paragraph",
    "plane_of",
    "ranges_in_words",
    "times_shared",
    "variance_for_fit",
    "velocity_columns",
    "window_on_axis",
    "with_sky",
    "without_gaps",
]
