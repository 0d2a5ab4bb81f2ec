"""Whether a map still holds the level of the sky, or has had too much of it subtracted."""

import numpy as np

from .._options._spelling import keyword, option_name
from .._utils._typing import Array
from .._utils._warnings import warn
from ._field import PixelField
from .binning._binning import Binning
from .model._model import bin_sums, in_chosen

_MATTERS = 0.05  # a negative sky matters beyond this share of the faintest good bin's brightness
_SIGNIFICANCE = 5.0  # sigmas by which the sky must be negative
_FLAT = 0.05  # the share by which a flat level may vary
_SPREAD = 1.4  # sigmas from the 16th percentile to the median; noise alone gives 1
_CONTRAST = 3.0  # the least ratio of a flat level to its noise, and of the peak to that level
_FEWEST_PIXELS = 400  # needed to recognise a flat level
_BLOCK = 10  # pixels along the side of a block
_FEWEST_BLOCKS = 60
_SPARSE = 0.2  # a map with more zeros is of few counts, whose background may be the source's
_SAMPLE = 5000  # pixels, about
_MEDIAN_STEP = 0.954  # the median difference between two samples of a unit Gaussian


def warn_of_negative_sky(field: PixelField, binning: Binning) -> None:
    """Warn of a sky that was oversubtracted, which biases faint bins' flux and line depths."""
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


def flat_level(signal: Array) -> float | None:
    """The level of the fainter half of a map, if it is flat and positive, as a sky is.

    The map is NaN where it is masked. An image is judged in blocks, which show a fainter sky.
    """
    if np.isfinite(signal).sum() < _FEWEST_PIXELS:
        return None
    if (level := _level_of_fainter_half(signal.ravel())) is not None:
        return level
    if signal.ndim != 2 or np.mean(signal == 0) > _SPARSE:
        return None
    rows, columns = (n // _BLOCK for n in signal.shape)
    blocks = signal[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
    means = blocks.mean(axis=(1, 3)).ravel()
    if np.isfinite(means).sum() < _FEWEST_BLOCKS:
        return None
    return _level_of_fainter_half(means)


def _level_of_fainter_half(values: Array) -> float | None:
    """That level, if only their noise sets those values apart. Neighbours are side by side."""
    values = values[np.isfinite(values)]
    pairs = np.arange(0, len(values) - 1, len(values) // _SAMPLE | 1)
    low, level = np.percentile(values[pairs], [16, 50])
    steps = (values[pairs + 1] - values[pairs])[values[pairs] <= level]
    noise = np.median(abs(steps)) / _MEDIAN_STEP
    if not _CONTRAST * noise < level < values.max() / _CONTRAST:
        return None
    return float(level) if level - low < np.hypot(_SPREAD * noise, _FLAT * level) else None
