"""What the coadder, the writers and the plots need of a result."""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from astropy import units as u

from .._options import Combine, Provenance
from .._utils import Array
from ..adapters import observed_ranges
from ..core import Binning, bin_areas, weighted_totals
from ..cube import Coordinates

if TYPE_CHECKING:
    from astropy.wcs import WCS


class CorrelatedVariance(NamedTuple):
    """What turns the variance of one channel into that which a fit of many needs."""

    factor: float = 1.0
    """On all of it."""
    shared: Array | None = None
    """A spectrum to add after that, for an error that spaxels share and that has its own factor."""


class Spectra(Protocol):
    """`~voronoibin.BinnedCube`, as the folders below the pipeline see it; it documents these."""

    @property
    def binning(self) -> Binning: ...
    @property
    def flux(self) -> u.Quantity: ...
    @property
    def variance(self) -> u.Quantity: ...
    @property
    def coverage(self) -> Array: ...
    @property
    def noise_factor(self) -> Array: ...
    @property
    def sn_measured(self) -> Array: ...
    @property
    def sky_residual(self) -> u.Quantity | None: ...
    @property
    def lsf(self) -> u.Quantity | None: ...
    @property
    def correlated_variance(self) -> CorrelatedVariance: ...
    @property
    def weights(self) -> Array: ...
    @property
    def combine(self) -> Combine: ...
    @property
    def unit_text(self) -> str: ...
    @property
    def meta(self) -> dict[str, Any]: ...
    @property
    def coordinates(self) -> Coordinates: ...
    @property
    def provenance(self) -> Provenance: ...
    @property
    def spectral_axis(self) -> u.Quantity: ...
    @property
    def wcs(self) -> "WCS | None": ...
    @property
    def medium(self) -> str | None: ...


def known_redshift(spectra: Spectra) -> float | None:
    """The redshift that was given for the window, or else for resampling; None if none was."""
    return spectra.meta.get("redshift") or spectra.meta.get("rest_frame") or None


def times_shared(spectra: Spectra) -> Array:
    """How many times each bin's spectrum holds something that is in every spaxel."""
    binning = spectra.binning
    total = weighted_totals(binning, np.ones(binning.labels.size))
    return total if spectra.combine == "sum" else total / np.maximum(bin_areas(binning), 1e-300)


def variance_for_fit(spectra: Spectra, bins: int | slice = slice(None)) -> Array:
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


def window_on_axis(spectra: Spectra, name: str = "window") -> Array:
    """The ranges in which the S/N was measured, as rows (low, high) on the present axis."""
    meta = spectra.meta
    if name not in meta:
        return np.empty((0, 2))
    shift = (1 + meta.get("redshift", 0)) / (1 + meta.get("rest_frame", 0)) - 1
    return observed_ranges(spectra.coordinates.axis, meta[name], shift)
