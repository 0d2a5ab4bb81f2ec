"""A cube and a binning to binned spectra, and what can be done with those."""

from ._cards import extra_cards, extra_meta
from ._caution import caution, measured_over_predicted
from ._coadd import sum_spectra
from ._handover import FitChoices, FitInput, fit_input, to_specutils, without_gaps
from ._lsf import bin_lsf
from ._measured import measure_excess, near_window
from ._paint import Painted, cube_header, paint_planes, per_spaxel, to_spectral_cube
from ._rebin import check_rebin, log_rebin
from ._sky import SkyTerms, sky_light, sky_terms
from ._spectra import (
    CorrelatedVariance,
    Spectra,
    known_redshift,
    times_shared,
    variance_for_fit,
    window_on_axis,
)
from ._summary import summary_lines
from ._survey import MeanSpectrum, cleanest_windows, mean_spectrum

__all__ = [
    "CorrelatedVariance",
    "FitChoices",
    "FitInput",
    "MeanSpectrum",
    "Painted",
    "SkyTerms",
    "Spectra",
    "bin_lsf",
    "caution",
    "check_rebin",
    "cleanest_windows",
    "cube_header",
    "extra_cards",
    "extra_meta",
    "fit_input",
    "known_redshift",
    "log_rebin",
    "mean_spectrum",
    "measure_excess",
    "measured_over_predicted",
    "near_window",
    "paint_planes",
    "per_spaxel",
    "sky_light",
    "sky_terms",
    "sum_spectra",
    "summary_lines",
    "times_shared",
    "to_spectral_cube",
    "to_specutils",
    "variance_for_fit",
    "window_on_axis",
    "without_gaps",
]
