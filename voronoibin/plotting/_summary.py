"""A result in a few lines, for the terminal and for the page."""

import numpy as np

from .._options import Window, keyword
from ..core import Binning, covariance_in_words
from ..noise import BLANK_SKY, SKY_REGION, WHOLE_FIELD
from ..result import BinnedCube, error_check, ranges_in_words

_LOW_TARGET = 5  # at this S/N in a single map, the fluxes are too high by a seventh of their error
_SKY_WAYS = {
    BLANK_SKY: "measured on blank sky, and ",
    SKY_REGION: "measured in the given sky region, and ",
    WHOLE_FIELD: "measured without blank sky, so only its sharp features were ",
}


def summary_lines(result: BinnedCube | Binning) -> dict[str, str]:
    """The lines, by their headings."""
    binning = result if isinstance(result, Binning) else result.binning
    noun = "pixels" if isinstance(result, Binning) else "spaxels"
    sound = slice(None) if binning.short.all() else ~binning.short
    sn, sizes = binning.sn[sound], binning.n_pixels[sound]
    target = (
        f", target {binning.target_sn:.4g}, scatter {binning.scatter:.1%}"
        if binning.target_sn
        else ""
    )
    short = (
        f", and {binning.n_bins - len(sn)} flagged as short (sky or faint)"
        if len(sn) < binning.n_bins
        else ""
    )
    if binning.noisy.any():
        short += f"; {binning.noisy.sum()} flagged as noisy"
    lines = {
        "Bins": f"{len(sn)}, of {sizes.min()} to {sizes.max()} {noun}{short}",
        "S/N": f"{np.nanmin(sn):.3g} to {np.nanmax(sn):.3g}{target}",
    }
    if (ellipse := binning.ellipse) is not None:
        lines["Ellipse"] = (
            f"centre ({ellipse.centre[0]:.2f}, {ellipse.centre[1]:.2f}), position angle "
            f"{ellipse.position_angle:.1f}, ellipticity {ellipse.ellipticity:.3f}"
        )
    if binning.band_needs:
        limits = np.bincount(
            binning.limiting_band[sound] + 1, minlength=len(binning.band_needs) + 1
        )
        lines["S/N"] += f"; limits {limits[0]} bins"
        for number, need in enumerate(binning.band_needs):
            values = binning.band_sn[sound, number]
            lines[f"Band {number}"] = (
                f"S/N {values.min():.3g} to {values.max():.3g}, need {need:.4g}; limits "
                f"{limits[number + 1]} bins{_band_window(binning, number)}"
            )
    if len(sn) < 3 and not binning.along and "n_bins" not in binning.options and binning.target_sn:
        lines["Note"] = "the target is near the S/N of the whole field; lower it for more bins"
    single = isinstance(result, Binning) or (result.provenance.window or Window()).continuum
    if binning.provenance.asked.get("bin", {}).get("smooth"):
        lines["Smoothed"] = "the bins, their flags and any guarantee are those of a smoothed map"
    elif single and min(binning.target_sn or np.inf, *binning.band_needs, np.inf) <= _LOW_TARGET:
        lines["Bias"] = f"bins of so low an S/N follow the noise; try {keyword('smooth', True)}"
    if binning.covariance is not None:
        lines["Covariance"] = covariance_in_words(binning.covariance)
    if not isinstance(result, Binning):
        lines |= _noise_lines(result, lines.get("Covariance"))
    reasons = ", ".join(f"{count} {why}" for why, count in binning.excluded.items())
    lines["Left out"] = f"{sum(binning.excluded.values())} of {binning.labels.size} {noun}" + (
        reasons and f": {reasons}"
    )
    if binning.excluded.get("masked", 0) > binning.labels.size / 2:
        lines["Left out"] += f"; if the mask is 1 for good data, pass {keyword('mask_good', 1)}"
    return lines


def _band_window(binning: Binning, number: int) -> str:
    if not (records := binning.provenance.found.get("bands")):
        return ""
    window, sides = (
        ranges_in_words(records[number].get(name, [])) for name in ("window", "continuum")
    )
    return f" ({window or 'every channel'}{sides and f', above {sides}'})"


def _noise_lines(result: BinnedCube, model: str | None) -> dict[str, str]:
    """What the model did to the errors, and whether the spectra's scatter agrees."""
    lines, factor, check = {}, result.noise_factor, error_check(result)
    found = result.provenance.found
    if model is not None:
        name = f"the file's {found['correlation']}" if "correlation" in found else model
        lines["Covariance"] = (
            f"{name}; errors multiplied by {factor.min():.2f} to {factor.max():.2f}"
        )
    if not np.isnan(ratio := check.ratio):
        lines["Measured"] = (
            f"{ratio:.3g} times the predicted S/N, by the scatter in the larger bins' spectra"
        )
    if treatment := result.provenance.sky_treatment:
        done = "subtracted" if treatment == "subtract" else "counted as error"
        way = _SKY_WAYS.get(found.get("sky_measured_on", ""), "")
        lines["Sky"] = (
            f"the shared residual was {way}{done}; shared noise {result.binning.shared_noise:.3g}"
        )
        if result.sky_residual is None:
            lines["Sky"] = "no residual could be told from the source, so nothing was done"
    if advice := check.caution():
        lines["Caution"] = advice
    return lines
