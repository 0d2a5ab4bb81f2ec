"""`BinnedCube`, the spectra of the bins, and what is done with them."""

from ._binned_cube import BinnedCube
from ._errors import (
    CorrelatedVariance,
    error_check,
    known_redshift,
    times_shared,
    variance_for_fit,
    window_on_axis,
)
from ._fit_input import FitInput, without_gaps
from ._rebin import check_rebin, log_rebin

__all__ = [
    "BinnedCube",
    "CorrelatedVariance",
    "FitInput",
    "check_rebin",
    "error_check",
    "known_redshift",
    "log_rebin",
    "times_shared",
    "variance_for_fit",
    "window_on_axis",
    "without_gaps",
]
