"""Sum the spectra of a cube in bins."""

from ._coadd import Sums, sum_spectra, widen_holes
from ._line_holes import lines_in_field, sample_bins
from ._lsf import bin_lsf
from ._survey import MeanSpectrum, cleanest_windows, mean_spectrum
from ._tile_sums import TileSums

__all__ = [
    "MeanSpectrum",
    "Sums",
    "TileSums",
    "bin_lsf",
    "cleanest_windows",
    "lines_in_field",
    "mean_spectrum",
    "sample_bins",
    "sum_spectra",
    "widen_holes",
]
