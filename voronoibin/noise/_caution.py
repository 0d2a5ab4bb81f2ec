"""What to tell the user when the scatter of a result's spectra disagrees with their errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._options._spelling import keyword, option_name
from .._utils._typing import Array
from ..core.binning._binning import Binning
from ._statistics import SIGNIFICANT

_AGREEING = (0.87, 1.25)  # the range of measured over predicted S/N that draws no warning
_WRONG_KIND = 20  # a ratio beyond this factor suggests a variance read as a sigma, or the like
_BY_CHANCE = 0.01  # the share of the bins that may be flagged as noisy by chance
_FEWEST_BINS = 3  # with fewer bins of several spaxels, single spaxels are used too
_MOST_BINS = 500  # whose spectra are looked at again, since they may be on disk


@dataclass(frozen=True)
class ErrorCheck:
    """Compares the S/N measured from a result's spectra with the predicted S/N."""

    binning: Binning
    sn_measured: Array
    n_channels: int
    sky_excess: Callable[[Array], Array]
    """For some bins, an untreated residual of the sky over the stated error."""
    covariance_was_given: bool
    """Whether the user chose the model of the noise, or chose to have none."""

    @property
    def large_bins(self) -> Array:
        """The larger half of the bins of several spaxels, where shared noise shows most."""
        binning = self.binning
        use = np.isfinite(self.sn_measured) & ~binning.short & (binning.sn != 0)
        if np.count_nonzero(several := use & (binning.n_pixels > 1)) >= _FEWEST_BINS:
            use = several
        middle = np.median(binning.n_pixels[use] if use.any() else 0)
        return np.flatnonzero(use & (binning.n_pixels >= middle))

    @property
    def ratio(self) -> float:
        """The median, in `large_bins`, of the measured over the predicted S/N."""
        bins = self.large_bins
        ratios = self.sn_measured[bins] / self.binning.sn[bins]
        return float(np.median(ratios)) if len(bins) else np.nan

    def caution(self) -> str:
        """One sentence with the symptom, the likely cause and the option; empty if all is well."""
        binning, ratio, large = self.binning, self.ratio, self.large_bins
        noisy = np.flatnonzero(binning.noisy & ~binning.short)
        chance = SIGNIFICANT * 1.5 / np.sqrt(max(len(large), 1) * self.n_channels)
        agrees = np.isnan(ratio) or _AGREEING[0] < ratio < _AGREEING[1]
        agrees = agrees or abs(np.log(abs(ratio))) < chance
        far_off = (abs(self.sn_measured[noisy]) < abs(binning.sn[noisy]) / 2).any()
        # A residual of the sky was measured in the whole field, so no bin shows it by chance.
        by_sky = self._by_sky(noisy if agrees else large)
        if agrees and not far_off and not by_sky and len(noisy) <= 1 + _BY_CHANCE * binning.n_bins:
            return ""
        symptoms = []
        if not agrees:
            symptoms.append(f"the larger bins' spectra show {ratio:.2g} times their stated S/N")
        if len(noisy):
            symptoms.append(f"{binning.noisy.sum()} of {binning.n_bins} bins are flagged as noisy")
        too_small = agrees or ratio < 1
        return (
            f"the errors may be too {'small' if too_small else 'large'} "
            f"({', and '.join(symptoms)}): {self._advice(too_small, by_sky)}"
        )

    def _by_sky(self, bins: Array) -> bool:
        """Whether the sky's residual explains over a third of the excess variance in most bins."""
        bins = bins[:: len(bins) // _MOST_BINS + 1]
        unexplained = (self.binning.sn[bins] / self.sn_measured[bins]) ** 2 - 1
        return bool(np.sum(self.sky_excess(bins) ** 2 > abs(unexplained) / 3) > len(bins) / 2)

    def _advice(self, too_small: bool, by_sky: bool) -> str:
        if self.ratio < 1 / _WRONG_KIND or self.ratio > _WRONG_KIND:
            return (
                f"check which of {keyword('variance')}, {keyword('sigma')} and {keyword('ivar')} "
                "the uncertainty is"
            )
        if too_small and by_sky:
            return (
                "the whole field shares a residual of the sky, which was ignored; leave out "
                f"{keyword('sky_residual', 'none')}"
            )
        if self.covariance_was_given:
            return f"the noise is not as it was stated; try {keyword('covariance', 'auto')}"
        if not too_small:
            return (
                "the input may overstate the uncertainty of its brighter spaxels, or have been "
                "smoothed; the errors were left as they are"
            )
        return (
            "look at those spectra for fringes, very sharp lines or an uneven background, and try "
            f"another {option_name('window')}; if the scatter is noise, multiply a bin's error by "
            "sn / sn_measured"
        )
