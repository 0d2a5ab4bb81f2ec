"""Warn if a map still holds the level of the sky, or has had too much of it subtracted."""

import numpy as np

from .._options import keyword, option_name
from .._utils import Array, warn
from ._field import PixelField
from .binning import Binning
from .model import bin_sums, in_chosen

_MATTERS = 0.05  # a negative sky matters beyond this share of the faintest good bin's brightness
_SIGNIFICANCE = 5.0  # sigmas by which the sky must be negative
_FLAT = 0.05  # the share by which a flat level may vary
_CONTRAST = 3.0  # the least ratio of a flat level to its noise, and of the peak to that level
_FEWEST_PIXELS = 400  # needed to recognise a flat level
_SAMPLE = 5000  # pixels, about
_MEDIAN_STEP = 0.954  # the median difference between two samples of a unit Gaussian


def warn_of_sky_level(field: PixelField, binning: Binning) -> None:
    """Warn of a sky level of either sign, which biases faint bins' flux and line depths."""
    good = ~binning.short
    if field.model.sn_func is not None or not good.any():
        return
    labels = binning.labels.ravel()
    brightness = bin_sums(labels, field.signal.ravel(), binning.n_bins) / binning.n_pixels
    remedy = (
        f"subtract it with {option_name('background')} or, in a cube, with "
        f"{keyword('sky_residual', 'subtract')} and {option_name('sky_region')}"
    )
    faintest = brightness[good].min()
    in_good_bin = in_chosen(good, labels)
    outside = field.model.index[~in_good_bin[field.model.index]]
    if level := _negative_level(field, outside, _MATTERS * faintest):
        warn(
            f"the sky around the source has a level of {level:.3g}, which takes "
            f"{-level / (faintest - level):.0%} from the flux of the faintest good bin; {remedy}"
        )
    elif len(outside) < in_good_bin.sum() and (
        level := _flat_level(field.signal.ravel()[field.model.index])
    ):
        warn(
            f"half of the field is flat, at {level:.3g}, and has been binned as part of the "
            f"source; if that is the sky, {remedy}"
        )


def _negative_level(field: PixelField, outside: Array, least: float) -> float | None:
    """The level of the pixels that are in no good bin, if it is surely under ``-least``."""
    signal, noise = field.signal.ravel()[outside], field.noise.ravel()[outside]
    # The median of sparse counts is negative without any fault, and so is the mean of a deep hole.
    if not len(outside) or not 0 < least < -signal.mean() or not least < -np.median(signal):
        return None
    assert field.light is not None
    sn = (signal / noise.max()).sum() / np.linalg.norm(noise / noise.max())
    significant = sn < -_SIGNIFICANCE * field.light.raw_scatter(len(outside))
    return float(max(signal.mean(), np.median(signal))) if significant else None


def _flat_level(signal: Array) -> float | None:
    """The level of the fainter half of the pixels, if only their noise sets them apart."""
    if len(signal) < _FEWEST_PIXELS:
        return None
    pairs = np.arange(0, len(signal) - 1, len(signal) // _SAMPLE | 1)
    low, level = np.percentile(signal[pairs], [16, 50])
    steps = (signal[pairs + 1] - signal[pairs])[signal[pairs] <= level]
    noise = np.median(abs(steps)) / _MEDIAN_STEP
    if not _CONTRAST * noise < level < signal.max() / _CONTRAST:
        return None
    return float(level) if level - low < np.hypot(noise, _FLAT * level) else None
