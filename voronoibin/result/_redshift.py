"""The galaxy's redshift, and how much of it a result's wavelengths still hold."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from .._options._provenance import Window
from .._utils._typing import Array
from ..adapters._window import kept_channels, observed_ranges, span, within

if TYPE_CHECKING:
    from ._binned_spectra import BinnedSpectra


class Redshifts(NamedTuple):
    """The two redshifts of a result."""

    given: float | None = None
    """The galaxy's redshift, as given with the window."""
    removed: float = 0.0
    """The wavelengths have been divided by 1 plus this."""

    @property
    def galaxy(self) -> float | None:
        """The redshift given for the window, or else for resampling; None if none was."""
        return self.given or self.removed or None

    def left_of(self, redshift: float) -> float:
        """The part of this redshift that has not been removed from the axis."""
        return (1 + redshift) / (1 + self.removed) - 1

    def without(self, redshift: float) -> "Redshifts":
        """The redshifts after the wavelengths are divided by a further ``1 + redshift``."""
        return self._replace(removed=(1 + redshift) * (1 + self.removed) - 1) if redshift else self


def window_on_axis(spectra: "BinnedSpectra", *, side_bands: bool = False) -> Array:
    """The ranges in which the S/N was measured, as rows (low, high) on the present axis."""
    window = spectra.provenance.window or Window()
    if not (ranges := window.continuum if side_bands else window.ranges):
        return np.empty((0, 2))
    shift = spectra.redshifts.left_of(window.redshift)
    return observed_ranges(spectra.coordinates.axis, np.array(ranges), shift)


def channels_used(spectra: "BinnedSpectra") -> Array:
    """Which channels are in the window or its side bands; without one, those not left out."""
    ranges = np.vstack([window_on_axis(spectra), window_on_axis(spectra, side_bands=True)])
    inside = np.asarray(within(spectra.spectral_axis.value, ranges).any(axis=0))
    if inside.any():
        return inside
    shift = spectra.redshifts.left_of(0)
    kept = kept_channels(spectra.coordinates.axis, spectra.provenance.window, shift)
    return kept if kept.any() else ~kept


def measured_channels(spectra: "BinnedSpectra") -> slice:
    """From the first of the `channels_used` to the last."""
    return span(channels_used(spectra))


def velocity_columns(spectra: "BinnedSpectra") -> dict[str, u.Quantity]:
    """If it was aligned: each bin's mean velocity, and the RMS about that which was removed."""
    if spectra.velocity_map is None:
        return {}
    velocity = spectra.velocity_map.value
    mean, square = spectra.binning.average([velocity, velocity**2]).T
    mean[spectra.binning.short] = np.nan
    columns = {"velocity": mean, "velocity_spread": np.sqrt((square - mean**2).clip(0))}
    return {name: values << spectra.velocity_map.unit for name, values in columns.items()}
