"""The S/N of each bin by the scatter in its own spectrum, as a check on the predicted one."""

import numpy as np

from .._options import keyword
from .._utils import Array
from ..adapters import robust_sigma, roughness, sharpest_order
from ..core import SURVEYS, MeasuredCovariance
from ..cube import cut
from ._spectra import Spectra

_LEAST, _MOST = 100, 1500  # channels
_AGREEING = (0.87, 1.25)  # measured over predicted S/N
_WRONG_KIND = 20  # a ratio beyond this factor is no correlation, but a variance read as a sigma


def measured_sn(sn: Array, flux: Array, variance: Array, window: Array) -> Array:
    """The predicted S/N, with the stated noise replaced by the scatter in and near the window."""
    order, channels = sharpest_order(len(window)), np.flatnonzero(window)
    size = int(np.clip(channels[-1] + 1 - channels[0], _LEAST, _MOST)) + 2 * order
    start = int(np.clip(np.median(channels) - size / 2, 0, max(len(window) - size, 0)))
    part = slice(start, start + size)
    ratio = [
        _excess(flux[bins, part].T, variance[bins, part].T, order) for bins in cut(0, len(sn), 128)
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(sn / np.concatenate(ratio))


def _excess(flux: Array, variance: Array, order: int) -> Array:
    """The scatter over the stated noise, away from lines, for spectra along axis 0."""
    fine = roughness(flux, variance, order=order)
    rough = robust_sigma(fine)
    if order < 8:
        return rough
    # Lines are broader than noise. They show in differences over four channels, which are blind
    # to the frequencies that the fine differences measure, so choosing by them does not bias it.
    broad = np.nan_to_num(roughness(flux, variance, lag=4) ** 2)
    activity = np.lib.stride_tricks.sliding_window_view(broad, 9, axis=0).mean(axis=-1)
    quartile = np.percentile(activity, 25, axis=0)
    quiet = activity <= np.maximum(2.5 * rough**2, quartile)
    quiet &= activity <= np.maximum(
        2.5 * robust_sigma(np.where(quiet, fine, np.nan)) ** 2, quartile
    )
    calm = robust_sigma(np.where(quiet, fine, np.nan))
    return np.where(np.isnan(calm), rough, calm)


def measured_over_predicted(spectra: Spectra) -> float:
    """The median for the larger half of the sound bins, where correlated noise shows most."""
    binning = spectra.binning
    use = np.isfinite(spectra.sn_measured) & ~binning.short & (binning.sn != 0)
    if not use.any():
        return np.nan
    use &= binning.n_pixels >= np.median(binning.n_pixels[use])
    return float(np.median(spectra.sn_measured[use] / binning.sn[use]))


def caution(spectra: Spectra) -> str:
    """What to say if the spectra do not bear out their errors."""
    ratio, model = measured_over_predicted(spectra), spectra.binning.covariance
    if np.isnan(ratio) or _AGREEING[0] < ratio < _AGREEING[1]:
        return ""
    if not 1 / _WRONG_KIND < ratio < _WRONG_KIND:
        advice = (
            f"check which of {keyword('variance')}, {keyword('sigma')} and {keyword('ivar')} the "
            "uncertainty is"
        )
    elif not isinstance(model, MeasuredCovariance):
        survey = str(spectra.meta.get("instrument")).lower()
        advice = "try " + keyword(
            "covariance", survey if survey in SURVEYS and model is None else "auto"
        )
    elif ratio < 1:
        advice = (
            "sky residuals or lines that the spaxels share may be the cause; look at a spectrum"
        )
    else:
        advice = "the spectra may have been smoothed, or the field be too small to measure"
    return f"the errors may be too {'small' if ratio < 1 else 'large'}: {advice}"
