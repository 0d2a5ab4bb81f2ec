"""The errors of a result: what a fit needs besides ``variance``, and the evidence on them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from .._utils._mapped import part_of
from .._utils._typing import Array
from ..core.binning._operations import bin_areas, inflation_when_shifted
from ..noise._checks import ErrorCheck, near_window, sky_excess
from ._frames import channels_used

if TYPE_CHECKING:
    from ._binned_spectra import BinnedSpectra


class ErrorTerms(NamedTuple):
    """What is known of the errors besides ``variance``. The quantities are for one spaxel."""

    factor: float = 1.0
    """Multiplies the variance, for a fit of many channels that are correlated."""
    shared: u.Quantity | None = None
    """A spectrum of variance to add after that, for an error that all spaxels share."""
    one_count: u.Quantity | None = None
    """The flux of one count in each channel. An empty channel is known no better than this."""
    untreated_sky: u.Quantity = 0 * u.one
    """The RMS, near the window, of a residual of the sky that is in the flux and not the error."""
    by_bin: Array | None = None
    """A further factor for each bin, whose shared noise was moved into different channels."""
    level: u.Quantity | None = None
    """In each channel, the size of a smooth level that may be the sky's and is in the flux.

    It is not in ``variance``. It adds up in a sum of channels, and cancels above a continuum.
    """

    def of_bins(self, rows: Array) -> "ErrorTerms":
        """For some of the bins."""
        return self if self.by_bin is None else self._replace(by_bin=self.by_bin[rows])

    def trimmed(self, channels: slice) -> "ErrorTerms":
        """The terms for some of the channels."""
        shared, count, level = (
            None if v is None else v[channels] for v in (self.shared, self.one_count, self.level)
        )
        return self._replace(shared=shared, one_count=count, level=level)

    def scaled(self, factor: Array, unit: u.UnitBase) -> "ErrorTerms":
        """The terms after the flux is scaled by a factor, or one per channel, into this unit."""
        return ErrorTerms(
            self.factor,
            None if self.shared is None else self.shared.value * factor**2 << unit**2,
            None if self.one_count is None else self.one_count.value * factor << unit,
            self.untreated_sky.value * np.median(factor) * unit,
            self.by_bin,
            None if self.level is None else self.level.value * factor << unit,
        )


def weight_sum(spectra: "BinnedSpectra", bins: int | slice | Array = slice(None)) -> Array:
    """For each bin, the factor by which a spectrum common to all spaxels enters its flux."""
    total = np.array(spectra.binning.total_weights[bins])
    return total if spectra.combine == "sum" else total / _areas(spectra, bins)


def level_in_bins(spectra: "BinnedSpectra") -> Array | float:
    """As (channels, bins): the error from the sky's level, which adds linearly over channels."""
    level = spectra.error_terms.level
    return 0.0 if level is None else np.outer(level.value, weight_sum(spectra))


def _areas(spectra: "BinnedSpectra", bins: int | slice | Array) -> Array:
    return np.asarray(np.maximum(bin_areas(spectra.binning)[bins], 1e-300))


def variance_for_fit(
    spectra: "BinnedSpectra", bins: int | slice | Array = slice(None), *, floored: bool = True
) -> Array:
    """The variance, raised so that sums of channels get the right error if taken as independent."""
    terms, variance = spectra.error_terms, spectra.variance.value[bins]
    if floored and terms.one_count is not None:
        variance = np.maximum(variance, variance_floor(spectra, terms.one_count.value**2, bins))
    factor = terms.factor * (1 if terms.by_bin is None else terms.by_bin[bins, None])
    if terms.shared is None:
        return np.asarray(factor * variance)
    added = np.multiply.outer(weight_sum(spectra, bins) ** 2, terms.shared.value)
    return np.asarray(np.maximum(factor * variance + added, variance))


def terms_for_sum(spectra: "BinnedSpectra", channels: slice, taps: Array) -> ErrorTerms:
    """The terms for one sum of some channels, with the weights ``taps``.

    A fit of the whole spectrum has all the noise that aligned spaxels share. A line's window has
    only the part that their shifts have left inside it.
    """
    terms, axis = spectra.error_terms.trimmed(channels), spectra.coordinates.axis
    if terms.by_bin is None or spectra.velocity_map is None or spectra.velscale:
        return terms
    if np.isnan(spectra.velocity_map).all():  # no velocity could be measured, so nothing moved
        return terms
    middle = (channels.start + channels.stop) // 2
    stretch, value = axis.stretch_of(spectra.velocity_map.value.ravel()), axis.values.value[middle]
    moved = axis.moved(value, stretch / np.nanmedian(stretch)) - value
    shift = np.nan_to_num(moved) / axis.widths[middle]
    of_sum, of_one = (inflation_when_shifted(spectra.binning, shift, t) for t in (taps, [1]))
    return terms._replace(by_bin=of_sum / of_one)


def variance_floor(
    spectra: "BinnedSpectra", of_spaxel: Array, bins: int | slice | Array = slice(None)
) -> Array:
    """The variance that one count gives to each bin, from that which it gives to a spaxel."""
    mean_weight = weight_sum(spectra, bins) / _areas(spectra, bins)
    return np.multiply.outer(mean_weight**2, of_spaxel)


def error_check(spectra: "BinnedSpectra") -> ErrorCheck:
    """The check of a result's errors against its scatter, whether it is new or read from a file."""
    near = near_window(channels_used(spectra))
    sky = spectra.error_terms.untreated_sky.value * weight_sum(spectra)
    return ErrorCheck(
        spectra.binning,
        spectra.sn_measured,
        len(spectra.spectral_axis[near]),
        lambda bins: sky_excess(sky[bins], part_of(spectra.variance.value, bins, near)),
        covariance_was_given="covariance" in spectra.provenance.asked.get("noise", {}),
    )
