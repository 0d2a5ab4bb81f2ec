"""The data of a result: one spectrum for each bin."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import units as u

from .._typing import Array
from ..adapters._coordinates import Coordinates
from ..core._binning import Binning
from ..core._covariance import SURVEYS, MeasuredCovariance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectra(Coordinates):
    """The fields of `~voronoibin.BinnedCube`, which documents them."""

    binning: Binning
    flux: u.Quantity
    variance: u.Quantity
    coverage: Array
    noise_factor: Array
    sn_measured: Array
    combine: str
    unit_text: str = ""
    meta: dict[str, Any] = field(default_factory=dict)
    _paths: tuple[str, ...] = ()

    def _measured_over_predicted(self) -> float:
        """The median for the larger half of the sound bins, where correlated noise shows most."""
        binning = self.binning
        use = np.isfinite(self.sn_measured) & ~binning.short & (binning.sn != 0)
        if not use.any():
            return np.nan
        use &= binning.n_pixels >= np.median(binning.n_pixels[use])
        return float(np.median(self.sn_measured[use] / binning.sn[use]))

    def _caution(self) -> str:
        """What to say if the spectra do not bear out their errors."""
        ratio, model = self._measured_over_predicted(), self.binning.covariance
        if np.isnan(ratio) or 0.87 < ratio < 1.25:
            return ""
        if not 0.05 < ratio < 20:
            advice = "check which of variance=, sigma= and ivar= the uncertainty is"
        elif not isinstance(model, MeasuredCovariance):
            survey = str(self.meta.get("instrument")).lower()
            advice = f"try covariance='{survey if survey in SURVEYS and model is None else 'auto'}'"
        elif ratio < 1:
            advice = (
                "sky residuals or lines that the spaxels share may be the cause; look at a spectrum"
            )
        else:
            advice = "the spectra may have been smoothed, or the field be too small to measure"
        return f"the errors may be too {'small' if ratio < 1 else 'large'}: {advice}"

    @property
    def weights(self) -> Array:
        """The multiplier that was applied to each spaxel, including the 1/n of a mean."""
        if self.combine == "sum":
            return self.binning.weights
        return np.asarray(self.binning.weights / self.binning.paint(self.binning.n_pixels, fill=1))
