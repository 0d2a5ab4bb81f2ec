"""Sum the spectra of a cube in bins."""

from ._coadd import sum_spectra
from ._lsf import bin_lsf
from ._survey import MeanSpectrum, cleanest_windows, mean_spectrum
from ._tile_sums import TileSums

__all__ = [
    "MeanSpectrum",
    "TileSums",
    "bin_lsf",
    "cleanest_windows",
    "mean_spectrum",
    "sum_spectra",
]
