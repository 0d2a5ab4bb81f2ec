"""A result in a few lines, for the terminal and for the page."""

import numpy as np

from .._options._provenance import Provenance, Window
from .._options._spelling import keyword, option_name
from ..adapters._window import line_advice
from ..core.binning._binning import Binning
from ..core.binning._operations import weighted_totals
from ..core.model._covariance import covariance_in_words
from ..core.model._model import SHORT, rounded_down
from ..noise._sky_residual import BLANK_SKY, SKY_REGION, WHOLE_FIELD
from ..result._binned_spectra import BinnedSpectra
from ..result._errors import error_check
from ..result._paragraph import ranges_in_words

_FAINTEST = 3  # times the sky's residual; a fainter bin may hold nothing else
_COVARIANCE_SOURCES = {
    "auto": "measured in the cube: ",
    "image": "measured on the blank sky: ",
    "beam": "from the beam: ",
    "manga": "MaNGA's law: ",
    "califa": "CALIFA's law: ",
}
_WHY_INDEPENDENT = {
    "auto": "none was found in the cube, so the noise is as it is stated",
    "counts": "none, since counts are independent",
    "unmeasured": "none can be seen in these data, so the pixels are taken as independent",
}
_SKY_WAYS = {
    BLANK_SKY: "measured on blank sky, and ",
    SKY_REGION: "measured in the given sky region, and ",
    WHOLE_FIELD: "measured without blank sky, and its fine structure ",
}


def summary_lines(result: BinnedSpectra | Binning) -> dict[str, str]:
    """The lines, by their headings."""
    binning = result if isinstance(result, Binning) else result.binning
    noun = "pixels" if isinstance(result, Binning) else "spaxels"
    sound = slice(None) if binning.short.all() else ~binning.short
    sn, sizes = binning.sn[sound], binning.n_pixels[sound]
    lines = _sky_limit(binning, result.provenance)
    of_sizes = f"of {sizes.min()} to {sizes.max()} {noun}"
    if binning.short.all():
        of_sizes += ", all flagged as short (sky or faint)"
    elif binning.short.any():
        of_sizes = (
            f"with {binning.short.sum()} flagged as short (sky or faint), and {len(sn)} {of_sizes}"
        )
    lines["Bins"] = f"{binning.n_bins}, {of_sizes}"
    if binning.noisy.any():
        lines["Bins"] += f"; {binning.noisy.sum()} flagged as noisy"
    if binning.provenance.asked.get("bin", {}).get("min_pixels") == "beam":
        lines["Least size"] = f"{binning.options['min_pixels']} {noun}, the beam's area"
    lines["S/N"] = f"{np.nanmin(sn):.3g} to {np.nanmax(sn):.3g}"
    if binning.target_sn:
        lines["S/N"] += f", target {binning.target_sn:.4g}"
        if not binning.short.all():
            lines["S/N"] += f", scatter {binning.scatter:.1%}"
    if (window := result.provenance.window) is not None:
        lines["Window"] = _window_line(window)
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
    has_target = binning.target_sn and not binning.along and "n_bins" not in binning.options
    if len(sn) < 3 and has_target and "Limited" not in lines:
        lines["Note"] = "the target is near the S/N of the whole field; lower it for more bins"
    is_whole_spectrum = window is not None and not window.ranges
    advice = "" if isinstance(result, Binning) else line_advice(result.coordinates)
    if advice and is_whole_spectrum and has_target:
        lines["Hint"] = advice
    if binning.options.get("smooth"):
        lines["Smoothed"] = "the bins, their flags and any guarantee are those of a smoothed map"
    lines["Covariance"] = _covariance_line(result)
    if not isinstance(result, Binning):
        lines |= _noise_lines(result)
    reasons = ", ".join(f"{count} {why}" for why, count in binning.excluded.items())
    lines["Left out"] = f"{sum(binning.excluded.values())} of {binning.labels.size} {noun}" + (
        reasons and f": {reasons}"
    )
    if binning.excluded.get("masked", 0) > binning.labels.size / 2:
        lines["Left out"] += f"; if the mask is 1 for good data, pass {keyword('mask_good', 1)}"
    return lines


def _window_line(window: Window) -> str:
    if not window.ranges:
        return window.left_out.in_words() if window.left_out else "every channel"
    frame = " in the rest frame" if window.redshift else ""
    bare = ", for a line with no continuum" if window.is_line and not window.continuum else ""
    return f"{ranges_in_words(window.ranges)} {window.unit}{frame}{bare}"


