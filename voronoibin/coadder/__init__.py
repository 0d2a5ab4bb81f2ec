"""A cube and a binning to binned spectra, and what can be done with those."""

from ._cards import extra_cards, extra_meta
from ._coadd import sum_spectra
from ._handover import FitChoices, FitInput, fit_input, to_specutils, without_gaps
from ._lsf import bin_lsf
from ._paint import Painted, cube_header, paint_planes, per_spaxel, to_spectral_cube
from ._rebin import check_rebin, log_rebin
from ._spectra import (
    CorrelatedVariance,
    Spectra,
    known_redshift,
    times_shared,
    variance_for_fit,
    window_on_axis,
)
from ._summary import error_check, summary_lines
from ._survey import MeanSpectrum, cleanest_windows, mean_spectrum
from ._tile_sums import TileSums

__all__ = [
    "CorrelatedVariance",
    "FitChoices",
    "FitInput",
    "MeanSpectrum",
    "Painted",
    "Spectra",
    "TileSums",
    "bin_lsf",
    "check_rebin",
    "cleanest_windows",
    "cube_header",
    "error_check",
    "extra_cards",
    "extra_meta",
    "fit_input",
    "known_redshift",
    "log_rebin",
    "mean_spectrum",
    "paint_planes",
    "per_spaxel",
    "sum_spectra",
    "summary_lines",
    "times_shared",
    "to_spectral_cube",
    "to_specutils",
    "variance_for_fit",
    "window_on_axis",
    "without_gaps",
]
