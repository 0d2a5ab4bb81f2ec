"""A cube and a binning to binned spectra, and what can be done with those."""

from ._coadd import sum_spectra
from ._handover import FitInput, fit_input, to_specutils, without_gaps
from ._measured import caution, measured_over_predicted, measured_sn
from ._paint import Painted, cube_header, paint_planes, per_spaxel, to_spectral_cube
from ._rebin import check_rebin, log_rebin
from ._spectra import Spectra

__all__ = [
    "FitInput",
    "Painted",
    "Spectra",
    "caution",
    "check_rebin",
    "cube_header",
    "fit_input",
    "log_rebin",
    "measured_over_predicted",
    "measured_sn",
    "paint_planes",
    "per_spaxel",
    "sum_spectra",
    "to_spectral_cube",
    "to_specutils",
    "without_gaps",
]
