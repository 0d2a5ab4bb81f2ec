"""Runs of exactly 0, -999 and the like, with which a cube of noisy floats is padded."""

import numpy as np

from .._utils._typing import Array

_NEGATIVE = (
    *(1.0 - 10**digits for digits in range(2, 10)),
    *(-99.9, -99.99, -999.9, -999.99, -9999.9, -9999.99, -32767.0, -32768.0),
    *(-1e20, -1e30, -1e32, -1e38, float(np.finfo(np.float32).min)),
)
_RUN = 8  # channels; no run this long is missed
_FEWEST = 100  # values, to judge by
_COMPARED = 1000  # values, among which repeats are counted
_DISTINCT = 0.7  # the share of those that differ, unless they are counts or were rounded
_BREAKS = 0.1  # per value; padding that starts and stops more often is clipped noise
_ROUNDING = 1e-5  # of the flux; a smaller scatter is not noise
_TURNS = 0.25  # the least share of channels at which noise changes the sign of the curvature
_APART = 3  # spaxels, between which noise differs and a model's spectrum does not
_ALIKE = 0.9  # the share of channels in which those curve the same way, in a model


def _is_marker(values: Array) -> Array:
    marked, low = values == 0, values <= max(_NEGATIVE)
    if low.any():
        with np.errstate(over="ignore"):
            marked[low] = np.isin(values[low].astype(np.float32), np.array(_NEGATIVE, "f4"))
    return np.asarray(marked)


def padding_in(flux: Array) -> Array:
    """True at the padding of a box. Most channels are read only where a few of them show some."""
    suspect = _is_marker(flux[::_RUN]).any(axis=0) | _is_marker(flux[-1])
    if not suspect.any():
        return suspect
    padding = np.zeros(flux.shape, bool)
    padding[:, suspect] = _is_marker(flux[:, suspect])
    return padding


def is_noisy(spectra: Array) -> bool:
    """Whether (channels, spectra) are measurements in which an exact 0 would be no measurement.

    Counts, rounded numbers, models, and cubes that were cut at a threshold are not.
    """
    finite = np.isfinite(spectra)
    good = finite & ~_is_marker(spectra)
    live = good.any(axis=0)
    spectra, good, zero = spectra[:, live], good[:, live], spectra[:, live] == 0
    values = spectra[good]
    if len(values) < _FEWEST or zero.sum() > len(values):
        return False
    some = values[:: -(-len(values) // _COMPARED)]
    if len(np.unique(some)) < _DISTINCT * len(some):
        return False
    if np.count_nonzero(zero[1:] != zero[:-1]) > _BREAKS * len(values):
        return False
    curvature = np.diff(np.where(good, spectra, np.nan).astype(float), 2, axis=0)
    curvature[abs(curvature) < _ROUNDING * abs(spectra[1:-1])] = 0
    sign = np.sign(curvature)
    along, across = sign[1:] * sign[:-1], sign[:, _APART:] * sign[:, :-_APART]
    turns = (along < 0).sum() > _TURNS * np.isfinite(along).sum()
    return bool(turns and (across > 0).sum() <= _ALIKE * np.isfinite(across).sum())
