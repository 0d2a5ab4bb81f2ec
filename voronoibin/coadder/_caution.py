"""What to tell the user when the spectra do not bear out their errors."""

import numpy as np

from .._options import keyword, option_name
from .._utils import Array
from ..adapters import recorded_channels, window_record_in
from ..core import SURVEYS, MeasuredCovariance
from ..noise import nanmedian
from ._measured import near_window
from ._spectra import Spectra, times_shared

_AGREEING = (0.87, 1.25)  # measured over predicted S/N
_WRONG_KIND = 20  # a ratio beyond this factor is no correlation, but a variance read as a sigma
_BY_CHANCE = 0.01  # the share of sound bins that may be flagged as noisy
_FEWEST_BINS = 3
_SURE = 3.0  # times the error of the ratio, which is about 1 / sqrt(bins * channels)


def _large_bins(spectra: Spectra) -> Array:
    """The larger half of the measured bins of several spaxels, where shared noise shows most."""
    binning = spectra.binning
    use = np.isfinite(spectra.sn_measured) & ~binning.short & (binning.sn != 0)
    if np.count_nonzero(several := use & (binning.n_pixels > 1)) >= _FEWEST_BINS:
        use = several
    return np.flatnonzero(
        use & (binning.n_pixels >= np.median(binning.n_pixels[use] if use.any() else 0))
    )


def measured_over_predicted(spectra: Spectra) -> float:
    """The median for the large bins."""
    bins = _large_bins(spectra)
    ratios = spectra.sn_measured[bins] / spectra.binning.sn[bins]
    return float(np.median(ratios)) if len(bins) else np.nan


def caution(spectra: Spectra) -> str:
    """One sentence with the symptom, the likely cause and the option; empty if all is well."""
    binning, ratio = spectra.binning, measured_over_predicted(spectra)
    noisy = np.flatnonzero(binning.noisy & ~binning.short)
    chance = _SURE * 1.5 / np.sqrt(max(len(_large_bins(spectra)), 1) * spectra.flux.shape[1])
    agrees = (
        np.isnan(ratio) or _AGREEING[0] < ratio < _AGREEING[1] or abs(np.log(abs(ratio))) < chance
    )
    far_off = (abs(spectra.sn_measured[noisy]) < abs(binning.sn[noisy]) / 2).any()
    if agrees and not far_off and len(noisy) <= 1 + _BY_CHANCE * binning.n_bins:
        return ""
    too_small = agrees or ratio < 1
    symptoms = (
        [] if agrees else [f"the larger bins' spectra show {ratio:.2g} times their stated S/N"]
    )
    if len(noisy):
        symptoms.append(f"{binning.noisy.sum()} of {binning.n_bins} bins are flagged as noisy")
    advice = _advice(spectra, ratio, noisy if agrees else _large_bins(spectra), too_small)
    return (
        f"the errors may be too {'small' if too_small else 'large'} "
        f"({', and '.join(symptoms)}): {advice}"
    )


def _advice(spectra: Spectra, ratio: float, bins: Array, too_small: bool) -> str:
    model, treatment = spectra.binning.covariance, spectra.provenance.found.get("sky_residual")
    if ratio < 1 / _WRONG_KIND or ratio > _WRONG_KIND:
        return (
            f"check which of {keyword('variance')}, {keyword('sigma')} and {keyword('ivar')} the "
            "uncertainty is"
        )
    survey = str(spectra.meta.get("instrument")).lower()
    correlated = keyword("covariance", survey if survey in SURVEYS and model is None else "auto")
    measured = isinstance(model, MeasuredCovariance) and spectra.meta.get("covariance") != "beam"
    if too_small and treatment is None and _sky_explains(spectra, bins):
        return (
            "the whole field shares a residual of the sky; try "
            f"{keyword('sky_residual', 'error')} or {keyword('sky_residual', 'subtract')}"
            + ("" if model is not None else f", with {correlated}")
        )
    if not measured:
        cause = (
            "correlated between spaxels"
            if too_small
            else "smoothed, or overstated by the variance or the model"
        )
        return f"the noise is probably {cause}; try {correlated}"
    if not too_small:
        return "the spectra may have been smoothed, or the field be too small to measure"
    return (
        "crowded lines, or sky residuals that are uneven or cannot be measured, may be "
        f"the cause; try another {option_name('window')}, or multiply each bin's noise by "
        "sn / sn_measured"
    )


def _sky_explains(spectra: Spectra, bins: Array) -> bool:
    """Whether the residual accounts for a third of the unexplained variance of these bins."""
    axis = spectra.coordinates.axis
    near = near_window(recorded_channels(axis, window_record_in(spectra.provenance, axis) or {}))
    bins = bins[:: len(bins) // 30 + 1]
    by_sky = spectra.provenance.found.get("sky_rms", 0) * times_shared(spectra)[bins]
    by_sky /= np.sqrt(nanmedian(spectra.variance.value[bins, near].T))
    unexplained = (spectra.binning.sn[bins] / spectra.sn_measured[bins]) ** 2 - 1
    return bool(np.mean(by_sky**2 > unexplained / 3) > 0.5)