def _band_window(binning: Binning, number: int) -> str:
    if not (records := binning.provenance.found.get("bands")):
        return ""
    window, sides = (
        ranges_in_words(records[number].get(name, [])) for name in ("window", "continuum")
    )
    return f" ({window or 'every channel'}{sides and f', above {sides}'})"


def _sky_limit(binning: Binning, provenance: Provenance) -> dict[str, str]:
    """The first line, if the sky's residual keeps most of the source's light from the target."""
    if not (binning.shared_noise and binning.target_sn and binning.short.any()):
        return {}
    light = weighted_totals(binning, np.nan_to_num(binning.signal.ravel()))
    weight = weighted_totals(binning, np.ones(binning.labels.size))
    # However many spaxels are summed, their S/N stays under their brightness over this error.
    ceiling = light / np.where(weight > 0, weight, np.inf) / binning.shared_noise
    held_back = binning.short & (ceiling < binning.target_sn / SHORT) & (ceiling > _FAINTEST)
    if light[held_back].sum() <= light[~binning.short].sum():
        return {}
    best = rounded_down(np.nanmax(binning.sn[held_back]))
    return {
        "Limited": f"the sky's residual keeps {held_back.sum()} of {binning.n_bins} bins short of "
        f"the target, at an S/N of {best} at most. Lower the target to that for one bin, and "
        f"further for more; or choose a cleaner {option_name('window')}"
        f"{_sky_remedy(provenance)}"
    }


def _sky_remedy(provenance: Provenance) -> str:
    """What has not yet been done to take the sky's residual out."""
    steps = []
    if provenance.found.get("sky_measured_on") not in (BLANK_SKY, SKY_REGION):
        steps.append(f"some blank sky as {option_name('sky_region')}")
    if provenance.sky_treatment != "subtract":
        steps.append(keyword("sky_residual", "subtract"))
    return f", or give {' with '.join(steps)}" if steps else ""


def _covariance_line(result: BinnedSpectra | Binning) -> str:
    """The model that was chosen, where it came from, and what it did to the errors."""
    binning = result if isinstance(result, Binning) else result.binning
    found, name = result.provenance.found, result.provenance.covariance_name
    if binning.covariance is None:
        return _WHY_INDEPENDENT.get(name, "none; the noise is taken as it is stated")
    if "correlation" in found:
        line = f"the file's {found['correlation']}"
    else:
        line = _COVARIANCE_SOURCES.get(name, "") + covariance_in_words(binning.covariance)
    if isinstance(result, Binning):
        return line
    factor = result.noise_factor
    ends = dict.fromkeys(f"{end:.2f}" for end in (factor.min(), factor.max()))
    return f"{line}; errors multiplied by {' to '.join(ends)}"


def _noise_lines(result: BinnedSpectra) -> dict[str, str]:
    """What was done about the sky, and whether the spectra's scatter agrees with their errors."""
    lines, check = {}, error_check(result)
    if treatment := result.provenance.sky_treatment:
        lines["Sky"] = _sky_line(result, treatment)
    if not np.isnan(ratio := check.ratio):
        lines["Measured"] = (
            f"{ratio:.3g} times the predicted S/N, by the scatter in the larger bins' spectra"
        )
    if advice := check.caution():
        lines["Caution"] = advice
    return lines


def _sky_line(result: BinnedSpectra, treatment: str) -> str:
    binning = result.binning
    if result.sky_residual is None:
        return "no residual could be told from the source, so nothing was done"
    of_level = ""
    if (level := result.error_terms.level) is not None:
        of_level = (
            f"; a level of up to {level.max():.2g} a spaxel is counted in the errors of bands"
        )
    if not (result.sky_residual.value.any() or binning.shared_noise):
        return f"no residual was found{of_level and ' in single channels'}{of_level}"
    measured_on = result.provenance.found.get("sky_measured_on", "")
    way, done = _SKY_WAYS.get(measured_on, ""), "counted as error"
    if treatment == "subtract":
        done = "subtracted"
        if measured_on == WHOLE_FIELD:
            done = "subtracted only on sky lines, and elsewhere counted as error"
    fraction = binning.shared_noise / np.nanmedian(binning.noise)
    return (
        f"the residual was {way}{done}; in the window all spaxels share an error of "
        f"{fraction:.2g} times the noise of one{of_level}"
    )
