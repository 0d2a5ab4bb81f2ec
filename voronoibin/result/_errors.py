"""What the coadder, the writers and the plots need of a result."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._utils import Array
from ..adapters import observed_ranges, recorded_channels, window_record_in
from ..core import bin_areas, weighted_totals
from ..noise import ErrorCheck, near_window, sky_excess

if TYPE_CHECKING:
    from ._binned_cube import BinnedCube


class CorrelatedVariance(NamedTuple):
    """What turns the variance of one channel into that which a fit of many needs."""

    factor: float = 1.0
    """On all of it."""
    shared: Array | None = None
    """A spectrum to add after that, for an error that spaxels share and that has its own factor."""


def known_redshift(spectra: "BinnedCube") -> float | None:
    """The redshift that was given for the window, or else for resampling; None if none was."""
    return spectra.meta.get("redshift") or spectra.meta.get("rest_frame") or None


def times_shared(spectra: "BinnedCube") -> Array:
    """How many times each bin's spectrum holds something that is in every spaxel."""
    binning = spectra.binning
    total = weighted_totals(binning, np.ones(binning.labels.size))
    return total if spectra.combine == "sum" else total / np.maximum(bin_areas(binning), 1e-300)


def variance_for_fit(spectra: "BinnedCube", bins: int | slice = slice(None)) -> Array:
    """The variance, raised so that sums of channels get the right error if taken as independent."""
    (factor, shared), variance = spectra.correlated_variance, spectra.variance.value[bins]
    if gain := spectra.meta.get("poisson"):  # a channel without counts is not known exactly
        count = (
            np.divide(times_shared(spectra), bin_areas(spectra.binning).clip(1e-300))[bins] / gain
        )
        variance = np.maximum(variance, np.asarray(count)[..., None] ** 2)
    if shared is None:
        return np.asarray(factor * variance)
    added = np.multiply.outer(times_shared(spectra)[bins] ** 2, shared)
    return np.asarray(np.maximum(factor * variance + added, variance))


def window_on_axis(spectra: "BinnedCube", name: str = "window") -> Array:
    """The ranges in which the S/N was measured, as rows (low, high) on the present axis."""
    meta = spectra.meta
    if name not in meta:
        return np.empty((0, 2))
    shift = (1 + meta.get("redshift", 0)) / (1 + meta.get("rest_frame", 0)) - 1
    return observed_ranges(spectra.coordinates.axis, meta[name], shift)


def error_check(spectra: "BinnedCube") -> ErrorCheck:
    """The evidence on the errors of a result, be it new or read from a file."""
    axis, found = spectra.coordinates.axis, spectra.provenance.found
    near = near_window(recorded_channels(axis, window_record_in(spectra.provenance, axis) or {}))
    untreated = 0 if "sky_residual" in found else found.get("sky_rms", 0)
    return ErrorCheck(
        spectra.binning,
        spectra.sn_measured,
        spectra.flux.shape[1],
        sky_excess(untreated * times_shared(spectra), spectra.variance.value[:, near]),
        str(found.get("instrument")).lower(),
        measured_covariance=found.get("covariance") != "beam",
    )
